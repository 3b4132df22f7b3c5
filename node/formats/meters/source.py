"""What each format's reader is given, and what it gives back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from phaseledger.node.formats.meters.rating import Rating
from phaseledger.node.formats.meters.remarks import Remark, Remarks
from phaseledger.node.formats.options import NO_OPTIONS, ReadOptions
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.registers import Integers

_LINES_A_FILE = 2**34  # No file within the size limit has more.
_MOST_NAMES = 20


@dataclass(frozen=True)
class MeterOptions:
    """What a user can say about a meter's files that they do not say themselves."""

    reading: ReadOptions = NO_OPTIONS
    interval_s: int | None = None
    from_registers: bool = False
    connector: int | None = None
    public_key: str | None = None
    meters: tuple[str, ...] = ()  # the names of the meter to read, which may have several
    rating_w: float | None = None


@dataclass
class ReadContext:
    """One pass over a meter's files, and what it has noticed so far.

    An origin is a file and a line in one integer, so that arrays can carry it.
    """

    paths: Sequence[Path]
    options: MeterOptions
    sort_on_disk: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    samples: int = 0
    meter: str | None = None
    public_key: str | None = None
    own_registers_wh: tuple[float, float] | None = None
    rating: Rating = field(default_factory=lambda: Rating(inf, inf))
    registers_held: bool = False  # whether the reader has held them against the rating itself
    least_interval_s: int = 0
    names_seen: dict[str, None] = field(default_factory=dict)
    _name_by_kind: dict[str, str] = field(default_factory=dict)

    def files(self) -> Iterable[tuple[Path, int]]:
        """Each file with the origin to which its line numbers are added."""
        return ((path, index * _LINES_A_FILE) for index, path in enumerate(self.paths))

    def place(self, origin: int) -> Place:
        index, line = divmod(int(origin), _LINES_A_FILE)
        return Place(str(self.paths[index]), line or None)

    def error(self, origin: int, problem: str, mend: str = "") -> InputError:
        return InputError(problem, mend, self.place(origin))

    def remark(self, remark: Remark, origin: int, count: int = 1) -> None:
        if remark in self.remarks.counts:  # Only the first needs its place.
            self.remarks.counts[remark] += count
        else:
            self.remarks.add(remark, self.place(origin), count)

    def remark_where(self, remark: Remark, origins: Integers, mask: ArrayLike) -> None:
        if count := int(np.count_nonzero(mask)):
            self.remark(remark, origins[np.argmax(mask)], count)

    def is_wanted(self, name: str) -> bool:
        return any(name.casefold() == wanted.casefold() for wanted in self.options.meters)

    def takes(self, origin: int, name: str, *also: str, kind: str = "meter") -> bool:
        """Whether what a meter of this name sent is to be read. ``also`` are its other names.

        Without --meter, a second name of one ``kind`` is refused.
        """
        if not self.options.meters:
            if name and (before := self._name_by_kind.setdefault(kind, name)) != name:
                raise self.several_meters("meters", [before, name], origin)
            self.meter = self.meter or name or None
            return True
        if name and len(self.names_seen) < _MOST_NAMES:
            self.names_seen[name] = None
        if is_wanted := any(map(self.is_wanted, (name, *also))):
            self.meter = self.meter or name or self.options.meters[0]
        self.remark(Remark.OTHER_METER, origin, not is_wanted)
        return is_wanted

    def several_meters(self, what: str, names: Sequence[str], origin: int) -> InputError:
        shown = ", ".join(repr(name[:60]) for name in names[:_MOST_NAMES])
        return self.error(
            origin,
            f"swapped meter, or several {what} in one run: {shown}",
            "Give the files of one meter at a time, or choose with --meter NAME. "
            "If they are names of one meter, give --meter for each.",
        )


class Basis(StrEnum):
    """What the energy is worked out from."""

    PHASORS = "phasors"
    PHASE_POWERS = "power of each phase"
    PHASE_ENERGIES = "energy of each phase"
    REGISTERS = "total registers"
    SHARED_REGISTERS = "total registers, shared out by the power of each phase"
    TOTAL_POWER = "total power"

    @property
    def from_registers(self) -> bool:
        return self in (Basis.REGISTERS, Basis.SHARED_REGISTERS)

    @property
    def phases_metered(self) -> bool:
        return self not in (Basis.REGISTERS, Basis.TOTAL_POWER)


@dataclass(frozen=True)
class Windows:
    """Measuring windows in time order, none overlapping, with their sorted flows in microjoules.

    ``unbalance_j`` is the energy of |P-| + |P0| in all of them.
    """

    starts: Integers
    seconds: Integers
    flows_uj: Integers
    unbalance_j: float = 0.0


@dataclass(frozen=True)
class Source:
    """What a reader makes of one meter's files."""

    basis: Basis
    grade: Grade
    windows: Iterable[Windows]
