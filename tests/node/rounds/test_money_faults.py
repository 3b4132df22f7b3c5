"""Ways in which rulebook 1 lost honest money, each with its right value under rulebook 2.

Import costs 0.30 and export earns 0.10, unless a test says otherwise.
"""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.proofs import prove_statement, verify_statement
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.bids import Phases, Side
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.rulebook2.terms import Rating, SecondStage
from phaseledger.settlement.site import SiteLimits
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import Role
from tests.support.nodes import operator_node
from tests.support.street import HOUR, street

UNIT = 10**6
FOUR_LIMITS = SiteLimits(40_000, 40_000, 100_000, 100_000)


@pytest.fixture
def market(tmp_path):
    with street(tmp_path / "market", rulebook=2) as made:
        yield made
        assert made.audit().findings == ()


@pytest.fixture
def penniless(tmp_path):
    with street(tmp_path / "market", deposit=0, rulebook=2) as made:
        made.market.chain.give_gas([actor.address for actor in made.actors.values()])
        yield made
        assert made.audit().findings == ()


def fund(market, name, tokens):
    market.market.fund(
        market.key, {market.address(name): tokens * UNIT}, reference=f"{name}{tokens}"
    )


def totals(statements):
    return {name: each.total / UNIT for name, each in statements.items() if each.total}


def closed(market, **changes):
    round = market.open(simulated=False, **changes)
    market.close(round)
    return round


def test_a_delivered_trade_changes_hands_at_the_clearing_price(market):
    round = market.trade(simulated=False)
    market.close(round)
    statements = market.settle(round, market.obeying(round, "ann", "bob"))
    assert totals(statements) == {"ann": -2, "bob": 2}
    assert (statements["ann"].at_posted, statements["bob"].at_posted) == (-3 * UNIT, UNIT)
    assert (
        verify_statement(market.market, prove_statement(market.ledger, 1, market.address("ann")))
        == []
    )


def test_a_phantom_pair_takes_nothing(penniless):
    market = penniless
    fund(market, "ann", 495)
    terms = market.terms(limits=FOUR_LIMITS, simulated=False)
    site = replace(terms.site, export_price_micro=(50_000, 80_000, 100_000, 150_000))
    market.operator.open(replace(terms, site=site))
    stay = {"arrival": site.slots.start_of(3), "max_power_w": 9_900_000, "phases": Phases.ABC}
    for name, side in (("ann", "buy"), ("bob", "sell")):
        signed = market.signed(1, name, side, 9900, 0.05, **stay)
        with pytest.raises(RejectedError, match=r"the 50\.000 kWh that the meter's rating allows"):
            market.intake.accept(signed)
        market.market.send_direct(market.actors[name].key, signed)
    market.close(1)
    readings = [market.real_reading(1, name, [0] * 4) for name in ("ann", "bob")]
    assert totals(market.settle(1, readings)) == {}


def test_a_silent_seller_is_paid_only_when_its_reading_comes(penniless):
    market = penniless
    fund(market, "ann", 20)
    stage = SecondStage(margin_micro=40_000)
    round = market.open(simulated=False, export_micro=80_000, second_stage=stage)
    market.bid(round, "ann", "buy", 10, 0.25)
    huge = {"max_power_w": 3_000_000, "phases": Phases.ABC, "fallback_price_micro": 0}
    market.market.send_direct(
        market.actors["bob"].key, market.signed(round, "bob", "sell", 12_000, 0.11, **huge)
    )
    market.close(round)
    assert "bob" not in totals(market.settle(round, market.obeying(round, "ann")))
    late = market.real_reading(round, "bob", [-5000, 0, 0, 0])
    assert totals(market.settle(closed(market), [late]))["bob"] == 0.4


@pytest.mark.parametrize("stage", [SecondStage(), SecondStage(margin_micro=40_000)])
def test_an_absurd_price_is_held_between_the_tariffs(penniless, stage):
    market = penniless
    fund(market, "ann", 3800)
    round = market.open(limits=FOUR_LIMITS, simulated=False, second_stage=stage)
    slots = market.ledger.terms(round).site.slots
    early = {"departure": slots.start_of(1), "max_power_w": 38_000, "phases": Phases.A}
    late = {"arrival": slots.start_of(3), "max_power_w": 38_000, "phases": Phases.A}
    market.bid(round, "ann", "buy", 38, 100, **early)
    market.bid(round, "bob", "sell", 38, 100, **late)
    market.bid(round, "cat", "sell", 38, 101, fallback_price_micro=0, **early)
    market.close(round)
    paid = totals(market.settle(round, market.obeying(round, "ann", "bob", "cat")))
    assert paid["ann"] == pytest.approx(-31 * 0.3)
    assert 31 * 0.3 <= paid["cat"] <= 38 * 0.3
    assert -7 * 0.2 * stage.has_prices <= paid.get("CSO", 0) <= 0


@pytest.mark.parametrize("wh", [7_000_000, 3_000_000, 50_002])
def test_an_impossible_reading_is_refused_on_the_record_and_stops_nothing(market, wh):
    first = closed(market)
    market.settle(first)
    with pytest.raises(RejectedError, match=r"beyond the rating: .* rated for 50 kW") as refusal:
        market.intake.accept_reading(market.real_reading(first, "cat", [wh, 0, 0, 0]))
    assert refusal.value.reason is Reason.READING
    statements = market.settle(closed(market))
    assert (totals(statements), len(statements["cat"].set_aside)) == ({}, 1)
    assert "beyond the rating" in market.audit().rounds[1].notes[0]
    right = market.real_reading(first, "cat", [7000, 0, 0, 0])
    statements = market.settle(closed(market), [right])
    assert (totals(statements), statements["cat"].set_aside) == ({"cat": -2.1, "Grid": 2.1}, ())


def test_a_rating_that_was_too_low_is_raised_and_the_reading_billed(market):
    first = closed(market, rating=Rating(3000, 0))
    reading = market.real_reading(first, "cat", [7000, 0, 0, 0])
    with pytest.raises(RejectedError, match="rated for 3 kW"):
        market.settle(first, [reading])
    second = market.open(simulated=False)
    assert market.intake.accept_reading(reading).round == second
    assert totals(market.settle(first)) == {}
    market.close(second)
    assert totals(market.settle(second))["cat"] == -2.1


def test_a_reading_from_the_future_is_refused_until_its_hours_are_over(market):
    round = closed(market)
    reading = market.real_reading(round, "cat", [1000] * 4)
    with pytest.raises(RejectedError, match="from the future"):
        market.intake.accept_reading(reading)
    assert totals(market.settle(round, [reading]))["cat"] == -1.2


def test_a_reset_meter_is_billed_on(market):
    for wh, reset in ((10_000, False), (10_000, False), (5000, True), (5000, False)):
        if reset:
            market.last_readings.clear()
        round = closed(market)
        statements = market.settle(round, [market.real_reading(round, "cat", [wh, 0, 0, 0])])
        assert statements["cat"].total == -300 * wh
    assert ["reset" in "".join(each.notes) for each in market.audit().rounds] == [0, 0, 1, 0]


def test_a_replaced_meter_reads_for_the_round_that_was_open(market):
    cat, new = market.actors["cat"], market.parties.auditors[0].meter
    round = closed(market)
    market.market.chain.give_gas([cat.address])
    market.market.propose_meter_key(market.key, cat.address, new.key)
    market.market.accept_meter_key(cat.key, new.key)
    halves = [
        market.real_reading(round, "cat", [1000, 500, 0, 0]),
        market.real_reading(round, "cat", [0, 500, 2000, 0], meter=new),
    ]
    assert totals(market.settle(round, halves))["cat"] == -0.45
    assert totals(market.settle(closed(market)))["cat"] == -0.75


def test_real_rounds_never_overlap_and_an_hour_is_billed_once(market):
    first = market.open(simulated=False)
    with pytest.raises(RefusedError, match="overlaps that of round 1"):
        market.open(simulated=False)
    market.close(first)
    reading = market.real_reading(first, "cat", [10_000, 0, 0, 0])
    market.settle(first)
    assert totals(market.settle(closed(market), [reading]))["cat"] == -3
    with pytest.raises(RejectedError, match="already billed"):
        market.intake.accept_reading(market.real_reading(first, "cat", [10_000, 0, 0, 0]))
    assert totals(market.settle(closed(market), [reading])) == {}


def test_a_void_round_is_billed_later_at_its_own_prices(market):
    void = market.trade(simulated=False, import_micro=500_000)
    market.close(void)
    readings = market.obeying(void, "ann", "bob")
    market.market.chain.wait_until(market.ledger.terms(void).readings_due_at)
    market.intake.accept_reading(readings[0])
    market.market.void(market.key, void)
    assert totals(market.settle(closed(market), readings[1:])) == {"ann": -5, "bob": 1, "CSO": 4}


def test_a_void_round_that_was_opened_again_bills_nothing(market):
    typo = market.open(simulated=False, import_micro=30_000_000)
    market.market.void(market.key, typo)
    site = replace(market.ledger.terms(typo).site, import_price_micro=(300_000,) * 4)
    again = closed(market, site=site)
    market.market.chain.wait_until(site.slots.end)
    with pytest.raises(RejectedError, match="round 2 has its hours"):
        market.intake.accept_reading(market.real_reading(typo, "cat", [1000] * 4))
    assert (
        totals(market.settle(again, [market.real_reading(again, "cat", [1000] * 4)]))["cat"] == -1.2
    )


def test_arrears_stay_with_the_cso_that_carried_them(penniless):
    market, dan = penniless, penniless.actors["dan"]
    fund(market, "dan", 100)
    market.market.set_role(dan.key, Role.CSO, True)
    first = closed(market, parties=replace(market.parties.addresses, cso=dan.address))
    statements = market.settle(first, [market.real_reading(first, "cat", [50_000] * 4)])
    assert (totals(statements), statements["cat"].arrears) == ({"dan": -60, "Grid": 60}, 60 * UNIT)
    fund(market, "cat", 60)
    assert totals(market.settle(closed(market))) == {"cat": -60, "dan": 60}


def test_a_correction_is_between_the_parties_of_its_own_round(market):
    dan = market.actors["dan"]
    market.market.chain.give_gas([dan.address])
    market.market.set_role(dan.key, Role.GRID, True)
    parties = replace(market.parties.addresses, grid=dan.address)
    first = closed(market, import_micro=10**8, export_micro=10**8, parties=parties)
    market.settle(first)
    statements = market.settle(
        closed(market), [market.real_reading(first, "cat", [-9000, 0, 0, 0])]
    )
    assert totals(statements) == {"cat": 900, "dan": -20, "CSO": -880}
    assert statements["dan"].arrears == 880 * UNIT


def test_what_the_cso_cannot_pay_is_its_debt(tmp_path):
    with street(tmp_path / "market", deposit=0, cso_deposit=1, rulebook=2) as market:
        round = closed(market)
        flows = {"ann": 40_000, "bob": -30_000}
        statements = market.settle(
            round, [market.real_reading(round, n, [wh, 0, 0, 0]) for n, wh in flows.items()]
        )
        assert totals(statements) == {"bob": 1, "CSO": -1}
        assert (statements["ann"].arrears, statements["CSO"].arrears) == (12 * UNIT, 5 * UNIT)
        fund(market, "ann", 12)
        assert totals(market.settle(closed(market))) == {"ann": -12, "bob": 2, "Grid": 3, "CSO": 7}


def test_a_wrong_reading_is_corrected_on_the_word_of_both_the_operator_and_its_meter(market):
    first = market.trade(simulated=False)
    market.close(first)
    flows = {"ann": 30_000, "bob": -10_000}
    wrong = [market.real_reading(first, name, [wh, 0, 0, 0]) for name, wh in flows.items()]
    assert totals(market.settle(first, wrong))["ann"] == -8
    market.intake.meters.set_aside(first, market.address("ann"), "typed 30 for 3")
    assert totals(market.settle(closed(market))) == {}
    market.settle(closed(market), [market.real_reading(first, "ann", [3000, 0, 0, 0])])
    # As if 3 kWh had been read at first: it is local, and Bob's other 7 kWh went to the grid.
    expected = {"ann": 19.4, "bob": 21.3, "CSO": 1000, "Grid": 999.3}
    assert {name: market.balances()[name] / UNIT for name in expected} == expected
    with pytest.raises(RejectedError, match="already billed"):
        market.intake.accept_reading(wrong[0])


def test_a_reading_that_is_set_aside_in_time_is_never_billed(market):
    first, cat = closed(market), market.address("cat")
    market.market.chain.wait_until(market.ledger.terms(first).readings_due_at)
    wrong = market.real_reading(first, "cat", [30_000, 0, 0, 0])
    receipt = market.intake.accept_reading(wrong)
    market.intake.meters.set_aside(first, cat, "the car was away")
    assert totals(market.settle(first)) == {}
    assert market.audit([receipt]).ok
    with pytest.raises(RejectedError, match="the car was away"):
        market.intake.accept_reading(wrong)
    assert market.intake.meters.reinstate(first, cat) == 1
    assert totals(market.settle(closed(market), [wrong]))["cat"] == -9


@pytest.mark.parametrize("rulebook", [1, 2])
def test_the_node_pays_a_signed_round_that_is_overdue(tmp_path, rulebook):
    with street(tmp_path / "market", rulebook=rulebook) as market:
        round = market.trade(simulated=False)
        market.close(round)
        proposed = market.propose(round, market.obeying(round, "ann", "bob")).result_hash
        outcome = audit_round(market.ledger, round, proposed).outcome
        for auditor in market.parties.auditors[:2]:
            market.operator.add_signature(round, outcome.attest(auditor.key, market.domain))
        market.market.chain.wait_until(market.ledger.terms(round).settle_by + 1)
        with operator_node(market) as node:
            node.node.scheduler.tick()
        assert market.ledger.statement(round, market.address("bob")).total == 2 * UNIT


def test_money_that_is_leaving_backs_no_bid_that_a_later_round_relies_on(penniless):
    market, ann = penniless, penniless.actors["ann"]
    fund(market, "ann", 10)
    first = market.open(simulated=False)
    market.market.withdraw(ann.key, 5 * UNIT, reference="half")
    terms = market.terms(simulated=False)
    slots = replace(terms.site.slots, start=terms.site.slots.end)
    second = market.open(
        simulated=False, site=replace(terms.site, slots=slots), readings_due_at=slots.end
    )
    market.bid(second, "ann", "buy", 20, 0.25)
    with pytest.raises(RejectedError, match=r"0\.000000 of the deposit is free"):
        market.bid(first, "ann", "buy", 20, 0.25)


def test_a_bid_at_any_price_needs_backing_for_the_posted_price_only(penniless):
    fund(penniless, "ann", 3)
    round = penniless.open(simulated=False)
    penniless.bid(round, "ann", "buy", 10, 0.25, fallback_price_micro=Side.BUY.any_price_micro)
    assert penniless.intake.backing(penniless.address("ann")) == 3 * UNIT


def test_a_second_withdrawal_does_not_hand_the_first_to_new_auditors(penniless):
    market, contract, ann = penniless, penniless.market, penniless.actors["ann"]
    fund(market, "ann", 21)
    first = market.open(settle_by=contract.chain.now() + 20 * 24 * HOUR)
    contract.rotate_auditors(market.key, Panel.of([market.address("dan")], 1))
    contract.withdraw(ann.key, 20 * UNIT, reference="most")
    contract.chain.wait_until(contract.chain.now() + 8 * 24 * HOUR)
    second = market.open()
    with pytest.raises(RefusedError, match="Claim that first"):
        contract.withdraw(ann.key, UNIT, reference="rest")
    with operator_node(market) as node:
        answer = node.post("/v1/drafts/withdrawal", {"amount": "1"}, ann)
    assert (answer.status_code, "Claim that first" in answer.text) == (409, True)
    assert contract.account(ann.address).chargeable_by(second) == UNIT
    contract.void(market.key, first)
    contract.claim(ann.key)
    assert contract.wallet_balance(ann.address) == 20 * UNIT


def test_a_seller_is_paid_in_full_when_its_buyer_cannot_pay(penniless):
    market = penniless
    fund(market, "ann", 3)
    round = market.trade(simulated=False)
    market.close(round)
    flows = {"ann": 30_000, "bob": -10_000}
    statements = market.settle(
        round, [market.real_reading(round, n, [wh, 0, 0, 0]) for n, wh in flows.items()]
    )
    assert totals(statements) == {"ann": -3, "bob": 2, "Grid": 6, "CSO": -5}
    assert statements["ann"].arrears == 5 * UNIT


def test_a_market_moves_over_with_its_arrears_its_open_round_and_its_late_readings(tmp_path):
    with street(tmp_path / "market", deposit=5) as market:
        first = market.trade(simulated=False)
        market.close(first)
        late = market.real_reading(first, "ann", [4000, 4000, 4000, 0])
        owing = market.settle(first, [market.real_reading(first, "cat", [30_000, 0, 0, 0])])
        assert owing["cat"].arrears == 4 * UNIT
        second = market.trade(simulated=False)
        market.directory.set_rulebook(2)
        market.close(second)
        market.market.chain.wait_until(market.ledger.terms(second).site.slots.end)
        third = market.open(simulated=False)
        assert totals(market.settle(second)) == {"ann": -2, "bob": 2}  # Promises, as it was opened.
        market.close(third)
        fund(market, "cat", 10)
        statements = market.settle(third, [late])
        assert statements["cat"].amount_for(Item.ARREARS_REPAID) == -4 * UNIT
        [deviation] = [line for line in statements["ann"].lines if line.item is Item.DEVIATION]
        assert (deviation.energy_wh, deviation.corrects_round) == (2000, first)
        with pytest.raises(RejectedError, match="already billed"):
            market.intake.accept_reading(market.real_reading(first, "ann", [1] * 4))
        market.directory.set_rulebook(1)
        with pytest.raises(RefusedError, match="round 3 a later one"):
            market.open(simulated=False)
        assert market.audit().findings == ()
