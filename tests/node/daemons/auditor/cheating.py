"""What a false operator does."""

import json
from dataclasses import replace

from phaseledger.node.rounds.billing import PROPOSAL, standing_proposal
from phaseledger.node.store.records import load
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.statements import Statement


def overcharge(directory, round, victim, gainer, amount=1_234_567):
    """Propose statements that move more from one account to another, with every hash in order."""
    records, honest = directory.records, standing_proposal(directory.state, round)
    result = load(records, Result, honest.outcome.result_hash)
    statements = {a: load(records, Statement, h) for a, h in result.statements.items()}
    for account, change in ((victim, -amount), (gainer, amount)):
        first, *rest = statements[account].lines
        lines = (replace(first, amount=first.amount + change), *rest)
        statements[account] = replace(statements[account], lines=lines)
    result = replace(result, statements={a: records.put(s) for a, s in statements.items()})
    received = {account: statement.total for account, statement in statements.items()}
    outcome = Outcome.of(
        round, honest.outcome.transcript, records.put(result), result.statements_root, received
    )
    directory.state.revise(round, PROPOSAL, json.dumps(to_plain(replace(honest, outcome=outcome))))
    return result.statements[victim]
