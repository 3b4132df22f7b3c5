"""What each format's reader is given, and what it gives back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from phaseledger.node.formats.meters.remarks import Remark, Remarks
from phaseledger.node.formats.options import NO_OPTIONS, ReadOptions
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.registers import Integers

_LINES_A_FILE = 2**34  # No file within the size limit has more.


@dataclass(frozen=True)
class MeterOptions:
    """What a user can say about a meter's files that they do not say themselves."""

    reading: ReadOptions = NO_OPTIONS
    interval_s: int | None = None
    from_registers: bool = False
    connector: int | None = None
    public_key: str | None = None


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

    def identify(self, meter: str, origin: int) -> None:
        if self.meter not in (None, meter):
            raise self.error(
                origin,
                f"swapped meter: this is {meter[:60]!r}, and before it was {self.meter!r:.62}",
                "Give the files of one meter at a time.",
            )
        self.meter = meter


class Basis(StrEnum):
    """What the energy is worked out from."""

    PHASORS = "phasors"
    PHASE_POWERS = "power of each phase"
    PHASE_ENERGIES = "energy of each phase"
    REGISTERS = "total registers"
    TOTAL_POWER = "total power"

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
