from contextlib import ExitStack
from dataclasses import replace

import pytest

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain import Phase
from phaseledger.node.client import Client, NodeError
from phaseledger.node.daemons.auditor import follower
from phaseledger.node.daemons.auditor.store import open_store
from phaseledger.node.rounds.proofs import verify_statement
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.records import from_plain, record_hash
from tests.node.daemons.auditor.cheating import overcharge
from tests.support.nodes import auditor_node


@pytest.fixture
def start(street, live, tmp_path):
    """Start the auditor of a seat, on the store that it had before."""
    with ExitStack() as stack:

        def started(seat, *peers):
            actor, path = street.parties.auditors[seat], tmp_path / f"auditor {seat}"
            return stack.enter_context(auditor_node(street, path, actor, live.url, *peers))

        yield started


def proposed(street):
    street.close(round := street.trade())
    street.propose(round, street.readings(round).values())
    return round


def verdict_of(auditor, round=1):
    auditor.follower.tick()
    listed = auditor.get(f"/v1/rounds/{round}/verdicts").json()
    return from_plain(Verdict, listed[0]) if listed else None


def faults_of(node):
    return " ".join(fault["detail"] for fault in node.get("/healthz").json()["faults"])


def test_two_auditors_sign_a_true_round_and_it_is_paid(street, live, start):
    first, second = start(0), start(1)
    street.close(round := street.trade())
    assert verdict_of(first) is None
    street.propose(round, street.readings(round).values())
    verdicts = [verdict_of(first), verdict_of(second)]
    assert all(each.approves and each.is_genuine(street.domain) for each in verdicts)
    live.node.scheduler.tick()
    assert set(street.market.history(round).attesters) == {each.auditor for each in verdicts}
    assert verdict_of(start(2)).approves, "one that was down catches up"
    assert len(live.get("/v1/rounds/1/verdicts").json()) == 3


def test_a_false_statement_is_refused_in_public_without_giving_its_figures_away(
    street, live, start, caplog
):
    record = overcharge(
        street.directory, proposed(street), street.address("ann"), street.key.address
    )
    verdict = verdict_of(start(0))
    assert not verdict.approves
    assert verdict.is_genuine(street.domain)
    assert not replace(verdict, findings=verdict.findings[1:]).is_genuine(street.domain)
    assert any(record in finding for finding in verdict.findings)
    published = live.get("/v1/rounds/1/verdicts")
    assert [from_plain(Verdict, each) for each in published.json()] == [verdict]
    assert "3.234567" in caplog.text
    assert "3.234567" not in published.text
    live.node.scheduler.tick()
    assert live.node.scheduler.proposed(1) != verdict.result_hash
    assert street.market.round(1).phase is Phase.CLEARED


def test_a_refusal_that_billing_again_does_not_mend_shows_in_health(street, live):
    scheduler, auditor = live.node.scheduler, street.parties.auditors[0]
    result = scheduler.proposed(proposed(street))
    scheduler.take_verdict(
        Verdict.refusal(1, result, ["a bid is gone"], auditor.key, street.domain)
    )
    scheduler.tick()
    assert f"refused by {auditor.address}" in faults_of(live)
    assert scheduler.proposed(1) == result


def test_a_lodged_receipt_for_a_dropped_bid_blocks_the_signature_even_after_a_restart(
    street, start
):
    round = street.trade()
    receipt = street.bid(round, "cat", "buy", 5, 0.3)
    with Client((before := start(0)).url) as client:
        client.lodge(receipt)
        client.lodge(receipt)
    before.stop()
    street.directory.state.forget([record_hash(receipt)])
    street.close(round)
    early = verdict_of(auditor := start(0))
    assert (early.result_hash, len(early.findings)) == (None, 1)
    street.propose(round)
    [finding] = verdict_of(auditor).findings
    assert f"{receipt.bid.hash} of {street.address('cat')} was dropped" in finding
    assert verdict_of(start(1)).approves, "without the receipt, nothing shows"


def test_a_receipt_that_comes_during_the_audit_is_not_signed_over(street, start, monkeypatch):
    round = street.trade()
    receipt = street.bid(round, "cat", "buy", 5, 0.3)
    street.directory.state.forget([record_hash(receipt)])
    street.close(round)
    street.propose(round)
    auditor, audit_round = start(0), follower.audit_round

    def interrupted(*arguments):
        auditor.post("/v1/receipts", receipt)
        return audit_round(*arguments)

    monkeypatch.setattr(follower, "audit_round", interrupted)
    assert verdict_of(auditor) is None
    assert not verdict_of(auditor).approves


def test_a_receipt_that_the_operator_did_not_sign_is_not_taken(street, start):
    receipt = street.bid(street.open(), "ann", "buy", 5, 0.3)
    own = receipt.acknowledgement.signed_by(street.actors["ann"].key, street.domain)
    with Client(start(0).url) as client, pytest.raises(NodeError, match="proves nothing"):
        client.lodge(replace(receipt, acknowledgement=own))


def test_a_record_out_of_reach_is_no_verdict_and_a_peer_can_supply_it(street, live, start):
    round, records = proposed(street), street.directory.records
    peer = start(0)
    assert verdict_of(peer).approves
    records.path(street.market.history(round).meter_hashes[0].hash).unlink()
    alone = start(1)
    assert verdict_of(alone) is None
    assert "cannot be had yet" in faults_of(alone)
    assert verdict_of(start(2, peer.url)).approves


def test_a_record_altered_on_disk_is_refused_and_signed_once_restored(street, start, monkeypatch):
    monkeypatch.setattr(follower, "RETRY_SECONDS", 0)
    record = street.market.history(proposed(street)).meter_hashes[0].hash
    true = (path := street.directory.records.path(record)).read_bytes()
    path.write_bytes(true.replace(b'"sequence":0', b'"sequence":1'))
    [finding] = verdict_of(auditor := start(0)).findings
    assert record in finding
    path.write_bytes(true)
    assert verdict_of(auditor).approves


def test_a_proposal_that_is_ahead_of_the_auditors_chain_waits(street, live, start, monkeypatch):
    honest = live.node.scheduler.proposal(proposed(street))
    ahead = replace(honest, funds_block=honest.funds_block + 1)
    monkeypatch.setattr(live.node.scheduler, "proposal", lambda _: ahead)
    auditor = start(0)
    assert verdict_of(auditor) is None
    assert "has not seen" in faults_of(auditor)


def test_an_auditor_serves_records_by_the_same_rules_when_the_operator_is_gone(street, live, start):
    street.finish(street.trade())
    auditor = start(0)
    assert verdict_of(auditor).approves
    live.stop()
    auditor.follower.tick()
    with Client(auditor.url, street.actors["ann"].key) as client:
        assert verify_statement(street.market, client.statement(1)) == []
        assert [each.outcome for each in client.history()] == ["filled"]
        with pytest.raises(NodeError, match="its owner and the auditors"):
            client.statement(1, street.address("bob"))


def test_the_operator_takes_a_verdict_only_from_its_auditor(street, live):
    path, (first, second, _) = f"/v1/rounds/{proposed(street)}/verdicts", street.parties.auditors
    refusal = Verdict.refusal(1, None, ["no"], first.key, street.domain)
    ann = street.actors["ann"]
    outsider = Verdict.refusal(1, None, ["no"], ann.key, street.domain)
    attempts = [(refusal, None), (refusal, second), (outsider, ann)]
    attempts += [(replace(refusal, findings=("yes",)), first), (refusal, first)]
    assert [live.post(path, *each).status_code for each in attempts] == [401, 403, 403, 403, 200]


def test_a_store_belongs_to_one_auditor_of_one_market(street, tmp_path):
    first, second, _ = (each.address for each in street.parties.auditors)
    with open_store(tmp_path / "own", street.domain, first):
        pass
    with pytest.raises(InputError, match=f"belongs to the auditor {first}"):
        open_store(tmp_path / "own", street.domain, second).__enter__()
    with pytest.raises(InputError, match="not an auditor's directory"):
        open_store(street.directory.path, street.domain, first).__enter__()
