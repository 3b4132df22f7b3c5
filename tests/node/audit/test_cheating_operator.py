"""An operator posts what the contract cannot judge, and no auditor signs."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_market, audit_round
from phaseledger.node.chain import Kind
from phaseledger.node.rounds.ledger import PUBLIC_KINDS, kind_of
from phaseledger.node.simulation.delivery import Behaviour
from phaseledger.node.store.records import WithheldError, load
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import plan_round
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.evidence import Carry, Result
from phaseledger.settlement.statements import Statement
from tests.support.street import street


@pytest.fixture
def market(tmp_path):
    with street(tmp_path) as opened:
        yield opened


def refusal(market, round, proposed=None):
    audit = audit_round(market.ledger, round, proposed)
    assert audit.outcome is None
    assert audit.findings
    assert {finding.round for finding in audit.findings} == {round}
    return "\n".join(map(str, audit.findings))


def honest_schedule(market, round):
    public = market.ledger.public_evidence(round)
    bids = list(public.bids.values())
    return plan_round(public.terms, bids, public.clearing, effort=Effort(work=10)).schedule


def commit(market, round, kind, record):
    market.market.commit(market.key, round, kind, stored := market.directory.records.put(record))
    return stored


def proposed_result(market):
    round = market.trade()
    market.close(round)
    outcome = market.propose(round, market.readings(round).values())
    return load(market.directory.records, Result, outcome.result_hash)


def with_false_bill(market, result):
    """Ann pays one more than she owes, and the CSO takes it."""
    records, statements = market.directory.records, dict(result.statements)
    for account, change in ((market.address("ann"), -(10**6)), (market.parties.cso.address, 10**6)):
        statement = load(records, Statement, statements[account])
        first, *rest = statement.lines
        lines = (replace(first, amount=first.amount + change), *rest)
        statements[account] = records.put(replace(statement, lines=lines))
    return replace(result, statements=statements)


def test_a_schedule_that_does_not_serve_a_fill(market):
    round = market.trade()
    market.close(round, schedule=False)
    schedule, ann = honest_schedule(market, round), market.address("ann")
    idle = replace(schedule.assignments[ann], energy_wh=(0, 0, 0, 0))
    record = commit(
        market,
        round,
        Kind.SCHEDULE,
        replace(schedule, assignments={**schedule.assignments, ann: idle}),
    )
    said = refusal(market, round)
    assert record in said
    assert ann in said


def test_a_schedule_posted_after_a_real_delivery(market):
    round = market.trade(simulated=False)
    market.close(round, schedule=False)
    market.market.chain.wait_until(market.ledger.terms(round).site.slots.end)
    commit(market, round, Kind.SCHEDULE, honest_schedule(market, round))
    assert "when its slot 0 was over" in refusal(market, round)


def test_a_reading_that_the_meter_did_not_sign(market):
    round = market.trade()
    market.close(round)
    true = market.readings(round)["ann"]
    doubled = replace(true.net, import_mwh=tuple(2 * mwh for mwh in true.net.import_mwh))
    record = market.directory.records.put(replace(true, net=doubled))
    market.market.post_meter_hashes(market.key, round, [(true.member, record)])
    said = refusal(market, round, market.propose(round).result_hash)
    assert f"record {record}: bad signature" in said


def test_a_reading_billed_a_second_time(market):
    first = market.trade()
    market.close(first)
    reading = market.readings(first, ann=Behaviour(percent=60))["ann"]
    market.settle(first, [reading])
    second = market.open()
    market.close(second)
    record = market.directory.records.put(reading)
    market.market.post_meter_hashes(market.key, second, [(reading.member, record)])
    assert "replay" in refusal(market, second, market.propose(second).result_hash)


def test_a_false_bill_is_named_with_the_right_amount(market):
    false = with_false_bill(market, proposed_result(market))
    said = refusal(market, 1, market.directory.records.put(false))
    assert false.statements[market.address("ann")] in said
    assert (
        "has auction -3.000000 for 10000 Wh at 0.200000, where the rules give auction -2.0" in said
    )


def test_a_statement_left_out(market):
    result = proposed_result(market)
    del result.statements[market.address("bob")]
    said = refusal(market, 1, market.directory.records.put(result))
    assert f"the statement of {market.address('bob')}: it is missing" in said


def test_arrears_made_up_for_the_next_round(market):
    result, records = proposed_result(market), market.directory.records
    carry = replace(load(records, Carry, result.carry), arrears={market.address("dan"): 5})
    false = records.put(replace(result, carry=records.put(carry)))
    assert "its arrears differ" in refusal(market, 1, false)


def test_deposits_taken_from_before_they_were_made(market):
    false = market.directory.records.put(replace(proposed_result(market), funds_block=1))
    assert "takes deposits at block 1" in refusal(market, 1, false)


def test_a_real_round_billed_before_its_meters_could_report(market):
    round = market.trade(simulated=False)
    market.close(round)
    early = market.operator.propose(round).outcome.result_hash
    assert "before readings were due" in refusal(market, round, early)


def test_real_terms_that_leave_meters_no_time(market):
    terms = market.terms(simulated=False)
    terms = replace(terms, readings_due_at=terms.gate_closes_at)
    market.directory.records.put(terms)
    market.market.open_round(market.key, terms)
    assert "readings are due before delivery ends" in refusal(market, 1)


def test_a_colluding_quorum_is_found_out_afterwards(market):
    result = proposed_result(market)
    honest = market.operator.propose(1).outcome
    received = {payment.account: payment.amount for payment in honest.payments}
    received[market.address("ann")] -= 7
    received[market.address("bob")] += 7
    paid = Outcome.of(1, honest.transcript, honest.result_hash, result.statements_root, received)
    signatures = [paid.attest(auditor.key, market.domain) for auditor in market.parties.auditors]
    market.market.pay(market.key, paid, signatures)
    said = refusal(market, 1)
    assert f"{market.address('ann')} was paid" in said
    assert f"{market.address('bob')} was paid" in said


class Showing:
    def __init__(self, store, kinds):
        self.store, self.kinds = store, kinds

    def fetch(self, record):
        if kind_of(self.store, record) not in self.kinds:
            raise WithheldError(record, "it is withheld")
        return self.store.fetch(record)


def test_without_private_records_the_audit_says_what_it_could_not_check(market):
    market.finish(market.trade())
    audit = audit_market(market.market, Showing(market.directory.records, PUBLIC_KINDS))
    assert audit.ok
    assert audit.rounds[0].outcome is None
    assert "meter readings" in audit.unchecked[0]


def test_a_public_record_that_is_withheld_is_a_finding(market):
    market.finish(market.trade())
    for kind in ("terms", "schedule", "result"):
        audit = audit_market(
            market.market, Showing(market.directory.records, PUBLIC_KINDS - {kind})
        )
        assert [finding.difference for finding in audit.findings] == ["it is withheld"]
