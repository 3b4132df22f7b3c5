"""``audit --result`` and ``--sign``: an auditor's part in a market that has no server."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from phaseledger.node.audit.receipts import AnyReceipt
from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain import Market
from phaseledger.node.formats.record_files import Attestation, write_once, write_record
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.attestation import OUTCOME, Outcome
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash


def audit_proposal(ledger: Ledger, proposed: str, receipts: Sequence[AnyReceipt]) -> Audit:
    """The audit of the one round that a proposed result is for."""
    if not re.fullmatch("0x[0-9a-f]{64}", record := Hash(proposed.lower())):
        raise InputError(f"--result is {proposed[:70]!r}", "Give the hash that `settle` printed.")
    round = load(ledger.records, Result, record).round
    if (paid := ledger.outcome(round)) and paid.result_hash != record:
        raise RefusedError(f"round {round} was settled with another result, {paid.result_hash}.")
    audited = audit_round(ledger, round, record, receipts)
    return Audit((audited,), audited.findings)


def sign_proposal(market: Market, audit: Audit, auditor: Key, path: Path) -> Path | None:
    if (outcome := _to_sign(audit)) is None:
        return None
    if auditor.address not in market.round(outcome.round).panel.auditors:
        raise RefusedError(f"{auditor.address} is not an auditor of round {outcome.round}.")
    signature = outcome.attest(auditor, market.domain)
    write_record(path, Attestation(outcome.round, outcome.result_hash, signature))
    return path


def write_typed_data(market: Market, audit: Audit, path: Path) -> None:
    """For an auditor whose key is in a wallet."""
    if outcome := _to_sign(audit):
        typed_data = market.domain.typed_data(OUTCOME, outcome.message())
        write_once(path, json.dumps(typed_data, indent=2).encode() + b"\n")


def _to_sign(audit: Audit) -> Outcome | None:
    """Only an outcome that was recomputed in full, with no finding, is ever signed."""
    [audited] = audit.rounds
    if not (audited.findings or audited.outcome):
        reasons = "; ".join((*audited.notes, *audited.unchecked))
        raise RefusedError(
            f"round {audited.round} was not recomputed, so is not signed: {reasons}."
        )
    return None if audited.findings else audited.outcome
