"""A node whose postings are mined again, later than the block at which it took the deposits."""

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain import Phase, RpcChain
from phaseledger.node.simulation.parties import SimulatedParties
from tests.support.anvil import anvil
from tests.support.nodes import operator_node
from tests.support.street import Street


@pytest.fixture
def street(tmp_path):
    parties = SimulatedParties.of(1)
    with (
        anvil() as url,
        RpcChain(url) as chain,
        parties.new_market(tmp_path, chain, url) as directory,
    ):
        yield Street(directory, parties, 20, 1000)


def judge(street, scheduler, round):
    """Two honest auditors give their verdicts. Returns their findings."""
    result = scheduler.proposed(round)
    audit = audit_round(street.ledger, round, result)
    findings = [str(finding) for finding in audit.findings]
    for auditor in street.parties.auditors[:2]:
        scheduler.take_verdict(
            Verdict.refusal(round, result, findings, auditor.key, street.domain)
            if findings
            else Verdict.approval(audit.outcome, auditor.key, street.domain)
        )
    return findings


def test_a_proposal_that_a_reorganisation_made_stale_is_made_again_and_paid(street):
    chain, round = street.market.chain, street.trade()
    street.close(round)
    for reading in street.readings(round).values():
        street.intake.accept_reading(reading)
    chain.wait_until(street.ledger.terms(round).readings_due_at)
    with operator_node(street) as served:
        scheduler, fork = served.node.scheduler, chain.request("evm_snapshot")
        scheduler.tick()
        stale = scheduler.proposed(round)
        chain.request("evm_revert", fork)
        chain.request("anvil_mine", 3)
        chain.head(fresh=True)
        street.operator.post_readings(round, street.warnings.append)
        assert scheduler.proposed(round) == stale
        [finding] = judge(street, scheduler, round)
        assert "it takes deposits at block" in finding
        scheduler.tick()
        assert scheduler.proposed(round) != stale
        assert judge(street, scheduler, round) == []
        scheduler.tick()
    assert street.market.round(round).phase is Phase.SETTLED
    assert street.audit().ok
