"""Running sums of measuring windows, in memory that does not grow with their number."""

from itertools import pairwise

import numpy as np

from phaseledger.node.formats.meters.source import Windows
from phaseledger.settlement.metering.registers import Flows, summed
from phaseledger.settlement.slots import Slots

_CURVE_POINTS = 1000


class Tally:
    """The totals, a thinned curve of them, and with ``slots`` what had flowed by each boundary."""

    def __init__(self, slots: Slots | None = None) -> None:
        self.total = Flows()
        self.unbalance_j = 0.0
        self.start: int | None = None
        self.end = 0
        self.covered_s = 0
        self.curve: list[tuple[int, Flows]] = []
        self.split = self.outside = 0
        self._boundaries = [slots.start_of(n) for n in range(slots.count + 1)] if slots else []
        self._by_boundary: list[tuple[Flows, int]] = []
        self._count, self._stride = 0, 1

    def add(self, windows: Windows) -> None:
        if not len(windows.starts):
            return
        ends = windows.starts + windows.seconds
        if self.start is None:
            self.start = int(windows.starts[0])
            self.curve.append((self.start, self.total))
        self.end = int(ends[-1])
        for boundary in self._boundaries[len(self._by_boundary) :]:
            if boundary > windows.starts[-1] and boundary >= self.end:
                break
            self._by_boundary.append(self._before(boundary, windows))
        if self._boundaries:
            early = (windows.starts < self._boundaries[0]) & (ends <= self._boundaries[0])
            self.outside += int((early | (windows.starts >= self._boundaries[-1])).sum())
        self._extend(windows)
        self.covered_s += int(windows.seconds.sum())
        self.unbalance_j += windows.unbalance_j

    def in_slots(self) -> tuple[list[Flows], int]:
        """Each slot's flows, and the seconds of all slots that windows cover."""
        marks = self._by_boundary + [(self.total, self.covered_s)] * len(self._boundaries)
        marks = marks[: len(self._boundaries)]
        flows = [
            after.plus([-flow for flow in before]) for (before, _), (after, _) in pairwise(marks)
        ]
        return flows, marks[-1][1] - marks[0][1]

    def _before(self, boundary: int, windows: Windows) -> tuple[Flows, int]:
        """The flows and covered seconds up to a moment. A window across it is shared by time."""
        begun = int(np.searchsorted(windows.starts, boundary))
        flows = self.total.plus(summed(windows.flows_uj[:, :begun]))
        covered_s = self.covered_s + int(windows.seconds[:begun].sum())
        seconds = int(windows.seconds[begun - 1])
        if begun and (beyond_s := int(windows.starts[begun - 1]) + seconds - boundary) > 0:
            self.split += 1
            last = windows.flows_uj[:, begun - 1].tolist()
            return flows.plus([-(uj * beyond_s // seconds) for uj in last]), covered_s - beyond_s
        return flows, covered_s

    def _extend(self, windows: Windows) -> None:
        """Add the windows to the total, stopping after every stride for a point of the curve."""
        count = len(windows.starts)
        while (self._count + count) // self._stride > _CURVE_POINTS:
            self._stride *= 2
            self.curve = self.curve[::2]
        done = 0
        for stop in range(self._stride - self._count % self._stride, count + 1, self._stride):
            self.total = self.total.plus(summed(windows.flows_uj[:, done:stop]))
            self.curve.append(
                (int(windows.starts[stop - 1] + windows.seconds[stop - 1]), self.total)
            )
            done = stop
        self.total = self.total.plus(summed(windows.flows_uj[:, done:]))
        self._count += count
