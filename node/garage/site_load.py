"""The load that the loop does not control, from the site's meter and the sellers'."""

import math
from collections import deque
from collections.abc import Iterable

from phaseledger.node.garage.interfaces import MeterSample, Three
from phaseledger.node.garage.outlook import Outlook
from phaseledger.node.garage.ports import SETTLE_SECONDS, Port
from phaseledger.optimisation.garage.layout import Layout

STALE_SECONDS = 60


class SiteLoad:
    """Base load and generation on each phase, in amperes."""

    def __init__(self, layout: Layout, outlook: Outlook, metered: bool) -> None:
        self._layout, self._outlook, self._metered = layout, outlook, metered
        self._recent: deque[tuple[float, Three]] = deque()
        self._generators: dict[str, MeterSample] = {}
        self._expected: tuple[tuple[int, int], Three | None] = (-1, -1), None

    def generator_sample(self, name: str, sample: MeterSample) -> None:
        self._generators[name] = sample

    def site_sample(self, sample: MeterSample, ports: Iterable[Port]) -> None:
        """Base load is the meter less the bays.

        Where a bay's current is not known exactly, the last estimate stands if it still fits.
        """
        if self._recent and sample.at < self._recent[-1][0]:
            return
        measured_a = sample.current_a or [w / self._layout.voltage_v for w in sample.power_w]
        if not all(map(math.isfinite, measured_a)):
            return
        generation_a = self.generation_a(sample.at)
        high = [sum(pair) for pair in zip(measured_a, generation_a, strict=True)]
        low = list(high)
        for port in ports:
            least_a, most_a = port.drawn_a(sample.at)
            for phase in port.outlet.phases:
                high[phase] -= least_a
                low[phase] -= most_a
        before = self._recent[-1][1] if self._recent else high
        a, b, c = (min(max(*pair), top) for *pair, top in zip(before, low, high, strict=True))
        self._recent.append((sample.at, (a, b, c)))
        while self._recent[0][0] < sample.at - SETTLE_SECONDS:
            self._recent.popleft()
        self._outlook.measure(sample.at, (a, b, c), generation_a)

    def is_stale(self, now: float) -> bool:
        return self.base_a(now) is None

    def base_a(self, now: float) -> Three | None:
        """As last measured, or with no meter as the plan expects. None if it is not known."""
        if self._metered:
            is_fresh = self._recent and now - self._recent[-1][0] <= STALE_SECONDS
            return self._recent[-1][1] if is_fresh else None
        key = self._outlook.grid.index(now), self._outlook.version
        if key != self._expected[0]:
            a, b, c = self._outlook.expected_base_a([key[0]])[:, 0].tolist()
            self._expected = key, None if math.isnan(a) else (a, b, c)
        return self._expected[1]

    def peak_a(self, now: float) -> Three:
        """What the fuse is held against: the highest of late, which also damps flapping.

        A base load that is not known counts as a full fuse.
        """
        if (base_a := self.base_a(now)) is None:
            return (self._layout.fuse_a,) * 3
        a, b, c = map(max, zip(base_a, *(each for _, each in self._recent), strict=True))
        return a, b, c

    def generation_a(self, now: float) -> Three:
        total = [0.0, 0.0, 0.0]
        for sample in self._generators.values():
            if now - sample.at <= STALE_SECONDS:
                for phase, power_w in enumerate(sample.power_w):
                    total[phase] += max(-power_w, 0) / self._layout.voltage_v
        return total[0], total[1], total[2]

    def net_a(self, now: float) -> tuple[list[float], list[float]]:
        """Base load less generation: the lowest of late, and the highest."""
        bases_a = [self.base_a(now) or (0, 0, 0), *(each for _, each in self._recent)]
        phases = list(zip(zip(*bases_a, strict=True), self.generation_a(now), strict=True))
        return [min(a) - less for a, less in phases], [max(a) - less for a, less in phases]
