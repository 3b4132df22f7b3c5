"""Each finding that anyone can make on a round's terms, book and schedules."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind
from phaseledger.node.chain.erc20 import Token
from phaseledger.settlement.messages import Cancellation
from phaseledger.settlement.receipts import Cancellations
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.terms import Role
from tests.node.audit.forgery import ANN, BOB, CAT, DAN, DSO, STRANGER, Forgery


def test_unaltered_rounds_pass_and_give_the_outcome_that_was_paid(plain, served):
    for forgery in (plain, served):
        assert forgery.passes().outcome == forgery.history.outcome
    paid = plain.history.outcome
    plain.unpaid()
    assert plain.passes().outcome == paid


def test_a_void_round_is_not_judged(honest):
    void = Forgery(honest, 2)
    void.with_terms(timezone="Nowhere")
    audit = void.passes()
    assert (audit.outcome, audit.notes) == (None, ("it is void, and moved no money",))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: {"rulebook": 99}, "it follows rulebook 99"),
        (lambda t: {"token_decimals": 18}, "it has 18 decimals, and the token 6"),
        (lambda t: {"settle_by": t.readings_due_at}, "deadlines are out of order"),
        (lambda t: {"simulated": True, "readings_due_at": t.gate_closes_at - 1}, "out of order"),
        (lambda t: {"gate_closes_at": t.site.slots.start + 1}, "closes after delivery begins"),
        (lambda t: {"readings_due_at": t.site.slots.end - 1}, "due before delivery ends"),
        (lambda t: {"round": 4}, "its round is 4, and the contract's 3"),
        (lambda t: {"timezone": "Europe/Atlantis"}, "'Europe/Atlantis' is unknown"),
    ],
)
def test_terms_on_which_no_round_can_run(plain, change, words):
    plain.is_refused(plain.with_terms(**change(plain.terms)), words)


def test_terms_at_the_edge_of_what_is_allowed_pass(plain):
    slots = plain.terms.site.slots
    plain.with_terms(gate_closes_at=slots.start, readings_due_at=slots.end, settle_by=slots.end + 1)
    plain.passes()


def test_a_party_that_is_no_member(plain):
    record = plain.with_terms(parties=replace(plain.terms.parties, grid=STRANGER))
    plain.is_refused(record, f"grid account {STRANGER} is not a member", "has not accepted")


def test_a_party_that_did_not_accept_its_role(plain):
    state = plain.history.state
    plain.with_state(roles=state.roles - {(DSO.address, Role.DSO)})
    plain.is_refused(state.terms_hash, f"its dso account {DSO.address} has not accepted")


@pytest.mark.parametrize(
    ("field", "words"),
    [("gate_closes_at", "its gate is"), ("settle_by", "its deadline is"), ("slots", "its period")],
)
def test_terms_that_are_not_those_that_the_contract_enforces(plain, field, words):
    state = plain.history.state
    value = replace(state.slots, count=5) if field == "slots" else getattr(state, field) + 1
    plain.with_state(**{field: value})
    plain.is_refused(state.terms_hash, words)


def test_a_feeder_that_cannot_be_had_is_found_while_the_round_is_open(honest):
    opened = Forgery(honest, 5)
    opened.added[feeder := opened.terms.flexibility.feeder] = None
    opened.is_refused(feeder, "it is missing")


def test_a_result_without_a_book(plain):
    plain.with_history(book=None, book_root=None)
    plain.is_refused(plain.history.outcome.result_hash, "the round has no book")


def test_a_book_that_cannot_be_read(plain):
    plain.with_history(book=None)
    plain.is_refused(plain.history.book_root, "cannot be read")


def test_a_bid_that_another_signed(plain):
    ann, *others = plain.history.book
    plain.with_history(book=(ann.signed_by(BOB.key, plain.domain), *others))
    plain.is_refused(ann.hash, f"the bid of {ANN.address} was not signed by it")


def test_a_bid_of_one_who_is_no_member(plain):
    members = {m: key for m, key in plain.market.members(3).items() if m != ANN.address}
    plain.market.members = lambda round: members
    plain.is_refused(plain.history.book[0].hash, f"the bid of {ANN.address} is not a member's")


@pytest.mark.parametrize(("round", "signer"), [(1, CAT), (3, BOB)])
def test_a_cancellation_from_another_round_or_hand(plain, round, signer):
    cancellation = Cancellation(round, CAT.address, 9).signed_by(signer.key, plain.domain)
    plain.commit(Kind.CANCELLATIONS, Cancellations(3, (cancellation,)))
    plain.is_refused(cancellation.hash, f"the cancellation of {CAT.address} was not signed")


def test_an_offer_that_the_operator_made_dearer(served):
    first, *others = served.history.offers
    dearer = replace(first, offer=replace(first.offer, up_price_micro=950_000))
    served.with_history(offers=(dearer, *others))
    served.is_refused(dearer.hash, f"the offer of {DAN.address} was not signed")


def test_a_root_of_other_bids(plain):
    plain.with_history(book_root=(root := "0x" + "12" * 32))
    plain.is_refused(root, "the posted bids have the root")


@pytest.mark.parametrize("posted", [{"price_micro": 200_001}, {"volume_wh": 9999}])
def test_a_price_or_a_volume_that_the_auction_does_not_give(plain, posted):
    plain.with_history(**posted)
    plain.is_refused(plain.history.book_root, "the auction gives 10000 Wh at 200000")


@pytest.mark.parametrize("index", [0, 1], ids=["the first, and not its replan too", "a replan"])
def test_a_schedule_that_bills_more_than_it_serves(served, index):
    schedule = served.committed(Kind.SCHEDULE, Schedule, index)
    bob = replace(schedule.assignments[BOB.address], cso_wh=1)
    false = replace(schedule, assignments={**schedule.assignments, BOB.address: bob})
    served.is_refused(served.recommit(Kind.SCHEDULE, false, index), "has cso_wh 1, not 0")


def test_a_schedule_is_in_time_until_its_first_slot_ends(plain):
    end = plain.terms.site.slots.start_of(1)
    plain.recommit(Kind.SCHEDULE, time=end)
    plain.passes()
    plain.is_refused(plain.recommit(Kind.SCHEDULE, time=end + 1), "when its slot 0 was over")


@pytest.mark.parametrize("kind", [Kind.CANCELLATIONS, Kind.FLEXIBILITY, Kind.DISPATCH])
def test_a_second_record_where_a_round_has_one(served, kind):
    served.is_refused(served.commit(kind, b"other"), f"the round's second {kind} record")


def test_a_record_that_is_altered_or_of_another_kind(plain):
    record = plain.history.committed(Kind.SCHEDULE)[0].hash
    plain.added[record] = plain.fetch(record).replace(b'"cso_wh":0', b'"cso_wh":1')
    plain.is_refused(record, "it was altered")
    plain.is_refused(plain.recommit(Kind.SCHEDULE, plain.terms), "not a valid schedule record")


def test_a_rehearsal_with_real_money(plain, monkeypatch):
    monkeypatch.setattr(Token, "is_test_token", lambda _: False)
    plain.passes()
    plain.is_refused(plain.with_terms(simulated=True), "is not the test token")
