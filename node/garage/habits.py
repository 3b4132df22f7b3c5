"""What past stays say about a present one, and whether its car can afford to wait."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from phaseledger.node.garage.stays import Stay
from phaseledger.optimisation.garage.problem import Floats

_OWN_KEPT, _ALL_KEPT = 120, 400
_HOUR = 3600
_ALIKE_HOURS = 1.5  # Stays that began about this near in the day count as alike.
_OTHERS = 1.0  # All the garage's like stays together count as so many of the driver's own.
_DOUBT = 0.05  # As if so many more had ended at any time in the next half day.
_LEAST_OWN = 0.25  # Of like stays, before a driver counts as having a history.
_NEXT_WH = 4000
_ENERGY_QUANTILE = 0.8
_SOON_HOURS = 3

_RISK_PRICE = 2.0  # Of a kWh that a car leaves without, in mean prices, while none has been lost.
_LOSS_BUDGET = 0.018  # As the share that cars left without nears this, the price rises without end.
_PRIOR_WH, _PRIOR_LOSS = 500_000, 0.017  # A new garage has nearly no budget yet.
_MEMORY_WH = 5_000_000

_Past = tuple[float, float, float, float]  # Local hour, before a day off, hours, Wh wanted.


@dataclass(frozen=True)
class Guess:
    """A cautious estimate of a stay."""

    is_own: bool  # False: the driver has had no stay like it, so it rests on the others'.
    energy_wh: float | None  # None: it has taken more than any did before.
    moments: Floats
    gone: Floats  # The chance that it has left by each moment, still wanting more.

    @property
    def departure(self) -> float:
        """It has seldom left before this."""
        return float(np.interp(0.2, self.gone, self.moments))

    @property
    def hazard(self) -> float:
        """The chance that it leaves soon."""
        return float(np.interp(self.moments[0] + _SOON_HOURS * _HOUR, self.moments, self.gone))


class Habits:
    """The latest stays of each driver and of the garage, and what guessing has cost them."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._own: dict[str, deque[_Past]] = defaultdict(lambda: deque(maxlen=_OWN_KEPT))
        self._all = np.zeros((0, 4))
        self._delivered_wh, self._lost_wh = float(_PRIOR_WH), _PRIOR_WH * _PRIOR_LOSS

    def remember(self, stay: Stay, wanted_wh: float) -> None:
        if stay.departure is None or wanted_wh <= 0:
            return
        past = (*self._clock(stay.arrival), (stay.departure - stay.arrival) / _HOUR, wanted_wh)
        self._own[stay.driver].append(past)
        self._all = np.vstack([self._all[1 - _ALL_KEPT :], past])
        kept = math.exp(-stay.energy_wh / _MEMORY_WH)
        self._delivered_wh = kept * self._delivered_wh + stay.energy_wh
        self._lost_wh = kept * self._lost_wh + stay.missed_wh

    def guess(self, stay: Stay, now: float) -> Guess | None:
        """None if no stay like this one has lasted so long."""
        own = np.array(self._own.get(stay.driver, ())).reshape(-1, 4)
        began, before_day_off, hours, wanted_wh = np.vstack([own, self._all]).T
        clock, day_off = self._clock(stay.arrival)
        earlier = (clock - began + 12) % 24 - 12
        weights = np.exp(-0.5 * (earlier / _ALIKE_HOURS) ** 2)
        weights *= np.where(before_day_off == day_off, 1, 0.5)
        # Only a stay that wanted more than this one has had could lose by waiting.
        weights *= np.clip((wanted_wh - stay.energy_wh) / _NEXT_WH, 0, 1)
        weights[len(own) :] *= _OTHERS / max(weights[len(own) :].sum(), _OTHERS)
        # A night ends at a time of day. A short stop lasts so long, whenever it begins.
        ends = stay.arrival + _HOUR * np.where(hours > 6, hours - earlier, hours)
        order = np.argsort(ends)
        order = order[(ends[order] > now) & (weights[order] > 1e-4)]
        if (total := weights[order].sum()) < _DOUBT:
            return None
        moments = np.append(now, ends[order])
        doubt = _DOUBT * np.minimum((moments - now) / (12 * _HOUR), 1)
        more_wh = [each[each > stay.energy_wh] for each in (own[:, 3], wanted_wh)]
        most_wh = [
            np.sort(each)[int(_ENERGY_QUANTILE * len(each))] for each in more_wh if len(each)
        ]
        return Guess(
            bool(weights[order[order < len(own)]].sum() >= _LEAST_OWN),
            float(max(most_wh)) if most_wh else None,
            moments,
            (np.append(0, np.cumsum(weights[order])) + doubt) / (total + _DOUBT),
        )

    def worth_waiting(
        self, guess: Guess, seconds: float, edges: Floats, prices: Floats
    ) -> float | None:
        """When a charge of this length should end, if to put it off saves more than it risks."""
        unspent = 1 - self._lost_wh / self._delivered_wh / _LOSS_BUDGET
        starts = edges[edges + seconds <= min(edges[-1], guess.moments[-1])]
        if unspent <= 0 or len(starts) < 2:
            return None
        gone = np.interp(edges[1:], guess.moments, guess.gone)
        costs = prices + _RISK_PRICE / unspent * max(np.abs(prices).mean(), 0.01) * gone
        total = np.append(0, np.cumsum(costs * np.diff(edges)))
        best = int((np.interp(starts + seconds, edges, total) - total[: len(starts)]).argmin())
        return float(starts[best] + seconds) if best else None

    def _clock(self, moment: float) -> tuple[float, float]:
        """The local hour, and whether the morning that follows is a Saturday's or a Sunday's."""
        local = datetime.fromtimestamp(moment, self._zone)
        return local.hour + local.minute / 60, (local.weekday() + (local.hour >= 5)) % 7 >= 5
