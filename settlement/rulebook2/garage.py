"""A site's bays and fuses, and the record of the current limits that were sent to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import ClassVar

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.units import SECONDS_PER_HOUR, Hash

# What a bay's meter may show of its nominal power: the voltage and the car may each be 10% over.
BAY_TOLERANCE_PERCENT = 120


@dataclass(frozen=True)
class Bay:
    """A connector. ``phases`` are the site's phases on its terminals L1, L2 and L3.

    ``signing_key`` is the public key with which its meter signs OCMF, if it does.
    """

    id: str
    phases: str
    max_a: int
    max_export_a: int = 0
    signing_key: str | None = None

    def __post_init__(self) -> None:
        if not (self.phases and len(set(self.phases) & set(PHASE_NAMES)) == len(self.phases)):
            raise InputError(f"bay {self.id!r} has unknown phases", 'Write them like "B" or "BCA".')
        if min(self.max_a, self.max_export_a) < 0:
            raise InputError(f"bay {self.id!r} has a negative rating", "Give it as a magnitude.")


@dataclass(frozen=True)
class Circuit:
    """A fuse, on each phase, that only these bays are behind."""

    id: str
    fuse_a: int
    bays: tuple[str, ...]


@dataclass(frozen=True)
class Garage:
    """The bays of a site. ``fuse_a`` is on each phase, base load included."""

    fuse_a: int
    voltage_v: int
    bays: tuple[Bay, ...]
    circuits: tuple[Circuit, ...] = ()

    def __post_init__(self) -> None:
        ids = {bay.id for bay in self.bays}
        if len(ids) != len(self.bays):
            raise InputError("two bays have one id", "Give each its own.")
        if min(self.fuse_a, self.voltage_v) < 1:
            raise InputError("the fuse or the voltage is not positive", "Give amperes and volts.")
        for circuit in self.circuits:
            if unknown := sorted(set(circuit.bays) - ids):
                raise InputError(f"circuit {circuit.id!r} names the unknown bay {unknown[0]!r}")

    @cached_property
    def by_id(self) -> dict[str, Bay]:
        return {bay.id: bay for bay in self.bays}

    def most_wh(self, bay: Bay, seconds: int) -> tuple[int, int]:
        """The most import and export that the bay's meter can show in this time."""
        per_ampere = self.voltage_v * len(bay.phases) * seconds * BAY_TOLERANCE_PERCENT
        drawn, given = (
            -(-amperes * per_ampere // (100 * SECONDS_PER_HOUR))
            for amperes in (bay.max_a, bay.max_export_a)
        )
        return drawn, given


@dataclass(frozen=True)
class LimitChange:
    """A bay's limit from this time on; a negative one discharges.

    ``phases`` are those that the car is known to use, if they are not all of the bay's.
    """

    time: int
    bay: str
    limit_a: int
    phases: str = ""


@dataclass(frozen=True)
class BaseLoad:
    """The site's other load on phases A, B and C from this time on, as the controller knew it."""

    time: int
    current_ma: tuple[int, int, int]


@dataclass(frozen=True)
class SentLimits:
    """The limits of one round, in order of time. Those from before its start stood when it began.

    It shows when each bay was in use, so it is private.
    """

    KIND: ClassVar[str] = "limits"

    round: int
    changes: tuple[LimitChange, ...]
    base_load: tuple[BaseLoad, ...] = ()
    salt: Hash = ZERO_HASH


def limit_faults(limits: SentLimits, garage: Garage, slots: Slots) -> list[str]:
    """The first moment at which a limit was raised beyond a rating or a fuse.

    Changes of one moment count together. Base load that rises later is no fault of the limits.
    """
    if fault := next(_form_faults(limits, garage, slots), None):
        return [fault]
    standing: dict[str, LimitChange] = {}
    loads, base_ma = list(reversed(limits.base_load)), (0, 0, 0)
    for time, changes in groupby(limits.changes, lambda change: change.time):
        while loads and loads[-1].time <= time:
            base_ma = loads.pop().current_ma
        raised = set()
        for change in changes:
            was, now = _drawn(standing.get(change.bay), garage), _drawn(change, garage)
            raised |= {(change.bay, *key) for key in now if now[key] > was.get(key, 0)}
            standing[change.bay] = change
        if faults := list(_fuse_faults(garage, standing, raised, base_ma, time >= slots.start)):
            return [f"at {iso_time(time)} {fault}" for fault in faults]
    return []


def allowed_wh(
    limits: SentLimits, garage: Garage, slots: Slots, bay: str, start: int, end: int
) -> tuple[int, ...]:
    """What the limits let a car draw in each slot, between two times. An estimate is no more."""
    changes = [change for change in limits.changes if change.bay == bay]
    joules = [0] * slots.count
    for change, following in zip(changes, [*changes[1:], None], strict=False):
        since = max(change.time, start, slots.start)
        until = min(following.time if following else end, end, slots.end)
        phases = len(change.phases or garage.by_id[bay].phases)
        while since < until:
            slot = (since - slots.start) // slots.seconds
            stop = min(until, slots.start_of(slot + 1))
            joules[slot] += max(0, change.limit_a) * garage.voltage_v * phases * (stop - since)
            since = stop
    return tuple(each // SECONDS_PER_HOUR for each in joules)


def _form_faults(limits: SentLimits, garage: Garage, slots: Slots) -> Iterator[str]:
    for series in (limits.changes, limits.base_load):
        times = [0, *(entry.time for entry in series), slots.end]
        if any(later < earlier for earlier, later in pairwise(times)):
            yield "its times are out of order, or after the round"
    for change in limits.changes:
        if (bay := garage.by_id.get(change.bay)) is None:
            yield f"it names the unknown bay {change.bay[:60]!r}"
        elif len(set(change.phases) & set(bay.phases)) != len(change.phases):
            yield f"it puts bay {bay.id!r} on phases that it is not wired to"
        elif not -bay.max_export_a <= change.limit_a <= bay.max_a:
            yield f"it gives bay {bay.id!r} {change.limit_a} A, which is beyond its rating"


def _drawn(change: LimitChange | None, garage: Garage) -> dict[tuple[str, int], int]:
    """Amperes by phase and direction."""
    if change is None or not change.limit_a:
        return {}
    sign, phases = 1 if change.limit_a > 0 else -1, change.phases or garage.by_id[change.bay].phases
    return {(phase, sign): abs(change.limit_a) for phase in phases}


def _fuse_faults(
    garage: Garage,
    standing: dict[str, LimitChange],
    raised: set[tuple[str, str, int]],
    base_ma: tuple[int, int, int],
    with_base_load: bool,
) -> Iterator[str]:
    if not raised:
        return
    drawn = {bay: _drawn(change, garage) for bay, change in standing.items()}
    main = Circuit("", garage.fuse_a, tuple(standing))
    for circuit in (main, *garage.circuits):
        behind = set(circuit.bays)
        for phase, sign in sorted({(phase, sign) for bay, phase, sign in raised if bay in behind}):
            total_ma = 1000 * sum(drawn.get(bay, {}).get((phase, sign), 0) for bay in behind)
            if circuit is main:
                other_ma = sign * base_ma[PHASE_NAMES.index(phase)]
                total_ma += other_ma if with_base_load else min(0, other_ma)
            if total_ma > 1000 * circuit.fuse_a:
                fuse = "the site's fuse" if circuit is main else f"the fuse of {circuit.id!r}"
                yield (
                    f"the limits put {total_ma / 1000:g} A on phase {phase}, over {fuse} of "
                    f"{circuit.fuse_a} A"
                )
