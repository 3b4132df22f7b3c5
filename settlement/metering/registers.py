"""Import and export registers under the three metrics, without rounding drift.

Each measuring window is rounded once, to whole microjoules, and sorted into five flows. From there
on sums are exact, and a register is its exact sum rounded to mWh, never a sum of rounded parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phaseledger.settlement.metering.metrics import Floats
from phaseledger.settlement.terms import Metric

UJ_PER_MWH = 3_600_000
# 200 MWh on a phase. Three phases of it still fit 64 bits.
MAX_WINDOW_J = 7.2e11

Integers = NDArray[np.int64]


class Flows(NamedTuple):
    """Energy sorted by direction, in microjoules unless said otherwise.

    ``circulating`` enters on one phase while it leaves on another. It is what the per-phase metric
    has more than the net one, in import and export alike, so the two agree to the last digit.
    """

    net_import: int = 0
    net_export: int = 0
    circulating: int = 0
    symmetrical_import: int = 0
    symmetrical_export: int = 0

    def plus(self, other: Sequence[int]) -> "Flows":
        return Flows._make(map(add, self, other))

    def rounded_mwh(self) -> "Flows":
        return Flows._make([(flow + UJ_PER_MWH // 2) // UJ_PER_MWH for flow in self])

    def under(self, metric: Metric) -> tuple[int, int]:
        """Import and export."""
        if metric is Metric.SYMMETRICAL:
            return self.symmetrical_import, self.symmetrical_export
        extra = self.circulating if metric is Metric.PER_PHASE else 0
        return self.net_import + extra, self.net_export + extra


@dataclass(frozen=True)
class Registers:
    """One metric's two cumulative registers, at each slot boundary."""

    import_mwh: tuple[int, ...]
    export_mwh: tuple[int, ...]

    def by_slot(self) -> list[tuple[int, int]]:
        """The mWh imported and exported in each slot."""
        return [
            (after[0] - before[0], after[1] - before[1])
            for before, after in pairwise(zip(self.import_mwh, self.export_mwh, strict=True))
        ]


def sort_windows(phase_j: Floats, positive_j: Floats | None) -> Integers:
    """Each window's ``Flows``, along a new first axis.

    ``phase_j`` has the energy of each phase that the meter tells apart, or one row for the total.
    Without ``positive_j``, the symmetrical flows are the net ones.
    """
    phases = _microjoules(phase_j)
    net = phases.sum(axis=0)
    positive = net if positive_j is None else _microjoules(positive_j)
    flows = np.empty((len(Flows._fields), *net.shape), dtype=np.int64)
    np.maximum(net, 0, out=flows[0])
    np.subtract(flows[0], net, out=flows[1])
    np.subtract(np.maximum(phases, 0).sum(axis=0), flows[0], out=flows[2])
    np.maximum(positive, 0, out=flows[3])
    np.subtract(flows[3], positive, out=flows[4])
    return flows


def summed(flows: Integers) -> Flows:
    """The exact sum of sorted windows, however large."""
    fits = int(flows.max(initial=0)) * flows.shape[1] < 2**63
    exact: Any = flows if fits else flows.astype(object)
    return Flows(*exact.sum(axis=1).tolist())


def run_registers(
    opening: Flows, slots: Sequence[Sequence[int]]
) -> tuple[dict[Metric, Registers], Flows]:
    """Registers that advance by each slot's flows, and what rounding left over at the end."""
    exact = list(accumulate(slots, Flows.plus, initial=opening))
    shown = [flows.rounded_mwh() for flows in exact]
    registers = {
        metric: Registers(*zip(*(flows.under(metric) for flows in shown), strict=True))
        for metric in Metric
    }
    return registers, exact[-1].plus([-mwh * UJ_PER_MWH for mwh in shown[-1]])


def _microjoules(joules: Floats) -> Integers:
    if not np.abs(joules).max(initial=0) <= MAX_WINDOW_J:
        raise ValueError("a window's energy is not finite, or is more than 200 MWh")
    return np.rint(joules * 1e6).astype(np.int64)
