"""Auditors whose keys the operator holds. They catch a faulty node, and never a dishonest one."""

from collections.abc import Sequence

from phaseledger.node.audit.judging import verdict_on
from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.rounds.voiding import add_vote, votes_for
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.signing import Key


def audit_in_house(node: Node, keys: Sequence[Key]) -> None:
    """Judge each proposed result, for those of ``keys`` that are on its panel. Never raises."""

    def judge(round: int) -> None:
        if (result := node.scheduler.proposed(round)) is None:
            return
        verdicts, panel = node.scheduler.verdicts, node.market.round(round).panel
        heard = {
            each.auditor
            for each in verdicts.all(round, panel.auditors)
            if each.result_hash == result
        }
        if awaited := [key for key in keys if key.address in set(panel.auditors) - heard]:
            audit = audit_round(node.ledger, round, result)
            for key in awaited:
                if verdict := verdict_on(node.ledger, audit, result, key):
                    node.scheduler.take_verdict(verdict)

    def vote(round: int) -> None:
        """They are the operator's own keys, so they agree whenever it has to void a round."""
        market, state = node.market, node.directory.state
        unheard = set(market.round(round).panel.auditors) - votes_for(state, round).keys()
        for key in (key for key in keys if key.address in unheard):
            add_vote(market, state, Voiding(round).signed_by(key, market.domain))

    def judge_first() -> None:
        for round in node.ledger.running()[:1]:  # Rounds are paid in their order.
            judge(round)
        for round in node.ledger.running() if node.market.version > 1 else ():
            vote(round)

    node.faults.attempt("auditing in house", None, judge_first)
