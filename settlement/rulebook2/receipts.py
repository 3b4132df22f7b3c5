"""The operator's signed word that it took a reading or a mandate. Neither shows any figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.messages import Signed, check_header
from phaseledger.settlement.rulebook2.entries import Entry, Past, SetAside
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.signing import Message, Struct
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class ReadingReceipt(Signed):
    """The reading with this ``link`` will be billed or set aside in ``round``.

    If that round is void, the promise passes to the next that is paid.
    """

    KIND: ClassVar[str] = "reading-receipt"
    STRUCT: ClassVar[Struct] = Struct(
        "ReadingReceipt(uint32 round,address member,uint32 readingRound,bytes32 readingHash)"
    )

    member: Address
    reading_round: int
    reading: Hash

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, reading_round=self.reading_round)

    def message(self) -> Message:
        return {
            "round": self.round,
            "member": self.member,
            "readingRound": self.reading_round,
            "readingHash": self.reading,
        }

    def broken_by(self, entries: Sequence[Entry], past: Past) -> str | None:
        """What it proves against the entries of its round, or of a later one."""
        earlier = [e for batch in past.batches(self.reading_round, self.member) for e in batch]
        for entry in (*entries, *earlier):
            if entry.member == self.member:
                link = entry.reading if isinstance(entry, SetAside) else entry.link
                if link == self.reading:
                    return None
        return f"the reading of {self.member} for round {self.reading_round} was dropped"


@dataclass(frozen=True)
class MandateReceipt(Signed):
    """No stay that starts after ``received_at`` is billed under a mandate with a lower nonce.

    ``round`` was the newest then.
    """

    KIND: ClassVar[str] = "mandate-receipt"
    STRUCT: ClassVar[Struct] = Struct(
        "MandateReceipt(uint32 round,address member,uint32 nonce,uint32 receivedAt)"
    )

    member: Address
    nonce: int
    received_at: int

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, nonce=self.nonce, received_at=self.received_at)

    def message(self) -> Message:
        return {
            "round": self.round,
            "member": self.member,
            "nonce": self.nonce,
            "receivedAt": self.received_at,
        }

    def broken_by(self, entries: Sequence[Entry], past: Past) -> str | None:
        for entry in entries:
            if not (isinstance(entry, BayReading) and entry.member == self.member):
                continue
            replaced = entry.mandate is not None and entry.mandate.nonce < self.nonce
            if replaced and entry.start > self.received_at:
                return (
                    f"a stay of {self.member} is billed under a mandate that was replaced at "
                    f"{iso_time(self.received_at)}"
                )
        return None


MeterReceipt = ReadingReceipt | MandateReceipt
