"""Whole rounds on the embedded chain. Expected amounts are worked out by hand in each test."""

import random

import pytest

from phaseledger.node.chain import Phase
from phaseledger.node.simulation.delivery import Behaviour
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.site import SiteLimits
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import CsoPrices, Metric
from tests.support.street import NAMES, street


@pytest.fixture
def market(tmp_path):
    with street(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("decimals", [6, 18])
def test_a_trade_moves_its_price_from_buyer_to_seller(tmp_path, decimals):
    with street(tmp_path, decimals) as market:
        before = market.balances()
        statements = market.finish(market.trade(metric=Metric.NET))
        unit = 10**decimals
        assert statements["ann"].amount_for(Item.AUCTION) == -2 * unit
        assert statements["bob"].amount_for(Item.AUCTION) == 2 * unit
        assert abs(statements["ann"].total + 2 * unit) <= unit // 10**5
        moved = {name: now - before[name] for name, now in market.balances().items()}
        assert moved == {
            name: statements[name].total if name in statements else 0 for name in moved
        }
        assert market.audit().ok


def test_energy_not_drawn_is_refunded_at_the_export_tariff(market):
    statements = market.finish(market.trade(), ann=Behaviour(percent=50))
    [deviation] = [line for line in statements["ann"].lines if line.item is Item.DEVIATION]
    assert deviation.energy_wh == pytest.approx(-5000, abs=4)
    assert deviation.amount == pytest.approx(500_000, abs=400)


def test_unbalance_is_a_line_of_its_own_that_the_dso_receives(market):
    statements = market.finish(market.trade())
    members = statements["ann"].amount_for(Item.UNBALANCE) + statements["bob"].amount_for(
        Item.UNBALANCE
    )
    assert members == -statements["DSO"].amount_for(Item.UNBALANCE) != 0


def test_the_cso_takes_a_remainder_and_pays_the_grid_for_it(market):
    round = market.open(import_micro=50_000, export_micro=10_000)
    market.bid(round, "ann", "buy", 8, 0.10, fallback_price_micro=290_000)
    statements = market.finish(round)
    assert statements["ann"].amount_for(Item.CSO_TRADE) == -8 * 280_000
    assert statements["Grid"].total == pytest.approx(8 * 50_000, abs=2)


@pytest.mark.parametrize(
    "book",
    [
        [],
        [("ann", "buy", 0.2)],
        [("bob", "sell", 0.2)],
        [("ann", "buy", 0.15), ("bob", "sell", 0.2)],
    ],
    ids=["no bids", "no sellers", "no buyers", "no crossing"],
)
def test_a_round_in_which_nothing_trades_settles(market, book):
    round = market.open()
    for name, side, price in book:
        market.bid(round, name, side, 5, price)
    statements = market.finish(round)
    assert market.market.round(round).phase is Phase.SETTLED
    assert {statement.total for statement in statements.values()} == {0}
    assert market.audit().rounds[0].outcome is not None


def test_at_a_negative_price_the_seller_pays_the_buyer(market):
    round = market.open(import_micro=-10_000, export_micro=-90_000)
    market.bid(round, "ann", "buy", 10, -0.02)
    market.bid(round, "bob", "sell", 10, -0.08)
    statements = market.finish(round)
    assert statements["ann"].amount_for(Item.AUCTION) == 500_000
    assert statements["bob"].amount_for(Item.AUCTION) == -500_000


def test_a_fill_that_the_limits_cut_is_not_charged_for(market):
    round = market.open(limits=SiteLimits(phase_import_w=10_000))
    market.bid(round, "ann", "buy", 10, 0.25, phases=Phases.A)
    market.bid(round, "bob", "sell", 10, 0.15, phases=Phases.B)
    statements = market.finish(round)
    # Phase A has 1 kW of room for four hours. The CSO buys the rest of Bob's fill.
    assert statements["ann"].cut_wh == 6000
    assert statements["ann"].amount_for(Item.AUCTION) == -4 * 200_000
    assert statements["CSO"].amount_for(Item.AUCTION) == -6 * 200_000
    assert statements["CSO"].amount_for(Item.DUST) == 0


def test_rounding_lands_on_the_dust_line(market):
    round = market.open()
    for name in NAMES[:3]:
        market.bid(round, name, "buy", 0.001, 0.1004)
    market.bid(round, "dan", "sell", 0.003, 0.1004)
    statements = market.finish(round)
    # Three buyers pay 100.4 millionths each, rounded to 100, and the seller gets 301.
    assert statements["CSO"].amount_for(Item.DUST) == -1


def test_a_replan_is_followed_by_the_audit_and_the_leaver_keeps_the_trade(market):
    round = market.trade()
    market.close(round)
    slots = market.ledger.terms(round).site.slots
    market.operator.replan(round, 1, {market.address("ann"): Stay(slots.start, slots.start_of(1))})
    statements = market.settle(round, market.readings(round).values())
    first, second = market.ledger.public_evidence(round).schedules
    assert second.from_slot == 1
    assert sum(second.assignments[market.address("ann")].energy_wh) <= 7000
    assert statements["ann"].amount_for(Item.AUCTION) == -2_000_000
    assert statements["ann"].amount_for(Item.DEVIATION) >= 299_000
    assert first != second


def test_a_late_reading_ends_in_the_balances_of_a_punctual_one(tmp_path):
    ends = []
    for late in (False, True):
        with street(tmp_path / str(late)) as market:
            first = market.trade()
            market.close(first)
            readings = market.readings(first, ann=Behaviour(percent=60))
            held_back = [readings.pop("ann")] if late else []
            estimated = market.settle(first, readings.values())["ann"].metering.reading is None
            second = market.trade(import_micro=500_000, export_micro=10_000)
            market.close(second)
            statements = market.settle(second, [*market.readings(second).values(), *held_back])
            corrected = {line.corrects_round for line in statements["ann"].lines} - {None}
            assert (estimated, corrected) == (late, {first} if late else set())
            assert market.audit().ok
            ends.append(market.balances())
    assert ends[0] == ends[1]


def test_a_reading_sent_again_is_not_billed_again(market):
    first = market.trade()
    market.close(first)
    readings = market.readings(first, ann=Behaviour(percent=60))
    market.settle(first, readings.values())
    for _ in range(2):
        later = market.open()
        market.close(later)
        assert "ann" not in market.settle(later, readings.values())


def test_what_a_deposit_cannot_cover_is_carried_by_the_cso_and_repaid(tmp_path):
    with street(tmp_path, deposit=0) as market:
        market.market.fund(market.key, {market.address("ann"): 10**7}, reference="ann")
        statements = market.finish(market.trade(metric=Metric.NET), bob=Behaviour(percent=0))
        # Bob sold 10 kWh at 0.20, gave none, and owes them at 0.30.
        assert statements["bob"].arrears == statements["bob"].amount_for(Item.ARREARS) == 10**6
        assert statements["CSO"].amount_for(Item.ARREARS) == -(10**6)

        market.market.fund(market.key, {market.address("bob"): 400_000}, reference="bob")
        statements = market.finish(market.open())
        assert statements["bob"].amount_for(Item.ARREARS_REPAID) == -400_000
        assert statements["bob"].arrears == 600_000
        assert market.balances()["bob"] == 0
        assert market.audit().ok


def test_a_cso_that_cannot_carry_the_round_is_told_how_much_is_missing(tmp_path):
    with street(tmp_path, cso_deposit=0) as market:
        round = market.open(cso_prices=CsoPrices(120_000, 200_000))
        market.bid(round, "ann", "buy", 4, 0.25, phases=Phases.C)
        market.close(round)
        # The CSO sells at 0.20 what it buys at 0.30, to even the phases.
        with pytest.raises(RefusedError, match="400000 base units short"):
            market.propose(round)
        market.market.fund(market.key, {market.parties.cso.address: 10**7}, reference="more")
        assert market.settle(round)["CSO"].total == -400_000


def test_rounds_overlap_and_are_paid_in_order(market):
    first, second = market.trade(), market.trade()
    market.close(first)
    market.close(second)
    with pytest.raises(RefusedError, match="round 1 has to be settled or voided first"):
        market.propose(second)
    market.market.void(market.key, first)
    assert market.settle(second)["ann"].total == -2_000_000
    assert [each.phase for each in market.audit().rounds] == ["void", "settled"]
    assert market.audit().ok


def test_every_step_run_again_sends_nothing(market):
    round = market.trade()
    market.intake.accept(market.cancellation(round, "cat", 1))
    market.close(round)
    outcome = market.propose(round, market.readings(round).values())
    operator, block = market.operator, market.market.chain.block()
    assert (
        operator.close(round) + operator.schedule(round) + operator.post_readings(round, print)
        == ()
    )
    assert market.market.chain.block() == block
    market.market.fund(market.key, {market.address("dan"): 5}, reference="meanwhile")
    assert operator.propose(round).outcome == outcome


def test_nothing_is_paid_without_a_quorum(market):
    round = market.trade()
    market.close(round)
    outcome = market.propose(round)
    market.operator.add_signature(
        round, outcome.attest(market.parties.auditors[0].key, market.domain)
    )
    with pytest.raises(RefusedError, match="no auditor"):
        market.operator.add_signature(round, outcome.attest(market.key, market.domain))
    with pytest.raises(RefusedError, match="1 of the 2"):
        market.operator.pay(round)


def test_a_real_round_waits_for_its_meters_and_refuses_a_schedule_after_the_fact(market):
    waiting, missed = market.trade(simulated=False), market.trade(simulated=False)
    market.close(waiting)
    with pytest.raises(RefusedError, match="meters have until"):
        market.operator.post_readings(waiting, print)
    assert market.settle(waiting)["ann"].simulated is False
    with pytest.raises(RefusedError, match="slot 0 of round 2 is over"):
        market.close(missed)


def test_money_sums_to_zero_on_seeded_books_of_ties_and_negative_prices(tmp_path):
    dice = random.Random(7)
    with street(tmp_path, deposit=6) as market:
        total = sum(market.balances().values())
        for _ in range(8):
            round = market.open(export_micro=-50_000, cso_prices=CsoPrices(0, 0, 10_001))
            for name in NAMES:
                side, price = dice.choice(["buy", "sell"]), dice.choice([-0.050001, 0, 0.033333])
                market.intake.accept_all(
                    [market.signed(round, name, side, dice.randint(1, 9999) / 1000, price)]
                )
            behaviours = {name: Behaviour(percent=dice.choice([0, 73, 100])) for name in NAMES}
            statements = market.finish(round, **behaviours)
            assert sum(statement.total for statement in statements.values()) == 0
            assert sum(market.balances().values()) == total
        assert any(market.market.history(n).volume_wh for n in market.ledger.rounds())
        assert market.audit().ok


@pytest.mark.parametrize("sign", [1, -1], ids=["above the tariffs", "below them"])
def test_a_cut_fill_at_an_absurd_price_costs_the_cso_no_more_than_the_tariffs(tmp_path, sign):
    limits = SiteLimits(phase_import_w=10_000) if sign > 0 else SiteLimits(phase_export_w=0)
    with street(tmp_path, deposit=1000) as market:
        round = market.open(limits=limits, metric=Metric.NET)
        market.bid(round, "ann", "buy", 10, sign * 100, phases=Phases.A)
        market.bid(round, "bob", "sell", 10, sign * 100, phases=Phases.C)
        statements = market.finish(round)
    # Either way 4 kWh is served on the tight side, and the CSO stands in for 6 at a tariff.
    stood_in = statements["CSO"].amount_for(Item.AUCTION, Item.UNCOLLECTED)
    assert stood_in == (-6 * 300_000 if sign > 0 else 6 * 100_000)


def test_one_deposit_behind_two_direct_bids_does_not_make_the_cso_pay_the_premium(tmp_path):
    with street(tmp_path, deposit=500) as market:
        rounds = [market.open(metric=Metric.NET) for _ in range(2)]
        for round in rounds:
            market.market.send_direct(
                market.actors["ann"].key, market.signed(round, "ann", "buy", 5, 100)
            )
            market.bid(round, "bob", "sell", 5, 100)
        _, second = (market.finish(round) for round in rounds)
    assert second["ann"].arrears == second["bob"].total == 5 * 300_000


def test_a_replan_after_the_fact_does_not_cost_drivers_who_obeyed(market):
    round = market.open(metric=Metric.NET)
    market.bid(round, "ann", "buy", 7, 0.25)
    market.bid(round, "bob", "sell", 7, 0.15)
    market.close(round)
    obeyed, slots = market.readings(round), market.ledger.terms(round).site.slots
    late = Stay(slots.start_of(3), slots.end)
    market.operator.replan(round, 3, {market.address(name): late for name in obeyed})
    first, second = market.ledger.public_evidence(round).schedules
    assert first.assignments != second.assignments
    statements = market.settle(round, obeyed.values())
    assert (statements["ann"].total, statements["bob"].total) == (-1_400_000, 1_400_000)
