"""Improving whole-ampere schedules one car at a time, with the floor and each start priced.

The linear programme sees neither. It would trickle 2 A into the lightest phase all night.
"""

from functools import lru_cache
from itertools import permutations

import numpy as np

from phaseledger.optimisation.garage.problem import Flags, Floats, Ints
from phaseledger.optimisation.garage.relaxation import Relaxed
from phaseledger.optimisation.garage.rounding import CRUMB_KWH
from phaseledger.optimisation.garage.steps import Steps

_SWEEPS = 3
_START_KWH = 0.1  # A start costs at least as much as so much imbalance, and each further one more.
_MOST_TURNS = 200
_MOVES = 3  # Each adds a run of steps to a car's schedule, takes one away, or starts afresh.
_PRICES = 24
_TRIED = 2
_NEVER = 1e9


def polish(steps: Steps, relaxed: Relaxed, amperes: Ints) -> None:
    """Let each car in turn take its best answer to all the others, until none gains."""
    cars = np.flatnonzero(steps.is_car).tolist()
    if len(cars) * _SWEEPS > _MOST_TURNS:  # Those come first that would start most, and soonest.
        on = np.column_stack([[load.limit_a for load in steps.loads], amperes]) > 0
        starts = (on[:, 1:] > on[:, :-1]).sum(axis=1) + [load.starts for load in steps.loads]
        switches = on[:, 0] != on[:, 1]
        cars.sort(key=lambda index: (not (switches[index] and starts[index] > 1), -starts[index]))
    unchanged = 0
    for index in (cars * _SWEEPS)[:_MOST_TURNS]:
        if unchanged >= len(cars):
            break
        response, unchanged = _Response(steps, relaxed, amperes, index), unchanged + 1
        for _ in range(_MOVES):
            if not response.improve():
                break
            unchanged = 1


@lru_cache(maxsize=64)
def _intervals(count: int) -> Floats:
    """Every unbroken run of steps, as a row of 0 and 1."""
    first, last = np.triu_indices(count)
    step = np.arange(count)
    return np.asarray((first[:, None] <= step) & (step <= last[:, None]), dtype=np.float32)


class _Response:
    """One car's cost for each step and current, with the others held still."""

    def __init__(self, steps: Steps, relaxed: Relaxed, amperes: Ints, index: int) -> None:
        self.load = load = steps.loads[index]
        count = int(np.count_nonzero(steps.kwh_per_a[index]))
        # A seller is moved only after its last sale.
        first = int(np.flatnonzero(amperes[index] < 0).max(initial=-1)) + 1
        self.own = amperes[index, first:count]
        self.kwh_per_a = steps.kwh_per_a[index, first:count]
        self.need_kwh = load.need_kwh - amperes[index, :first] @ steps.kwh_per_a[index, :first]
        self.is_on = load.limit_a > 0 and not first
        self.currents = np.arange(load.floor_a, load.max_a + 1)
        others = amperes[:, :count].astype(float)
        others[index] = 0
        self.most_a = _most_a(steps, others, index)[first:]
        cost = _costs(steps, relaxed, others, index, np.append(0, self.currents))[first:]
        self.allowed = self.currents <= self.most_a[:, None]
        self.cost = cost[:, 1:] - cost[:, :1]
        self.shortage_price = steps.shortage_price
        weight = steps.problem.imbalance_weight
        start = 2 * steps.problem.switch_weight + _START_KWH * (weight + 0.1 * steps.mean_price)
        self.start_price = start * max(1, load.starts) ** 2

    def improve(self) -> bool:
        usable = self.allowed[:, 0]
        if not usable.any():
            return False
        best, lowest = None, self._value(self.own) - 1e-7
        runs, now_on = _intervals(len(self.own)), (self.own > 0).astype(np.float32)
        choices = np.vstack([runs, np.maximum(runs, now_on), now_on * (1 - runs)])
        if not usable.all():
            choices *= usable
        bounds = self._bounds(choices)
        for _ in range(_TRIED):
            pick = int(bounds.argmin())
            if bounds[pick] >= lowest:
                break
            schedule = self._fill(choices[pick] > 0)
            if (value := self._value(schedule)) < lowest:
                best, lowest = schedule, value - 1e-7
            bounds[bounds == bounds[pick]] = np.inf
        if best is not None:
            self.own[:] = best
        return best is not None

    def _bounds(self, choices: Floats) -> Floats:
        """The least cost of charging in just these steps: its energy's dual, at some prices."""
        kwh = self.kwh_per_a[:, None] * self.currents
        rising = np.diff(self.cost, axis=1) / self.kwh_per_a[:, None]
        slopes = np.unique(
            np.append(rising[self.allowed[:, 1:]], self.cost[:, 0] / kwh[:, 0]).round(6)
        )
        if len(slopes) > _PRICES:
            slopes = slopes[np.linspace(0, len(slopes) - 1, _PRICES).astype(int)]
        prices = np.append(slopes, self.shortage_price)
        cost = np.where(self.allowed, self.cost, _NEVER)
        net = (cost - prices[:, None, None] * kwh).min(axis=2) * self.allowed[:, 0]
        duals = net.astype(np.float32) @ choices.T + (prices * self.need_kwh)[:, None]
        starts = (choices[:, 1:] > choices[:, :-1]).sum(axis=1)
        if not self.is_on:
            starts = starts + choices[:, 0]
        return np.asarray(duals.max(axis=0) + self.start_price * starts)

    def _fill(self, on: Flags) -> Ints:
        """The floor in each chosen step, and then the cheapest amperes until the car is served."""
        schedule = on * self.load.floor_a
        left = self.need_kwh - schedule @ self.kwh_per_a
        if left > CRUMB_KWH:
            step, level = np.nonzero(self.allowed[:, 1:] & on[:, None])
            rising = (self.cost[step, level + 1] - self.cost[step, level]) / self.kwh_per_a[step]
            step = step[rising.round(9).argsort(kind="stable")]
            enough = np.cumsum(self.kwh_per_a[step]).searchsorted(left - CRUMB_KWH) + 1
            schedule += np.bincount(step[:enough], minlength=len(on))
        return np.asarray(schedule)

    def _value(self, schedule: Ints) -> float:
        """The car stops by itself once it is served, so its last step may cost only in part."""
        value, left, was_on = 0.0, self.need_kwh, self.is_on
        for step, amperes in enumerate(schedule.tolist()):
            if amperes and left > CRUMB_KWH:
                kwh = amperes * self.kwh_per_a[step]
                value += self.cost[step, amperes - self.load.floor_a] * min(1, left / kwh)
                value += 0 if was_on else self.start_price
                left -= kwh
            was_on = amperes > 0
        return float(value + (left * self.shortage_price if left > CRUMB_KWH else 0))


def _most_a(steps: Steps, others: Floats, index: int) -> Floats:
    count, in_row = others.shape[1], steps.in_row[index]
    rows = np.flatnonzero(in_row)
    free = steps.room[rows, :count] - steps.in_row[:, rows].T @ np.maximum(others, 0)
    most_a = (free // in_row[rows, None]).min(axis=0)
    if (limit_a := steps.limits.layout.unbalance_a) is not None:
        site_a = steps.net_a[:, :count] + steps.on_phase.T @ others
        for high, low in permutations(range(3), 2):
            if steps.on_phase[index, high] > steps.on_phase[index, low]:
                most_a = np.minimum(most_a, limit_a - site_a[high] + site_a[low] + 1e-6)
    return np.asarray(most_a)


def _costs(steps: Steps, relaxed: Relaxed, others: Floats, index: int, currents: Ints) -> Floats:
    """The programme's objective by step and by this car's current."""
    count, on_phase = others.shape[1], steps.on_phase[index]
    kwh = steps.kwh_per_a[index, :count, None] * currents
    cost = steps.cost[index, :count, None] * kwh
    phase_kwh = (steps.kw_per_a * steps.hours[:count])[:, None]
    others_a = steps.on_phase.T @ others
    if (weight := steps.problem.imbalance_weight) and not on_phase.all():
        site_a = steps.net_a[:, :count] + others_a
        own_a = (on_phase - on_phase.sum() / 3)[:, None, None] * currents
        away_a = np.abs((site_a - site_a.sum(axis=0) / 3)[:, :, None] + own_a).sum(axis=0)
        cost += weight * phase_kwh * away_a
    if relaxed.crowding.any():
        spare_a = steps.on_phase.T @ relaxed.mean_a[:, :count] - others_a
        taken_a = np.maximum(currents - spare_a[:, :, None], 0)
        cost += ((on_phase[:, None] * relaxed.crowding[:, :count])[:, :, None] * taken_a).sum(
            axis=0
        )
    if steps.generation_kw.any() or others.min(initial=0) < 0:
        drawn = (others * steps.kwh_per_a[:, :count]).sum(axis=0)
        surplus = np.maximum((steps.generation_kw * steps.hours)[:count] - drawn, 0)
        margin = (steps.import_price - steps.export_price)[:count, None]
        cost -= margin * np.minimum(kwh, surplus[:, None])
    return np.asarray(cost)
