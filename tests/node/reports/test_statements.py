"""A statement's words."""

import pytest

from phaseledger.node.reports.statements import energy_words, statement_notes
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.rulebook2.statements import Debt, Statement2
from phaseledger.settlement.statements import Item, Line

ANN, CSO = "0x" + "a" * 40, "0x" + "c" * 40


def statement(lines=(), at_posted=0, cut_wh=0, arrears=0, debts=()):
    lines = tuple(Line(item, amount, wh) for item, amount, wh in lines)
    shared = (1, ANN, lines, cut_wh, None, arrears, False, ZERO_HASH)
    return Statement2(*shared, at_posted, auction_held=True, meters=(), set_aside=(), debts=debts)


@pytest.mark.parametrize(
    ("lines", "at_posted", "words"),
    [
        (
            [
                (Item.AUCTION, -1_200_000, 6000),
                (Item.POSTED, -1_200_000, 4000),
                (Item.UNBALANCE, -90_000, None),
            ],
            -3_000_000,
            "You took 10.000 kWh at 0.240 per kWh, for which you pay 2.40. "
            "At the tariff it would have cost 3.00, so you gain 0.60.",
        ),
        (
            [(Item.POSTED, 500_000, -5000)],
            500_000,
            "You gave 5.000 kWh at 0.100 per kWh, for which you get 0.50. "
            "That is what the tariff gives.",
        ),
        (
            [(Item.POSTED, -900_000, 3000), (Item.POSTED, 100_000, -1000)],
            -800_000,
            "You took 2.000 kWh on balance, for which you pay 0.80. That is what the tariff gives.",
        ),
        ([(Item.UNBALANCE, -90_000, None)], 0, ""),
    ],
)
def test_it_gives_energy_price_total_and_the_tariff(lines, at_posted, words):
    assert energy_words(statement(lines, at_posted), 6) == words


def test_it_tells_of_a_lapsed_fill_and_of_debts_either_way():
    owing = statement(cut_wh=2500, arrears=10**6, debts=(Debt(ANN, CSO, 10**6),))
    lapsed, owed = statement_notes(owing, 6)
    assert lapsed == "2.500 kWh of your fill lapsed, which costs nothing."
    assert owed.startswith("You still owe 1.000000.")
    [due] = statement_notes(statement(debts=(Debt(CSO, ANN, 10**6),)), 6)
    assert due.startswith("You are still owed 1.000000")
