"""Each finding on a result, its readings, its statements and what was paid."""

import shutil
from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.chain import Kind
from phaseledger.node.formats.record_files import read_record
from phaseledger.node.rounds.billing import earliest_funds_block
from phaseledger.node.store.records import RecordStore, load
from phaseledger.settlement.attestation import Payment
from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.statements import Statement
from tests.node.audit.forgery import ANN, BOB, CAT, CSO, DAN, EVE, Overlay
from tests.released.stored import RELEASE

ANNS_READING = read_record(Reading, RELEASE / "files/reading-ann-3.json")


def paid(forgery):
    return forgery.history.outcome.result_hash


def restate(forgery, actor, **changes):
    statements = forgery.result.statements
    false = forgery.put(replace(load(forgery, Statement, statements[actor.address]), **changes))
    forgery.with_result(statements={**statements, actor.address: false})
    return false


def test_the_result_of_another_round(plain):
    plain.is_refused(plain.with_result(round=1), "it is the result of round 1")


def test_a_result_without_a_schedule(plain):
    plain.uncommit(Kind.SCHEDULE)
    plain.is_refused(paid(plain), "the round has no schedule")


def test_a_result_while_an_earlier_round_can_still_take_the_deposits(plain):
    plain.market.running_rounds = lambda: [3, 4]
    plain.passes()
    plain.market.running_rounds = lambda: [2, 3, 4]
    plain.is_refused(paid(plain), "round 2 has not ended")


def test_deposits_count_from_the_last_posting_until_the_payment(plain):
    first, last = earliest_funds_block(plain.ledger, 3), plain.history.outcome_block
    assert first == plain.history.meter_hashes[-1].block
    plain.market.funds = lambda round, block, funds=plain.market.funds: funds(round, first)
    for block in (first, last):
        plain.with_result(funds_block=block)
        plain.passes()
    for block in (first - 1, last + 1):
        plain.is_refused(plain.with_result(funds_block=block), f"takes deposits at block {block}")


def test_a_round_paid_a_second_before_its_readings_were_due(plain):
    chain, due = plain.market.chain, plain.terms.readings_due_at
    plain.market.chain = Overlay(chain, block_time=lambda block: due)
    plain.passes()
    plain.market.chain = Overlay(chain, block_time=lambda block: due - 1)
    plain.is_refused(paid(plain), "it was billed before readings were due")


def test_a_root_on_chain_that_is_of_other_statements(plain):
    record = plain.with_outcome(statements_root="0x" + "12" * 32)
    plain.is_refused(record, f"its statements have the root {plain.result.statements_root}")


def test_a_payment_to_one_without_a_statement(plain):
    payments = (*plain.history.outcome.payments, Payment(DAN.address, 1))
    plain.is_refused(plain.with_outcome(payments=payments), f"{DAN.address} paid or was paid")


def test_payments_that_are_not_the_statements_totals(plain):
    kept = (each for each in plain.history.outcome.payments if each.account != ANN.address)
    plain.is_refused(
        plain.with_outcome(payments=(*kept, Payment(CAT.address, -2_000_000))),
        f"{ANN.address} was paid 0.000000, where the rules give -2.000000",
        f"{CAT.address} was paid -2.000000, where the rules give 0.000000",
    )


def test_a_reading_posted_for_another_member(plain):
    plain.is_refused(plain.post_reading(CAT.address, ANNS_READING), "another member")


@pytest.mark.parametrize("round", [2, 4], ids=["void", "later"])
def test_a_reading_of_a_round_that_cannot_be_corrected(plain, round):
    reading = ANN.meter.sign(replace(ANNS_READING, round=round), plain.domain)
    plain.is_refused(plain.post_reading(ANN.address, reading), f"round {round} cannot be billed")


def test_a_reading_that_the_operator_signed(plain):
    reading = CSO.meter.sign(ANNS_READING, plain.domain)
    plain.is_refused(plain.post_reading(ANN.address, reading), "bad signature")


def test_a_late_reading_posted_twice(plain):
    (record, late), _ = plain.ledger.posted_readings(plain.history)
    plain.post_reading(BOB.address, late)
    plain.is_refused(record, "replay: round 1 already has")


def test_a_posted_reading_that_is_not_billed_and_its_gap_is_noted(plain):
    plain.post_reading(ANN.address, ANN.meter.sign(replace(ANNS_READING, sequence=2), plain.domain))
    audit = plain.audit()
    assert audit.notes == (f"the meter of {ANN.address}: gap: reading 1 of this meter is missing",)
    assert "where the rules give deviation -0.600000 for 2000 Wh" in str(audit.findings)


@pytest.mark.parametrize(
    ("actor", "changes", "words"),
    [
        (EVE, {"arrears": 3_000_001}, "its arrears is 3000001, where the rules give 3000000"),
        (EVE, {"lines": ()}, "it has no line, where the rules give arrears_repaid -2.000000"),
        (ANN, {"metering": None}, "its metering is None"),
        (ANN, {"cut_wh": 1}, "its cut_wh is 1"),
        (ANN, {"simulated": True}, "its simulated is True"),
        (ANN, {"round": 1}, "its round is 1"),
    ],
)
def test_a_false_statement_with_true_payments(plain, actor, changes, words):
    plain.is_refused(restate(plain, actor, **changes), f"the statement of {actor.address}: {words}")


def test_a_correction_passed_off_as_another_round_s(plain):
    lines = plain.ledger.statement(3, BOB.address).lines
    moved = [replace(x, corrects_round=2) if x.corrects_round and x.amount else x for x in lines]
    words = "Wh (round 2), where the rules give deviation -0.599700 for 1999 Wh (round 1)"
    plain.is_refused(restate(plain, BOB, lines=tuple(moved)), words)


def test_a_statement_too_few_or_too_many(plain):
    statements = plain.result.statements
    record = plain.with_result(statements={a: h for a, h in statements.items() if a != CAT.address})
    plain.is_refused(record, f"the statement of {CAT.address}: it is missing")
    plain.with_result(statements={**statements, DAN.address: statements[CAT.address]})
    plain.is_refused(statements[CAT.address], "the rules give that account none")


@pytest.mark.parametrize("name", ["arrears", "last_readings", "net_mwh"])
def test_a_false_carry(plain, name):
    false = plain.put(replace(load(plain, Carry, plain.result.carry), **{name: {}}))
    plain.with_result(carry=false)
    plain.is_refused(false, f"its {name} differ")


def test_a_round_that_the_cso_cannot_carry(served):
    funds = served.market.funds
    served.market.funds = lambda *at: {**funds(*at), CSO.address: 0}
    served.is_refused(paid(served), "cannot be paid: the CSO's deposit is 4600000 base units short")


def test_a_private_record_that_is_lost_is_a_finding(plain):
    plain.added[carry := plain.result.carry] = None
    plain.is_refused(carry, "it is missing")


def test_each_damaged_file_is_named_once_and_with_its_round(honest, plain, tmp_path):
    store = RecordStore(shutil.copytree(honest.records.folder, tmp_path / "records"))
    first, void = honest.market.history(1), honest.market.history(2)
    rounds = {
        first.state.terms_hash: 1,
        first.meter_hashes[0].hash: 1,
        void.state.terms_hash: 2,
        void.commitments[0].hash: 2,
        plain.history.state.terms_hash: 3,
        plain.result.carry: 3,
        plain.result.leaves[0]: 3,
        first.outcome.result_hash: 1,
        honest.market.round(5).terms_hash: 5,
        "0x" + "12" * 32: None,
    }
    for record in rounds:
        store.path(record).write_bytes(b"{}")
    findings = audit_market(honest.market, store).findings
    assert {each.record: each.round for each in findings} == rounds
    assert len(findings) == len(rounds)
