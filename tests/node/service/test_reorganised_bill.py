"""A keeper whose postings are mined again, later than the block at which it took the deposits."""

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.auditor.verdicts import Verdict
from phaseledger.node.chain import Phase, RpcChain
from phaseledger.node.simulation.cast import Cast
from tests.node.service.nodes import operator_node
from tests.support.anvil import anvil
from tests.support.street import Street


@pytest.fixture
def street(tmp_path):
    cast = Cast.of(1)
    with anvil() as url, RpcChain(url) as chain, cast.new_market(tmp_path, chain, url) as directory:
        yield Street(directory, cast, 20, 1000)


def judge(street, keeper, round):
    """Two honest auditors give their verdicts. Returns their findings."""
    result = keeper.proposed(round)
    audit = audit_round(street.ledger, round, result)
    findings = [str(finding) for finding in audit.findings]
    for auditor in street.cast.auditors[:2]:
        keeper.take_verdict(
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
        keeper, fork = served.node.keeper, chain.request("evm_snapshot")
        keeper.tick()
        stale = keeper.proposed(round)
        chain.request("evm_revert", fork)
        chain.request("anvil_mine", 3)
        chain.head(fresh=True)
        street.operator.post_readings(round, street.warnings.append)
        assert keeper.proposed(round) == stale
        [finding] = judge(street, keeper, round)
        assert "it takes deposits at block" in finding
        keeper.tick()
        assert keeper.proposed(round) != stale
        assert judge(street, keeper, round) == []
        keeper.tick()
    assert street.market.round(round).phase is Phase.SETTLED
    assert street.audit().ok
