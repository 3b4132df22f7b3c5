"""What a driver's past stays say about the present one."""

from collections import defaultdict, deque
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from phaseledger.node.garage.stays import Stay
from phaseledger.optimisation.garage.problem import Floats

_KEPT = 60
_FEWEST = 3
_HOUR = 3600
ALIKE_HOURS = 2.5  # Stays that began about this near in the day count as alike.
DOUBT = 0.3  # As if so many more like stays had ended at any time.
ENERGY_QUANTILE = 0.8


@dataclass(frozen=True)
class Guess:
    """A cautious estimate of a stay."""

    energy_wh: float | None  # None: it has taken more than it ever did.
    departure: float  # It has seldom left before this.
    leaving: tuple[Floats, Floats]  # Moments, and the chance that it has gone by each.


class Habits:
    """Each driver's latest stays."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._past: dict[str, deque[tuple[float, ...]]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def remember(self, stay: Stay) -> None:
        if stay.departure is not None and stay.energy_wh > 0:
            # A car that left unfilled wanted more than it got.
            wanted_wh = (stay.energy_wh - stay.returned_wh) * (1 if stay.filled else 1.25)
            hours = (stay.departure - stay.arrival) / _HOUR
            self._past[stay.driver].append((*self._clock(stay.arrival), hours, wanted_wh))

    def guess(self, stay: Stay, now: float) -> Guess | None:
        """None if the driver has too few stays, or this one has outlasted them all."""
        if len(past := self._past.get(stay.driver, ())) < _FEWEST:
            return None
        began, before_day_off, hours, wanted_wh = np.array(past).T
        clock, day_off = self._clock(stay.arrival)
        earlier = (clock - began + 12) % 24 - 12
        weights = np.exp(-0.5 * (earlier / ALIKE_HOURS) ** 2)
        weights *= np.where(before_day_off == day_off, 1, 0.5)
        # A night ends at a time of day. A short stop lasts so long, whenever it begins.
        ends = stay.arrival + _HOUR * np.where(hours > 6, hours - earlier, hours)
        order = np.argsort(ends)
        order = order[ends[order] > now]
        if (total := weights[order].sum()) < DOUBT:
            return None
        moments = np.append(now, ends[order])
        doubt = DOUBT * np.minimum((moments - now) / (12 * _HOUR), 1)
        gone = (np.append(0, np.cumsum(weights[order])) + doubt) / (total + DOUBT)
        more_wh = wanted_wh[wanted_wh > stay.energy_wh]
        return Guess(
            float(np.quantile(more_wh, ENERGY_QUANTILE)) if len(more_wh) else None,
            float(np.interp(0.2, gone, moments)),
            (moments, gone),
        )

    def _clock(self, moment: float) -> tuple[float, float]:
        """The local hour, and whether the morning that follows is a Saturday's or a Sunday's."""
        local = datetime.fromtimestamp(moment, self._zone)
        return local.hour + local.minute / 60, (local.weekday() + (local.hour >= 5)) % 7 >= 5
