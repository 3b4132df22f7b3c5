"""A month's accounts, against the deposits that the contract holds."""

from dataclasses import replace

import pytest

from phaseledger.node.rounds.months import Months, Totals
from phaseledger.settlement.errors import InputError, RefusedError
from tests.support.street import HOUR, START, street

UNIT = 10**6
FEBRUARY_IN_OSLO = START + 17 * 24 * HOUR - HOUR


def deposits(market):
    return {account: market.market.account(account).balance for account in market.market.members()}


def moved(before, after):
    return {account: n - before[account] for account, n in after.items() if n != before[account]}


def payments(month):
    return {account: each.payment for account, each in month.totals().items() if each.payment}


def closed(market):
    market.close(round := market.open(simulated=False))
    return round


@pytest.mark.parametrize(("rulebook", "contract", "decimals"), [(1, 1, 18), (2, 1, 6), (2, 2, 18)])
def test_each_month_is_what_its_rounds_did_to_the_deposits(tmp_path, rulebook, contract, decimals):
    with street(tmp_path, decimals, deposit=3, rulebook=rulebook, contract=contract) as market:
        start, oslo = deposits(market), {"timezone": "Europe/Oslo"}
        market.finish(market.trade(**oslo))
        market.market.void(market.key, market.open(**oslo))
        between = deposits(market)
        # It starts at midnight in Oslo, when it is still January in UTC.
        market.market.chain.wait_until(FEBRUARY_IN_OSLO - HOUR)
        market.market.fund(market.key, {market.address("ann"): 10**decimals * 9}, reference="more")
        funded = deposits(market)
        market.finish(market.trade(**oslo))
        market.open(**oslo)

        months = Months(market.ledger)
        january, february = months.month("2026-01"), months.month("2026-02")
        assert list(months.listing()) == ["2026-02", "2026-01"]
        assert payments(january) == moved(start, between) != {}
        assert payments(february) == moved(funded, deposits(market))
        assert ([each.round for each in february.rounds], february.unpaid) == ([3], [4])
        for each in (*january.totals().values(), *february.totals().values()):
            assert each.payment == each.sold - each.bought + each.other + each.arrears
        ann, bob = (january.totals()[market.address(name)] for name in ("ann", "bob"))
        assert (ann.sold_wh, bob.bought_wh) == (0, 0)
        assert (ann.bought_wh, bob.sold_wh) == pytest.approx((10_000, 10_000), abs=100)
        assert months.month("2025-12").totals() == {}


def test_a_corrected_reading_lessens_what_was_bought_and_is_no_sale(tmp_path):
    with street(tmp_path, deposit=5, rulebook=2) as market:
        market.close(first := market.trade(simulated=False))
        flows = {"ann": 30_000, "bob": -10_000}
        market.settle(first, [market.real_reading(first, n, [flows[n], 0, 0, 0]) for n in flows])
        months, (ann, bob) = Months(market.ledger), map(market.address, flows)
        owing = months.month("2026-01")
        assert owing.totals()[ann] == Totals(30_000, 0, 8 * UNIT, 0, 0, 3 * UNIT, -5 * UNIT)
        assert owing.owed(ann) == 3 * UNIT

        market.intake.meters.set_aside(first, ann, "typed 30 for 3")
        market.settle(closed(market), [market.real_reading(first, "ann", [3000, 0, 0, 0])])
        month = months.month("2026-01")
        assert month.totals()[ann] == Totals(3000, 0, 600_000, 0, 0, 0, -600_000)
        assert month.totals()[bob] == Totals(0, 10_000, 0, 1_300_000, 0, 0, 1_300_000)
        assert month.owed(ann) == 0


def test_statements_that_differ_from_the_payments_are_refused(tmp_path, monkeypatch):
    with street(tmp_path) as market:
        market.finish(market.trade())
        real = market.market.figures(1)
        short = replace(real, outcome=replace(real.outcome, payments=real.outcome.payments[1:]))
        monkeypatch.setattr(market.market, "figures", lambda round: short)
        with pytest.raises(RefusedError, match="round 1 differ from what the contract paid"):
            Months(market.ledger).month("2026-01")
        for name in ("2026-13", "2026-1", "2026-01\n", "January"):
            with pytest.raises(InputError, match="is not a month"):
                Months(market.ledger).month(name)
