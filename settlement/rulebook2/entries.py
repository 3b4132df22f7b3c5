"""What rounds post about meters, and which of a round's readings stand as a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from phaseledger.settlement.balancing.effects import MeasuredEffects
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class SetAside:
    """The operator's word that a reading of this round does not count, and why.

    ``reading`` is that reading's ``link``. One that was billed stands until another replaces it.
    """

    KIND: ClassVar[str] = "set-aside"

    round: int
    member: Address
    reading: Hash
    reason: str
    salt: Hash = ZERO_HASH


AnyReading = Reading | BayReading
Entry = Reading | BayReading | SetAside


class Past(Protocol):
    """The rounds up to the one that is being billed, as the chain and the records tell them."""

    def public(self, round: int) -> PublicEvidence:
        """A void round's has no book and no schedule."""

    def batches(self, round: int, member: Address | None = None) -> Sequence[Sequence[Entry]]:
        """What each paid round posted about this one's hours, of one member or all.

        The first batch is the round's own, and is empty unless it was paid.
        """

    def sharing_hours(self, round: int) -> Sequence[int]:
        """The other real rounds with any of a real round's hours."""

    def rounds_within(self, start: int, end: int) -> Sequence[int]:
        """The rounds whose period has any of this time."""

    def later_keys(self, round: int, member: Address) -> Sequence[MeterKey | None]:
        """The member's meter keys in later rounds, up to the first that opened after its period."""

    def why_unbillable(self, round: int) -> str | None:
        """Why no reading can count for this round, such as a void one that was opened again."""


@dataclass(frozen=True)
class MeterEvidence2(MeterEvidence):
    """The private part of a round under rulebook 2.

    ``entries`` are all that it posted, about its own hours and earlier ones. Of those, ``readings``
    repeats each account's own meter for this round, and ``late`` those for rulebook 1's rounds.
    """

    entries: Sequence[Entry]
    limits: SentLimits | None
    past: Past
    effects: MeasuredEffects | None = None


@dataclass(frozen=True)
class Standing:
    """A round's readings. ``first`` are those that were metered when it was billed.

    ``timely`` are the same after any corrections, and ``late`` are all others and the estimates.
    """

    first: tuple[AnyReading, ...]
    timely: tuple[AnyReading, ...]
    late: tuple[AnyReading, ...]
    replaced: tuple[AnyReading, ...]

    @classmethod
    def after(cls, batches: Sequence[Sequence[Entry]]) -> "Standing":
        own, *later = batches or [()]
        first = tuple(reading for reading in readings_in(own) if not is_estimate(reading))
        timely, late = list(first), [r for r in readings_in(own) if is_estimate(r)]
        replaced = []
        for batch in later:
            timely, corrected = _without_set_aside(timely, batch)
            late, gone = _without_set_aside(late, batch)
            replaced += corrected + gone
            for reading in readings_in(batch):
                corrects = any(clash(reading, each) for each in corrected)
                (timely if corrects and not is_estimate(reading) else late).append(reading)
        return cls(first, tuple(timely), tuple(late), tuple(replaced))

    @property
    def readings(self) -> tuple[AnyReading, ...]:
        return self.timely + self.late


def readings_in(entries: Iterable[Entry]) -> list[AnyReading]:
    return [entry for entry in entries if not isinstance(entry, SetAside)]


def is_estimate(reading: AnyReading) -> bool:
    return isinstance(reading, BayReading) and reading.estimated


def clash(one: AnyReading, other: AnyReading) -> bool:
    """Whether both are one meter's word, or one bay's, for some of the same time."""
    if isinstance(one, BayReading) and isinstance(other, BayReading):
        return one.bay == other.bay and one.start < other.end and other.start < one.end
    if isinstance(one, Reading) and isinstance(other, Reading):
        overlap = one.slots.start < other.slots.end and other.slots.start < one.slots.end
        return overlap and (one.member, one.meter) == (other.member, other.meter)
    return False


def _without_set_aside(
    readings: list[AnyReading], batch: Sequence[Entry]
) -> tuple[list[AnyReading], list[AnyReading]]:
    named = {(entry.member, entry.reading) for entry in batch if isinstance(entry, SetAside)}
    members = {member for member, _ in named}
    gone = [r for r in readings if r.member in members and (r.member, r.link) in named]
    return [reading for reading in readings if reading not in gone], gone
