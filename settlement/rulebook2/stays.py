"""Stays in shared bays: an account's mandate, and the reading of a stay's part in one round."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import gt
from typing import ClassVar, NamedTuple, Self

from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.messages import MAX_COUNTER, Signable, Signed, check_header
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.garage import Bay, Garage, SentLimits, allowed_wh
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.signing import UNSIGNED, Message, Struct
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Amount, Hash, cost_of, kilo

DAY_SECONDS = 86_400
MAX_CAP = 2**128 - 1


@dataclass(frozen=True)
class Mandate(Signable):
    """An account's consent to be billed for its stays in the site's bays.

    ``cap_per_day`` is in base units, for a UTC day's energy at the posted prices. A mandate
    replaces those with a lower nonce from when the operator takes it, so a cap of zero revokes.
    """

    KIND: ClassVar[str] = "mandate"
    STRUCT: ClassVar[Struct] = Struct(
        "Mandate(address member,uint128 capPerDay,uint32 validFrom,uint32 validUntil,uint32 nonce)"
    )

    member: Address
    cap_per_day: Amount
    valid_from: int = 0
    valid_until: int = MAX_COUNTER
    nonce: int = 0

    def __post_init__(self) -> None:
        check_header(
            self.member, valid_from=self.valid_from, valid_until=self.valid_until, nonce=self.nonce
        )
        if not 0 <= self.cap_per_day <= MAX_CAP:
            raise InputError("the cap is out of range", "Give 0 or more.", Place(column="cap"))

    @classmethod
    def at(cls, now: int, member: Address, cap_per_day: int, valid_until: int, nonce: int) -> Self:
        """One that covers a stay which has just begun, and no earlier day's."""
        return cls(member, cap_per_day, max(0, now - DAY_SECONDS), valid_until, nonce)

    def message(self) -> Message:
        return {
            "member": self.member,
            "capPerDay": self.cap_per_day,
            "validFrom": self.valid_from,
            "validUntil": self.valid_until,
            "nonce": self.nonce,
        }

    def covers(self, moment: int) -> bool:
        return self.valid_from <= moment < self.valid_until

    def covers_part(self, part: "BayReading") -> bool:
        """A stay's part is billed whole, so it is enough to be valid at some time of it."""
        return max(self.valid_from, part.start) < min(self.valid_until, part.end)


@dataclass(frozen=True)
class BayReading(Signed):
    """What a stay drew and gave from ``start`` to ``end``, in each slot of one round.

    It is the operator's word, unless ``signed_values`` has the charger's own OCMF. With
    ``estimated`` it comes from the limits that were sent. ``waived_wh`` is the import that the
    mandate does not cover, which the CSO bears; it is empty if there is none.
    """

    KIND: ClassVar[str] = "bay-reading"
    STRUCT: ClassVar[Struct] = Struct("BayReading(uint32 round,bytes32 readingHash)")

    member: Address
    bay: str
    stay: str
    start: int
    end: int
    import_wh: tuple[int, ...]
    export_wh: tuple[int, ...]
    estimated: bool = False
    signed_values: tuple[str, ...] = ()
    mandate: Mandate | None = None
    waived_wh: tuple[int, ...] = ()
    salt: Hash = ZERO_HASH

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, start=self.start, end=self.end)

    def message(self) -> Message:
        return {"round": self.round, "readingHash": self.link}

    @property
    def link(self) -> Hash:
        """The record's hash without its signature."""
        return record_hash(replace(self, signature=UNSIGNED))

    @property
    def charged_wh(self) -> tuple[int, ...]:
        """The import that the account pays for."""
        if not self.waived_wh:
            return self.import_wh
        return tuple(wh - off for wh, off in zip(self.import_wh, self.waived_wh, strict=True))

    def costs_by_day(self, terms: Terms2, first_day: int) -> Counter[int]:
        """What counts against the cap. Days before ``first_day`` count as that one."""
        costs: Counter[int] = Counter()
        for slot, flows_wh in enumerate(zip(self.charged_wh, self.export_wh, strict=True)):
            if any(flows_wh):
                costs[day_of(terms, slot, first_day)] += capped_cost(terms, slot, *flows_wh)
        return costs


class Sample(NamedTuple):
    """A bay's registers at one moment."""

    time: int
    import_wh: int
    export_wh: int = 0


def stay_reading(
    terms: Terms, member: Address, bay: str, stay: str, samples: Sequence[Sample]
) -> BayReading | None:
    """A stay's part in a round, or None if it has none. ``samples`` run from its start on.

    Registers are read off a straight line between samples, so the parts in all rounds sum to the
    last sample less the first. For that, give each round the samples on both sides of its ends.
    """
    if any(b.time < a.time or b[1] < a[1] or b[2] < a[2] for a, b in pairwise(samples)):
        raise InputError(f"the samples of stay {stay!r} run backwards")
    if not samples:
        return None
    slots, first, times = terms.site.slots, samples[0], [sample.time for sample in samples]
    start, end = max(first.time, slots.start), min(max(times[-1], first.time + 1), slots.end)
    if start >= end:
        return None

    def register(column: int, moment: int) -> int:
        if moment <= first.time or (after := bisect_right(times, moment)) == len(samples):
            return (first if moment <= first.time else samples[-1])[column]
        low, high = samples[after - 1], samples[after]
        rise = (high[column] - low[column]) * (moment - low.time) // (high.time - low.time)
        return low[column] + rise

    edges = [slots.start_of(slot) for slot in range(slots.count + 1)]
    drawn, given = (
        tuple(b - a for a, b in pairwise(register(column, edge) for edge in edges))
        for column in (1, 2)
    )
    return BayReading(terms.round, member, bay, stay, start, end, drawn, given)


def estimated_reading(
    terms: Terms2, limits: SentLimits, member: Address, bay: str, stay: str, start: int, end: int
) -> BayReading:
    """For a silent charger: what the limits allowed during the stay. A reading replaces it."""
    if terms.garage is None or bay not in terms.garage.by_id:
        raise InputError(f"round {terms.round} has no bay {bay!r}")
    slots = terms.site.slots
    start, end = max(start, slots.start), min(end, slots.end)
    drawn = allowed_wh(limits, terms.garage, slots, bay, start, end)
    nothing = (0,) * slots.count
    return BayReading(terms.round, member, bay, stay, start, end, drawn, nothing, estimated=True)


def figure_faults(reading: BayReading, garage: Garage, bay: Bay, slots: Slots) -> Iterator[str]:
    """What no stay in this bay can have done. Only the first fault means anything."""
    if not slots.start <= reading.start < reading.end <= slots.end:
        yield f"wrong period: the stay's part is not within round {reading.round}"
    waived_wh = reading.waived_wh or (0,) * slots.count
    if {len(reading.import_wh), len(reading.export_wh), len(waived_wh)} != {slots.count}:
        yield f"wrong length: it needs a value for each of {slots.count} slots"
    most_wh = garage.most_wh(bay, slots.seconds)
    for slot, flows_wh in enumerate(zip(reading.import_wh, reading.export_wh, strict=True)):
        if min(flows_wh) < 0 or not 0 <= waived_wh[slot] <= flows_wh[0]:
            yield f"malformed: slot {slot} has negative energy"
        there = reading.start < slots.start_of(slot + 1) and slots.start_of(slot) < reading.end
        if any(flows_wh) and not there:
            yield f"wrong period: slot {slot} has energy, and is outside the stay"
        for wh, most in zip(flows_wh, most_wh, strict=True):
            if wh > most:
                yield (
                    f"beyond the rating: slot {slot} has {kilo(wh)} kWh, and bay {bay.id!r} "
                    f"carries at most {kilo(most)} kWh"
                )


def estimate_faults(
    reading: BayReading, limits: SentLimits | None, garage: Garage, slots: Slots
) -> Iterator[str]:
    if limits is None or limits.round != reading.round:
        yield "unfounded estimate: its round's limits are not posted with it"
        return
    most_wh = allowed_wh(limits, garage, slots, reading.bay, reading.start, reading.end)
    if any(reading.export_wh) or any(map(gt, reading.import_wh, most_wh)):
        yield "unfounded estimate: it is more than the limits allowed, or has export"


def takes_back(new: BayReading, old: BayReading, terms: Terms2) -> bool:
    """Whether the old one's account would lose any export, or import at a negative price."""

    def earning_wh(part: BayReading) -> list[int]:
        slots = zip(part.charged_wh, terms.posted_micro[Side.BUY], strict=True)
        energy_wh = [*part.export_wh, *(wh for wh, price in slots if price < 0)]
        return [0 if part.estimated or part.member != old.member else wh for wh in energy_wh]

    return any(map(gt, earning_wh(old), earning_wh(new)))


def day_of(terms: Terms, slot: int, first_day: int) -> int:
    return max(first_day, terms.site.slots.start_of(slot) // DAY_SECONDS)


def capped_cost(terms: Terms2, slot: int, import_wh: int, export_wh: int = 0) -> int:
    """The most that this energy can cost. Export costs money at a negative price."""
    return sum(
        cost_of(wh, max(0, side.sign * terms.posted_micro[side][slot]), terms.token_decimals)
        for side, wh in ((Side.BUY, import_wh), (Side.SELL, export_wh))
    )
