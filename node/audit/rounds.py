"""The audit of one round and of a whole market."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from phaseledger.node.audit import billing, postings
from phaseledger.node.audit.receipts import AnyReceipt, meter_receipt_findings, receipt_findings
from phaseledger.node.chain import Market, Phase, RoundHistory
from phaseledger.node.rounds.findings import Audit, Finding, RoundAudit
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.services import SERVICES
from phaseledger.node.store.directory import open_market
from phaseledger.node.store.records import (
    RecordError,
    RecordSource,
    RecordStore,
    WithheldError,
    checked_bytes,
    load,
)
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import PublicEvidence, Result
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.statements import UnpayableError
from phaseledger.settlement.units import Hash

_PRIVATE = (
    "meter readings, converter dispatch, statements and the amounts paid, whose records are for "
    "their owners and the auditors"
)


@dataclass
class _Progress:
    findings: list[Finding] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fails(self, findings: Iterable[Finding]) -> bool:
        """Add findings, and say whether there are any so far."""
        self.findings += findings
        return bool(self.findings)


def audit_directory(path: Path | str, rpc: str | None = None) -> Audit:
    """Audit the market of a directory. It changes nothing, and works beside a running node."""
    with open_market(Path(path), rpc, read_only=True) as directory:
        return audit_market(directory.market, directory.records)


def audit_market(
    market: Market, records: RecordSource, receipts: Sequence[AnyReceipt] = ()
) -> Audit:
    """Every round, as far as it has come. In a store on disk, every file's hash is checked too."""
    ledger = Ledger(market, records)
    rounds = tuple(audit_round(ledger, number, receipts=receipts) for number in ledger.rounds())
    findings = [finding for each in rounds for finding in each.findings]
    if isinstance(records, RecordStore):
        named = {finding.record for finding in findings}
        findings += [each for each in _damaged(market, records) if each.record not in named]
    return Audit(rounds, tuple(findings))


def audit_round(
    ledger: Ledger, round: int, proposed: Hash | None = None, receipts: Sequence[AnyReceipt] = ()
) -> RoundAudit:
    """Recompute a round against the result that was paid, or else the ``proposed`` one."""
    history, progress = ledger.market.history(round), _Progress()
    result = history.outcome.result_hash if history.outcome else proposed
    outcome = None
    try:
        if history.state.phase is Phase.VOID:
            progress.notes.append("it is void, and moved no money")
        elif (public := _check_public(ledger, history, progress, result, receipts)) and result:
            outcome = _check_result(ledger, history, progress, public, result, receipts)
    except RecordError as error:
        progress.findings.append(Finding(round, error.record, error.problem))
    return RoundAudit(
        round,
        history.state.phase,
        tuple(progress.findings),
        tuple(progress.unchecked),
        tuple(progress.notes),
        outcome,
    )


def _check_public(
    ledger: Ledger,
    history: RoundHistory,
    progress: _Progress,
    result: Hash | None,
    receipts: Sequence[AnyReceipt],
) -> PublicEvidence | None:
    """Each stage rests on those before, so the first that fails ends the check."""
    if progress.fails(postings.terms_findings(ledger, history)):
        return None
    if history.book is None:
        if root := history.book_root:
            unreadable = "the book cannot be read from the transactions that posted it"
            progress.fails([Finding(history.state.round, root, unreadable)])
        elif result:
            progress.fails([Finding(history.state.round, result, "the round has no book")])
        return None
    public = ledger.public_evidence(history.state.round, history)
    if ledger.missed_auction(history) and history.book:
        progress.notes.append("it had no auction, and is billed at the posted prices")
    progress.fails(receipt_findings(ledger, history, receipts, final=result is not None))
    if (
        progress.fails(postings.book_findings(ledger, history, public))
        or progress.fails(postings.schedule_findings(ledger, history, public))
        or progress.fails(f for s in SERVICES for f in s.public_findings(ledger, history, public))
    ):
        return None
    return public


def _check_result(
    ledger: Ledger,
    history: RoundHistory,
    progress: _Progress,
    public: PublicEvidence,
    record: Hash,
    receipts: Sequence[AnyReceipt],
) -> Outcome | None:
    result = load(ledger.records, Result, record)
    if progress.fails(billing.result_findings(ledger, history, public, result)):
        return None
    try:
        return _check_private(ledger, history, progress, public, result, receipts)
    except WithheldError:  # Anywhere else, a record that is withheld is a finding.
        progress.unchecked.append(_PRIVATE)
        return None


def _check_private(
    ledger: Ledger,
    history: RoundHistory,
    progress: _Progress,
    public: PublicEvidence,
    result: Result,
    receipts: Sequence[AnyReceipt],
) -> Outcome | None:
    round, record = history.state.round, record_hash(result)
    if progress.fails(billing.register_findings(ledger, history, progress.notes)):
        return None
    if progress.fails(meter_receipt_findings(ledger, history, receipts)):
        return None
    measured = ledger.meter_evidence(history)
    if progress.fails(
        f for s in SERVICES for f in s.private_findings(ledger, history, public, measured)
    ):
        return None
    try:
        due, differences = billing.recompute(ledger, public, measured, result)
        outcome = ledger.market.outcome_of(
            round, history.transcript, record, result.statements_root, due.received
        )
    except (InputError, UnpayableError) as error:
        progress.fails([Finding(round, record, f"the round cannot be paid: {error}")])
        return None
    if history.outcome:
        differences += billing.payment_findings(history.outcome, outcome, ledger.market.decimals)
    return None if progress.fails(differences) else outcome


def _damaged(market: Market, store: RecordStore) -> Iterator[Finding]:
    """Files that no longer match their names, each with its round where one is known."""
    for record in store.hashes():
        try:
            checked_bytes(store, record)
        except RecordError as error:
            yield Finding(_round_of(market, store, record), record, error.problem)


def _round_of(market: Market, store: RecordStore, record: Hash) -> int | None:
    for round in range(1, market.round_count() + 1):
        history = market.history(round)
        named = {history.state.terms_hash}
        named |= {entry.hash for entry in history.commitments}
        with suppress(RecordError):
            named |= {entry.hash for entry in Ledger(market, store).meter_hashes(history)}
        if history.outcome:
            named.add(history.outcome.result_hash)
            with suppress(RecordError):
                result = load(store, Result, history.outcome.result_hash)
                named |= {result.carry, *result.leaves}
        if record in named:
            return round
    return None
