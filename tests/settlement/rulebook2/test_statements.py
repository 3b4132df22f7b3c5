"""Whole statements, debts and the carry. Import costs 0.30, and export earns 0.10."""

from dataclasses import replace

import pytest

from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.debts import DebtBooks
from phaseledger.settlement.rulebook2.statements import Carry2, Debt, Metered, Source, Spending
from phaseledger.settlement.statements import Item, Line, Metering
from phaseledger.settlement.terms import Metric
from tests.settlement.rulebook2.test_bays import DAY, GARAGE, mandate, stay
from tests.settlement.rulebook2.world import ADDRESS, PARTIES, START, UNIT, World, order

ANN, TODAY = ADDRESS["ann"], START // DAY


@pytest.mark.parametrize("decimals", [2, 6, 18])
def test_every_line_of_a_round(decimals):
    world, cent = World(), 10 ** (decimals - 2)
    world.funds.update(dict.fromkeys(world.funds, 10**22))
    orders = order("ann", "buy", 10, 0.25), order("bob", "sell", 10, 0.15)
    round = world.open(*orders, order("cat", "buy", 1, 0.01), token_decimals=decimals)
    readings = (
        world.reading(round, "ann", [7000, 0, -2000, 0]),
        world.reading(round, "bob", [-4000, 0, 0, 0]),
    )
    statements = world.settle(round, readings)
    ann, bob, cat = (statements[name] for name in ("ann", "bob", "cat"))
    assert set(ann.lines) == {
        Line(Item.AUCTION, -80 * cent, 4000, 200_000),
        Line(Item.POSTED, -90 * cent, 3000, 300_000),
        Line(Item.POSTED, 20 * cent, -2000, 100_000),
        Line(Item.UNBALANCE, 0),
    }
    assert statements["grid"].lines == (Line(Item.GRID, 70 * cent, -1000),)
    assert (statements["cso"].total, statements["cso"].amount_for(Item.AUCTION)) == (0, 0)
    assert (ann.at_posted, ann.cut_wh, ann.arrears, ann.auction_held) == (
        -190 * cent,
        6000,
        0,
        True,
    )
    assert (bob.at_posted, bob.total, bob.cut_wh, bob.FORMAT) == (40 * cent, 80 * cent, 6000, 2)
    assert ann.meters == (Metered(record_hash(readings[0]), 1, Source.METER, None, 7000, 2000, 0),)
    assert ann.metering == Metering(record_hash(readings[0]), Grade.MEASURED, Metric.SYMMETRICAL)
    assert (cat.metering, cat.at_posted) == (Metering(None, Grade.UNAVAILABLE, Metric.NET), 0)


def test_a_correction_takes_its_own_difference_off_the_tariffs_total():
    world = World()
    first = world.open()
    wrong, right = (world.reading(first, "ann", [wh, 0, 0, 0]) for wh in (5000, 1999))
    world.settle(first, [wrong])
    statements = world.settle(world.open(), [right], correcting=[wrong])
    assert statements["ann"].lines == (Line(Item.POSTED, 900_300, -3001, 300_000, 1),)
    assert statements["grid"].lines[1:] == (Line(Item.GRID, -900_300, 3001, None, 1),)
    assert (statements["ann"].at_posted, len(statements["ann"].set_aside)) == (900_300, 1)
    world.settle(world.open(), [world.reading(first, "bob", [1] * 4)])
    assert world.carry.revised_in == {"1": (2, 3)}
    assert world.carry.last_readings == {ANN: record_hash(wrong)}


@pytest.mark.parametrize(
    ("right_wh", "local_wh"),
    [([4000, 5000, 0, 0], 4000), ([3999, 5000, 0, 0], 3999), ([-4000, 5000, 0, 0], 0)],
)
def test_a_correction_adds_no_local_energy(right_wh, local_wh):
    world = World()
    first = world.open(order("ann", "buy", 10, 0.25), order("bob", "sell", 10, 0.15))
    wrong = world.reading(first, "ann", [4000, 0, 0, 0])
    world.settle(first, [wrong, world.reading(first, "bob", [-5000, -5000, 0, 0])])
    world.settle(world.open(), [world.reading(first, "ann", right_wh)], correcting=[wrong])
    assert world.paid_for("bob", Item.AUCTION) == -world.paid_for("ann", Item.AUCTION)
    assert world.paid_for("bob", Item.AUCTION) == 200 * local_wh


def test_local_energy_goes_when_its_stay_moves_to_another_account():
    world = World()
    first = world.open(order("ann", "buy", 9, 0.25), order("bob", "sell", 9, 0.15), garage=GARAGE)
    wrong, right = (stay(world, first, [1, 0, 0, 0], name) for name in ("ann", "cat"))
    world.settle(first, [wrong, world.reading(first, "bob", [-1, 0, 0, 0])])
    world.settle(world.open(), [right], correcting=[wrong])
    paid = [world.paid_for(name, *Item) for name in ("ann", "bob", "cat", "cso")]
    assert paid == [0, 100, -300, 200]


def test_the_carry_keeps_two_weeks_of_spending_and_never_turns_back():
    world = World()
    terms = world.public(world.open(scheduled=False)).terms
    spent = {"a": {str(TODAY - 15): 1, str(TODAY - 14): 2}, "b": {str(TODAY - 15): 3}}
    kept = Spending.after(Carry2(spent=spent), terms)
    assert kept == Spending(TODAY - 14, {"a": {str(TODAY - 14): 2}})
    assert Spending.after(Carry2(first_day=TODAY, spent=spent), terms) == Spending(TODAY, {})
    kept.add("c", {TODAY: 0})
    assert ("c" in kept.spent, kept.of("c", TODAY), Carry2.FORMAT) == (False, 0, 2)


def test_a_correction_leaves_the_days_true_spending():
    world = World()
    first = world.open(garage=GARAGE)
    wrong, right = (stay(world, first, [wh, 0, 0, 0], mandate=mandate()) for wh in (5000, 2000))
    world.settle(first, [wrong])
    assert world.carry.spent == {ANN: {str(TODAY): 1_500_000}}
    world.settle(world.open(), [right], correcting=[wrong])
    assert world.carry.spent == {ANN: {str(TODAY): 600_000}}


def test_the_first_rulebooks_arrears_are_owed_to_its_last_cso():
    world = World(ann=2)
    for cso in ("cso", "cso2"):
        world.open(parties=replace(PARTIES, cso=ADDRESS[cso]))
    world.carry = Carry(arrears={ANN: 5 * UNIT}, net_mwh={"1": (), "2": ()})
    statements = world.settle(world.open())
    assert statements["ann"].lines == (Line(Item.ARREARS_REPAID, -2 * UNIT),)
    assert (world.debts(), statements["ann"].arrears) == ({("ann", "cso2"): 3}, 3 * UNIT)
    assert statements["ann"].debts == statements["cso2"].debts == world.carry.debts


@pytest.mark.parametrize(
    ("before", "due", "funds", "after"),
    [
        ({}, {"ab": 5}, {"a": 5}, {}),
        ({}, {"ab": 5}, {"a": 1}, {"ab": 4}),
        ({}, {"ab": 1}, {}, {"ab": 1}),
        ({"ab": 5}, {"ba": 7}, {}, {"ba": 2}),
        ({"ab": 5}, {"ba": 5}, {}, {}),
        ({}, {"ab": 4, "aP": 4}, {"a": 5}, {"aP": 3}),
        ({}, {"aP": 6, "aQ": 3}, {"a": 3}, {"aP": 4, "aQ": 2}),
        ({}, {"aP": 5, "Pb": 3, "PQ": 5}, {"a": 5}, {"PQ": 3}),
        # Against the order of paying, money passes one hand a turn, for eight turns.
        ({}, {b + a: 1 for a, b in zip("bcdefghi", "cdefghij", strict=True)}, {"j": 1}, {}),
        (
            {},
            {b + a: 1 for a, b in zip("abcdefghi", "bcdefghij", strict=True)},
            {"j": 1},
            {"ba": 1},
        ),
    ],
)
def test_who_is_paid_from_what_there_is(before, due, funds, after):
    """Capitals are parties, and "ab" is what a owes b."""
    books = DebtBooks()
    for (debtor, creditor), amount in due.items():
        books.post(debtor, Line(Item.POSTED, -amount), creditor)
    debts = books.carry_debts(funds, [Debt(*pair, n) for pair, n in before.items()], "PQ")
    assert {debt.debtor + debt.creditor: debt.amount for debt in debts} == after
    for account in books.accounts():
        assert funds.get(account, 0) + sum(line.amount for line in books.lines(account)) >= 0
