"""A problem on steps that are fine near at hand and coarse far ahead, as arrays."""

import numpy as np

from phaseledger.optimisation.garage.problem import Floats, Ints, Load, Problem

HOUR = 3600

# Prices for a kWh, in units of ``Steps.stake``, which is the most that waiting can gain.
_SHORTAGE_PRICE = 100  # That a car goes without.
_AT_ONCE = 60  # Put off for good, by a car that is to charge at once.
_TIGHT = 15  # Put off by an hour, times the square of the share of energy that found no room.
_HASTE = 1e-4  # Put off by an hour, in mean prices: between equals, sooner is safer.

_FINE_SECONDS = 2 * HOUR  # So far ahead, no change of price or load is averaged away.
_LONGEST_PLAN_SECONDS = 3 * HOUR
_MOST_CELLS = 5000  # Loads times steps.
_FEW_LOADS = 24  # Up to so many, each departure ends a step.


class Steps:
    """Arrays are by load, phase or row first, and by step last. Costs are for a kWh."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.loads, self.limits = problem, problem.loads, problem.limits
        loads, limits = self.loads, self.limits
        departures = np.array([load.departure for load in loads])
        self._cuts, self.expires = _cuts(problem, departures)
        self.edges = np.append(problem.edges[self._cuts], problem.edges[-1])
        self.hours = np.diff(self.edges) / HOUR
        self.kw_per_a = limits.layout.voltage_v / 1000

        self.import_price = self._mean(problem.import_price)
        self.export_price = self._mean(problem.export_price)
        self.local_price = self._mean(problem.local_price)
        self.generation_kw = self._mean(problem.generation_a.sum(axis=0)) * self.kw_per_a
        net_a = problem.base_a - problem.generation_a
        self.net_a = self._mean(net_a)
        self.arrivals_ah = problem.arrivals_ah[..., np.append(self._cuts[1:], 0) - 1]
        self.room = self._least(limits.import_room(problem.base_a, problem.cap_w))
        self.export_room = self._least(limits.export_room(net_a))

        self.in_row = np.zeros((len(loads), len(self.room)))
        for index, load in enumerate(loads):
            for row, count in limits.rows[load.id]:
                self.in_row[index, row] = count
        self.on_phase = self.in_row[:, :3]
        present = np.clip(departures[:, None] - self.edges[:-1], 0, np.diff(self.edges)) / HOUR
        self.kwh_per_a = present * self.on_phase.sum(axis=1)[:, None] * self.kw_per_a
        self.need_kwh = np.array([load.need_kwh for load in loads])
        self.is_car = np.array([not (each.storage and each.storage.stationary) for each in loads])
        self.max_a = self._max_a()

        self.mean_price = max(float(np.abs(self.import_price).mean()), 0.01)
        self.stake = float(np.ptp(self.import_price)) + 0.02 * self.mean_price
        self.stake += problem.imbalance_weight + problem.switch_weight
        if self.generation_kw.any():
            self.stake += float((self.import_price - self.export_price).max())
        self.shortage_price = _SHORTAGE_PRICE * self.stake + float(np.abs(self.import_price).max())
        self.cost = self.import_price + self._impatience()
        self.outright = np.array([self.export_price >= self._ask(load) for load in loads])

    def _mean(self, values: Floats) -> Floats:
        totals = np.add.reduceat(values * np.diff(self.problem.edges), self._cuts, axis=-1)
        return totals / np.diff(self.edges)

    def _least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self._cuts, axis=-1)

    def _max_a(self) -> Floats:
        """What each load could draw if it were alone."""
        most = np.empty_like(self.kwh_per_a)
        for index, load in enumerate(self.loads):
            rows = np.flatnonzero(self.in_row[index])
            alone = (self.room[rows] // self.in_row[index, rows, None]).min(axis=0)
            most[index] = np.where(alone >= load.floor_a, np.minimum(alone, load.max_a), 0)
        return np.where(self.kwh_per_a > 0, most, 0)

    def _impatience(self) -> Floats:
        """What it costs to put a kWh off until each step.

        Where hours are alike, cars that run come first and then those that leave soonest. So each
        gets one run, and a new plan does not shuffle them.
        """
        loads = self.loads
        ahead = ((self.edges[:-1] + self.edges[1:]) / 2 - self.edges[0]) / HOUR
        order = sorted(range(len(loads)), key=lambda n: (loads[n].limit_a > 0, -loads[n].departure))
        haste = _HASTE * self.mean_price * (1 + np.argsort(order) / min(len(loads), _FEW_LOADS))
        crowded = min(_TIGHT * self.problem.short_share**2, 0.5) * self.stake
        urgency = _AT_ONCE * self.stake * np.array([load.urgency for load in loads])
        return np.asarray(np.outer(haste + crowded, ahead) + np.outer(urgency, ahead / (ahead + 3)))

    def _ask(self, load: Load) -> float:
        """Its own ask, or what it costs to put the energy back if that is more."""
        if (storage := load.storage) is None:
            return np.inf
        return max(storage.ask, self.import_price.min() / storage.efficiency + storage.wear)


def _cuts(problem: Problem, departures: Floats) -> tuple[Ints, float]:
    """The slots at which steps begin, and the moment until which the steps lose nothing."""
    starts, few = problem.edges[:-1], len(departures) <= _FEW_LOADS
    ahead = starts - starts[0]
    facts = np.vstack(
        [
            problem.import_price,
            problem.export_price,
            problem.local_price,
            problem.base_a.round(1),
            problem.generation_a.round(),
            np.minimum(problem.cap_w, 1e12),
        ]
    )
    changes = np.append(True, (facts[:, 1:] != facts[:, :-1]).any(axis=0))
    leaves = np.zeros(len(starts) + 2, dtype=bool)
    leaves[problem.edges.searchsorted(departures, side="right") - 1] = True
    leaves[problem.edges.searchsorted(departures)] = True
    needed = changes | leaves[: len(starts)]

    length = np.where(ahead < 16 * HOUR, HOUR, 2 * HOUR)
    chosen = np.append(True, starts[1:] // length[1:] != starts[:-1] // length[1:])
    chosen[:2] = True
    if few:
        chosen |= leaves[: len(starts)] | (changes & (ahead < _FINE_SECONDS))
    cuts = np.flatnonzero(chosen)
    if (most := max(_MOST_CELLS // len(departures), 6)) < len(cuts):
        spread = np.linspace(0, 1, most, endpoint=False) ** 1.6 * (len(cuts) - most)
        cuts = cuts[np.arange(most) + spread.astype(int)]
    needed[cuts] = False
    expires = starts[0] + _LONGEST_PLAN_SECONDS if few else problem.edges[1]
    if needed.any():
        expires = min(expires, starts[cuts[cuts.searchsorted(needed.argmax()) - 1]])
    return cuts, float(min(max(expires, problem.edges[1]), problem.edges[-1]))
