"""The files that take a server's place: what members, meters and auditors hand in, and get back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from phaseledger.node.cli.output import note
from phaseledger.node.formats.members import Names
from phaseledger.node.formats.record_files import (
    Attestation,
    Envelope,
    read_any_record,
    read_record,
    record_paths,
    write_once,
    write_record,
)
from phaseledger.node.reports.spreadsheet import csv_text
from phaseledger.node.rounds.inbox import MeterRecord, RejectedError, Sendable
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.proofs import prove_statements
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import SignedOffer
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, kilo

Messages = Mapping[Path, Sendable | Enrolment]

_SETTLING_KINDS = (Reading, OfferReading, ConverterReading, Attestation)


@dataclass(frozen=True)
class Refusal:
    """A file that was left out. One member's fault never holds up a round."""

    file: Path
    reason: str
    sentence: str


def read_messages(paths: Iterable[Path]) -> Messages:
    """In the order of their nonces, whatever the files are called."""
    messages = {path: read_record(Envelope, path).message for path in record_paths(paths)}

    def place(path: Path) -> tuple[int, int]:
        message = messages[path]
        return message.round, message.number if isinstance(message, SignedOffer) else message.nonce

    return {path: messages[path] for path in sorted(messages, key=place)}


def read_for_settling(
    paths: Iterable[Path],
) -> tuple[dict[Path, MeterRecord], dict[Path, Attestation]]:
    records = {path: read_any_record(_SETTLING_KINDS, path) for path in record_paths(paths)}
    signatures = {path: r for path, r in records.items() if isinstance(r, Attestation)}
    return {path: r for path, r in records.items() if path not in signatures}, signatures


def take_messages(intake: Intake, messages: Messages) -> tuple[list[Receipt], list[Refusal]]:
    answers = dict(zip(messages, intake.accept_any(list(messages.values())), strict=True))
    return (
        [answer for answer in answers.values() if isinstance(answer, Receipt)],
        [_left_out(p, a.reason, a) for p, a in answers.items() if isinstance(a, RejectedError)],
    )


def take_readings(
    intake: Intake, readings: Mapping[Path, MeterRecord], folder: Path | None
) -> list[Refusal]:
    """Receipts go to ``folder``, as ``ROUND-MEMBER-reading-HASH.json``."""
    refusals = []
    for path, reading in readings.items():
        try:
            if (receipt := intake.accept_reading(reading)) and folder:
                name = f"{reading.round}-{reading.member}-reading-{receipt.hash[2:12]}.json"
                write_record(folder / name, receipt)
        except RejectedError as rejection:
            refusals.append(_left_out(path, rejection.reason, rejection))
    return refusals


def take_signatures(
    operator: Operator, round: int, signatures: Mapping[Path, Attestation]
) -> list[Refusal]:
    refusals = []
    for path, attestation in signatures.items():
        try:
            operator.add_signature(round, attestation.signature)
        except RefusedError as error:
            refusals.append(_left_out(path, "signature", error))
    return refusals


def write_receipts(folder: Path, receipts: Iterable[Receipt]) -> None:
    """``ROUND-MEMBER-KIND-NONCE.json``, each for its member alone until the gate closes."""
    for receipt in receipts:
        if message := receipt.subject:
            number = message.number if isinstance(message, SignedOffer) else message.nonce
            name = f"{message.round}-{message.member}-{message.STRUCT.name.lower()}-{number}.json"
            write_record(folder / name, receipt)


def write_statements(folder: Path, ledger: Ledger, round: int) -> None:
    """``ROUND-ACCOUNT.json``, each for its account alone."""
    for proven in prove_statements(ledger, round):
        write_record(folder / f"{round}-{proven.statement.account}.json", proven)


def write_schedule(path: Path, public: PublicEvidence, names: Names) -> None:
    """What the chargers follow: a row for each vehicle and slot in which energy flows."""
    slots, zone = public.terms.site.slots, ZoneInfo(public.terms.timezone)
    rows = (
        (
            *(member, names.get(Address(member)), public.bids[Address(member)].side, planned.phase),
            *(iso_time(slots.start_of(slot), zone), kilo(energy_wh)),
        )
        for member, planned in sorted(
            public.schedule.assignments.items() if public.schedules else ()
        )
        for slot, energy_wh in enumerate(planned.energy_wh)
        if energy_wh
    )
    write_once(path, csv_text(("id", "name", "side", "phase", "time", "energy_kwh"), rows).encode())


def _left_out(path: Path, reason: str, error: RefusedError) -> Refusal:
    note(f"warning: {path} is left out: {error}")
    return Refusal(path, reason, str(error))
