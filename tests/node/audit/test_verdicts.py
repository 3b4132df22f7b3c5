"""From an audit to the verdict that an auditor publishes."""

from dataclasses import replace

from phaseledger.node.audit.judging import private_records, verdict_on
from phaseledger.node.audit.verdicts import Verdict, publishable
from phaseledger.node.chain import Kind
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import PUBLIC_KINDS, kind_of
from tests.node.audit.forgery import ANN, BOB, Forgery
from tests.released.stored import ACTORS

KEY = ACTORS["Auditor 1"].key


def verdict(forgery):
    result = forgery.history.outcome and forgery.history.outcome.result_hash
    return verdict_on(forgery.ledger, forgery.audit(), result, KEY)


def test_a_true_round_is_signed_and_one_without_a_result_is_not_judged(honest, plain):
    approval = verdict(plain)
    assert approval.approves
    assert approval.is_genuine(plain.domain)
    assert plain.history.outcome.attester(approval.signature, plain.domain) == KEY.address
    assert verdict(Forgery(honest, 4)) is None


def test_a_refusal_quotes_a_finding_on_a_public_record_and_only_names_a_private_one(plain):
    _, (_, reading) = plain.ledger.posted_readings(plain.history)
    record = plain.post_reading(ANN.address, replace(reading, sequence=7))
    [said] = verdict(plain).findings
    assert said.startswith(f"round 3, record {record}: this private record is not")
    plain.uncommit(Kind.SCHEDULE)
    refusal = verdict(plain)
    assert not refusal.approves
    assert refusal.findings[0].endswith("the round has no schedule")


def test_the_private_records_are_all_of_a_round_s_but_the_public_kinds(served):
    history, result = served.history, served.result
    posted = {entry.hash for entry in (*history.commitments, *history.meter_hashes)}
    private = {record for record in posted if kind_of(served, record) not in PUBLIC_KINDS}
    assert private_records(served.ledger, history, None) == private
    assert private_records(served.ledger, history, "0x" + "12" * 32) == private
    whole = private_records(served.ledger, history, history.outcome.result_hash)
    assert whole == {*private, result.carry, *result.statements.values()}


def test_a_verdict_that_was_changed_is_not_genuine(plain):
    approval, refusal = verdict(plain), Verdict.refusal(3, None, ["no"], KEY, plain.domain)
    assert refusal.is_genuine(plain.domain)
    for false in (
        replace(approval, auditor=BOB.address),
        replace(approval, findings=("yet signed",)),
        replace(refusal, findings=("yes",)),
        replace(refusal, round=-1),
        Verdict.refusal(3, None, [], KEY, plain.domain),
    ):
        assert not false.is_genuine(plain.domain)


def test_what_is_published_is_bounded_and_says_nothing_twice():
    findings = [Finding(n // 2, None, "x" * 2000) for n in range(300)]
    sentences = publishable(findings, ())
    assert (len(set(sentences)), len(sentences), len(sentences[0])) == (100, 100, 1000)
