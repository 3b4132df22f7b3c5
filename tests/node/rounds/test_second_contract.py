"""Several orders, standing orders and device keys, through whole rounds on contract 2."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain import Kind, Step
from phaseledger.node.rounds import operator
from phaseledger.node.rounds.books import draw_book
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.rounds.proofs import prove_statement, verify_statement
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.messages import Cancellation
from phaseledger.settlement.metering.index import MeterIndex
from phaseledger.settlement.orders import StandingCancellation
from phaseledger.settlement.rulebook2.stays import Mandate
from tests.support.members import end, key, order, second_street, set_device, skip, stand, standing
from tests.support.street import HOUR, START, street

UNIT = 10**6


@pytest.fixture
def market(tmp_path):
    with second_street(tmp_path / "market") as made:
        yield made


def book(market, round):
    """Each order's energy in kWh, by its member's name and its number."""
    names = {actor.address: name for name, actor in market.actors.items()}
    signed = market.market.history(round).book
    return {(names[each.member], each.number): each.bid.energy_wh / 1000 for each in signed}


def deliver(market, round, *names):
    market.market.chain.wait_until(market.ledger.terms(round).readings_due_at)
    return market.settle(round, market.obeying(round, *names))


def findings(market, round, *receipts):
    return [each.difference for each in audit_round(market.ledger, round, None, receipts).findings]


def cheat(monkeypatch, change):
    """The operator posts `change(bids)` instead of the bids."""

    def drawn(*arguments):
        honest = draw_book(*arguments)
        return replace(honest, bids=change(honest.bids), cancellations=None)

    monkeypatch.setattr(operator, "draw_book", drawn)


def test_two_cars_a_phone_and_a_standing_seller_trade_and_are_paid(market):
    phone = set_device(market, "ann", "phone")
    receipts = [stand(market, "bob", "sell", energy_wh=60_000)]
    round = market.open(simulated=False)
    for number, kwh in ((0, 6), (1, 4)):
        receipts.append(
            market.intake.accept(
                order(market, round, "ann", number, "buy", kwh, 0.25, signer=phone)
            )
        )
    assert market.intake.backing(market.address("ann")) == 2.5 * UNIT
    market.close(round)
    assert book(market, round) == {("ann", 0): 6, ("ann", 1): 4, ("bob", 0): 10}
    statements = deliver(market, round, "ann", "bob")
    assert statements["bob"].total == 2 * UNIT
    assert market.market.account(market.address("bob")).free == 22 * UNIT
    assert -2.1 * UNIT < statements["ann"].total <= -2 * UNIT
    assert findings(market, round, *receipts) == []

    history = market.market.history(round)
    assert (history.gas(Step.METERS), len(market.ledger.meter_hashes(history))) == (0, 2)
    proven = prove_statement(market.ledger, round, market.address("ann"))
    assert verify_statement(market.market, proven) == []
    assert "lacks its reading" in verify_statement(market.market, replace(proven, readings=()))[0]


def test_a_standing_order_bids_until_it_is_set_aside_replaced_or_ended(market):
    receipts = [stand(market, name) for name in ("ann", "bob", "cat", "dan")]
    market.close(market.open())
    assert book(market, 1) == {(name, 0): 4 for name in market.actors}

    market.open()
    receipts += [market.bid(2, "ann", "buy", 7, 0.2), skip(market, 2, "bob"), end(market, "cat", 1)]
    receipts.append(stand(market, "dan", nonce=1, weekdays=1))  # It is a Thursday.
    market.market.chain.wait_until(market.ledger.terms(2).gate_closes_at)
    receipts.append(stand(market, "cat", nonce=2, energy_wh=12_000))
    market.close(2)
    assert book(market, 2) == {("ann", 0): 7}

    market.open()
    market.market.end_standing_orders(key("ann"), StandingCancellation(market.address("ann"), 0, 5))
    market.close(3)
    assert book(market, 3) == {("bob", 0): 4, ("cat", 0): 2}
    assert [findings(market, round, *receipts) for round in (1, 2, 3)] == [[], [], []]
    assert market.intake.standing_orders.next_nonces(market.address("ann")) == {0: 6}


def test_a_standing_order_sits_out_while_it_is_not_backed_or_its_member_is_suspended(market):
    receipts = [stand(market, name) for name in ("ann", "bob", "cat")]
    for name in ("ann", "cat"):
        market.market.withdraw(key(name), 20 * UNIT, reference="all")
    market.intake.relayer.suspend(market.address("bob"), True)
    market.open()
    market.market.fund(market.key, {market.address("cat"): UNIT}, reference="again")
    with pytest.raises(RejectedError, match="suspended"):
        market.bid(1, "bob", "buy", 1, 0.2)
    market.close(1)
    assert (book(market, 1), findings(market, 1, *receipts)) == ({("cat", 0): 4}, [])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"signer": key("stranger")}, "signature"),
        ({"energy_wh": 24 * 7000 + 1, "price_micro": 1}, "deliverability"),
        ({"max_power_w": 60_000, "energy_wh": 24 * 51_000, "price_micro": 1}, "deliverability"),
        ({"price_micro": UNIT}, "deposit"),
        ({"valid_from": START - 9, "valid_until": START}, "deadline"),
        ({"nonce": 2}, "nonce"),
        ({"nonce": START}, "nonce"),
    ],
)
def test_a_standing_order_that_cannot_stand_is_rejected(market, change, reason):
    market.open()
    assert stand(market, "ann", nonce=2, energy_wh=1) == stand(market, "ann", nonce=2, energy_wh=1)
    with pytest.raises(RejectedError) as refusal:
        stand(market, "ann", **{"nonce": 3} | change)
    assert refusal.value.reason == reason


def test_revoking_a_stolen_phone_ends_all_that_it_signed_and_blocks_nothing(market):
    ann, stolen = market.address("ann"), set_device(market, "ann", "stolen")
    market.open()
    own = market.bid(1, "ann", "buy", 3, 0.2)
    theirs = [
        market.intake.accept(
            order(market, 1, "ann", 0, "buy", 9, 0.2, nonce=2**32 - 1, signer=stolen)
        ),
        market.intake.accept(second := order(market, 1, "ann", 1, "buy", 5, 0.2, signer=stolen)),
        stand(market, "ann", number=2, signer=stolen),
    ]
    market.intake.bays.accept_mandate(Mandate(ann, UNIT).signed_by(stolen, market.domain))
    assert market.intake.bays.allowance(ann, START) == UNIT
    set_device(market, "ann", "stolen", allowed=False)
    assert market.intake.bays.allowance(ann, START) == 0
    with pytest.raises(RejectedError, match="signature"):
        market.intake.accept(second)
    again = market.intake.accept(second.signed_by(key("ann"), market.domain))
    market.close(1)
    assert book(market, 1) == {("ann", 0): 3, ("ann", 1): 5}
    assert findings(market, 1, own, again, *theirs) == []


@pytest.mark.parametrize(
    ("change", "proof"),
    [
        (lambda bids, old: [], "was dropped"),
        (lambda bids, old: [old], "replaced or cancelled"),
        (
            lambda bids, old: [replace(bids[0], bid=replace(bids[0].bid, energy_wh=1))],
            "not what the standing order",
        ),
        (
            lambda bids, old: [replace(bids[0], bid=replace(bids[0].bid, fallback_price_micro=7))],
            "not what the standing order",
        ),
    ],
)
def test_an_operator_that_drops_revives_or_shrinks_a_standing_order_is_found_out(
    market, monkeypatch, change, proof
):
    old, receipt = stand(market, "ann", price_micro=1).order, stand(market, "ann", nonce=1)
    terms = market.ledger.terms(market.open())
    cheat(monkeypatch, lambda bids: change(bids, old.in_round(1, terms.site.slots, "UTC")))
    market.close(1, schedule=False)
    [finding] = findings(market, 1, receipt)
    assert proof in finding


def test_an_ending_that_the_contract_has_forgotten_still_binds_the_operator(market, monkeypatch):
    ended, terms = stand(market, "ann").order, market.ledger.terms(market.open())
    for nonce in (1, 2):  # The second comes after the gate, and takes the place of the first.
        market.market.end_standing_orders(key("ann"), StandingCancellation(ended.member, 0, nonce))
        market.market.chain.wait_until(terms.gate_closes_at)
    cheat(monkeypatch, lambda _: [ended.in_round(1, terms.site.slots, "UTC")])
    market.close(1, schedule=False)
    [finding] = findings(market, 1)
    assert "not what the standing order" in finding


def test_an_operator_that_bids_on_the_wrong_day_or_for_a_stranger_gets_no_quorum(
    market, monkeypatch
):
    slots = market.ledger.terms(market.open()).site.slots
    on_mondays = standing(market, "ann", weekdays=1)
    today = standing(market, "ann").in_round(1, slots, "UTC")
    stranger = replace(
        market.signed(1, "bob", "buy", 1, 0.2), bid=replace(today.bid, id=key("eve").address)
    )
    bids = [
        replace(today, order=on_mondays, signature=on_mondays.signature),
        stranger.signed_by(key("eve"), market.domain),
    ]
    cheat(monkeypatch, lambda _: bids)
    market.close(1, schedule=False)
    not_a_member, wrong_day = findings(market, 1)
    assert "is not a member's" in not_a_member
    assert "not what the standing order" in wrong_day


def test_an_operator_that_drops_a_second_order_or_ignores_a_day_off_is_found_out(
    market, monkeypatch
):
    slots = market.ledger.terms(market.open()).site.slots
    usual = stand(market, "bob").order.in_round(1, slots, "UTC")
    receipts = [market.intake.accept(order(market, 1, "ann", n, "buy", 1, 0.2)) for n in (0, 1)]
    receipts.append(skip(market, 1, "bob"))
    cheat(monkeypatch, lambda bids: [bids[0], usual])
    market.close(1, schedule=False)
    dropped, ignored = findings(market, 1, *receipts)
    assert ("was dropped" in dropped, "had set aside" in ignored) == (True, True)


def test_what_a_wallet_sent_the_contract_unsigned_passes_the_audit(market):
    receipt = market.bid(market.open(), "bob", "buy", 1, 0.2)
    unsigned = replace(market.signed(1, "ann", "buy", 2, 0.2), signature="0x")
    market.market.send_direct(key("ann"), unsigned)
    market.market.send_direct(key("bob"), Cancellation(1, market.address("bob"), 1))
    market.close(1)
    assert (book(market, 1), findings(market, 1, receipt)) == ({("ann", 0): 2}, [])


def test_a_second_list_of_meter_hashes_fails_the_round(market):
    market.close(market.trade())
    result = market.propose(1, market.readings(1).values()).result_hash
    other = market.directory.records.put(MeterIndex(1, ()))
    market.market.commit(market.key, 1, Kind.METERS, other)
    [finding] = audit_round(market.ledger, 1, result).findings
    assert "second meters record" in finding.difference


def test_the_operator_cannot_void_a_round_in_delivery(market):
    market.close(market.trade(simulated=False))
    with pytest.raises(RefusedError, match="voided only by a quorum"):
        market.operator.void(1)
    market.market.chain.wait_until(market.ledger.terms(1).settle_by + 2 * HOUR)
    assert market.operator.advance(1, (), unattended=True).next.step.name == "BILL"


def test_each_contract_refuses_what_it_cannot_carry(market, tmp_path):
    market.directory.set_rulebook(1)
    with pytest.raises(RefusedError, match="rulebook 1, which does not know"):
        market.open()
    with street(tmp_path / "old", rulebook=2) as old:
        old.open()
        for attempt in (
            lambda: stand(old, "ann"),
            lambda: old.intake.accept(order(old, 1, "ann", 1, "buy", 1, 0.2)),
            lambda: set_device(old, "ann", "phone"),
        ):
            with pytest.raises(RejectedError, match="on contract 2"):
                attempt()
