"""``audit --receipt``: what each of a member's receipts proves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from phaseledger.node.audit.receipts import (
    RECEIPT_KINDS,
    AnyReceipt,
    receipt_fault,
    receipt_findings,
)
from phaseledger.node.chain import Phase
from phaseledger.node.formats.record_files import read_any_record, record_paths
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.rulebook2.receipts import MeterReceipt
from phaseledger.settlement.slots import iso_time


class Standing(StrEnum):
    """What a receipt proves."""

    HONOURED = "honoured"
    BROKEN = "broken"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Verdict:
    """The judgement of one receipt file."""

    file: Path
    round: int
    standing: Standing
    reason: str


def read_receipts(ledger: Ledger, paths: Iterable[Path]) -> dict[Path, AnyReceipt]:
    """A receipt that is not genuine is bad input, and no finding against anyone."""
    receipts = {path: read_any_record(RECEIPT_KINDS, path) for path in record_paths(paths)}
    for path, receipt in receipts.items():
        if fault := receipt_fault(ledger, receipt):
            raise InputError(
                f"the receipt proves nothing: {fault}",
                "Give it as the operator issued it, with the market that it is for.",
                Place(str(path)),
            )
    return receipts


def judge_receipts(
    ledger: Ledger, receipts: Mapping[Path, AnyReceipt], audit: Audit
) -> list[Verdict]:
    return [Verdict(path, *_verdict(ledger, receipt, audit)) for path, receipt in receipts.items()]


def _verdict(ledger: Ledger, receipt: AnyReceipt, audit: Audit) -> tuple[int, Standing, str]:
    if isinstance(receipt, Receipt):
        return receipt.acknowledgement.round, *_judge(ledger, receipt, audit)
    if isinstance(receipt, StandingReceipt):
        return _judge_standing(ledger, receipt, audit)
    return receipt.round, *_judge_by_findings(receipt, audit)


def _judge_standing(
    ledger: Ledger, receipt: StandingReceipt, audit: Audit
) -> tuple[int, Standing, str]:
    """It binds every round whose gate came after it."""
    taken, last = receipt.acknowledgement, None
    for history in (ledger.market.history(each.round) for each in audit.rounds):
        state = history.state
        if (
            history.book is None
            or state.phase is Phase.VOID
            or state.gate_closes_at <= taken.received_at
        ):
            continue
        try:
            proof, last = (
                next(receipt_findings(ledger, history, [receipt], True), None),
                state.round,
            )
        except RecordError as error:
            return (
                state.round,
                Standing.UNDECIDED,
                f"The operator's answer cannot be read: {error}.",
            )
        if proof:
            return state.round, Standing.BROKEN, f"In round {state.round}, {proof.difference}."
    if last is None:
        return taken.round, Standing.UNDECIDED, "No round since has a book."
    return last, Standing.HONOURED, f"The books up to round {last} keep to it."


def _judge_by_findings(receipt: MeterReceipt, audit: Audit) -> tuple[Standing, str]:
    """It is held against private records, so only a round that was recomputed answers it."""
    if proof := next((each for each in audit.findings if each.record == receipt.hash), None):
        return Standing.BROKEN, f"In round {proof.round}, {proof.difference}."
    since = [each for each in audit.rounds if each.round >= receipt.round]
    first = next((each for each in since if each.phase != Phase.VOID), None)
    if first is None or first.outcome is None:
        return Standing.UNDECIDED, f"No round from {receipt.round} on has been recomputed."
    return Standing.HONOURED, f"Round {first.round} keeps to it."


def _judge(ledger: Ledger, receipt: Receipt, audit: Audit) -> tuple[Standing, str]:
    promise = receipt.acknowledgement
    round, history = promise.round, ledger.market.history(promise.round)
    if not (audited := [each for each in audit.rounds if each.round == round]):
        return Standing.UNDECIDED, f"It is for round {round}, which was not audited."
    if history.state.phase is Phase.VOID:
        return Standing.UNDECIDED, f"Round {round} is void, and moved no money."
    if history.book is None:
        return Standing.UNDECIDED, f"Round {round} has no book yet."
    try:
        proof = next(receipt_findings(ledger, history, [receipt], final=True), None)
    except RecordError as error:
        return Standing.UNDECIDED, f"The operator's answer cannot be read: {error}."
    if proof is None:
        return Standing.HONOURED, "The round has this message, or a later word of its member."
    if proof not in audited[0].findings and receipt.offer and history.offers is None:
        return Standing.UNDECIDED, f"The offers of round {round} are not posted yet."
    return Standing.BROKEN, (
        f"The operator {promise.signer(ledger.market.domain)} signed at "
        f"{iso_time(promise.received_at)} that it took {promise.message_hash}, so "
        f"{proof.difference.replace('a receipt', 'this receipt', 1)}."
    )
