"""A problem on steps that are fine near at hand and coarse far ahead, as arrays."""

import numpy as np

from phaseledger.optimisation.garage.problem import Floats, Ints, Load, Problem

HOUR = 3600
SHORTAGE_PRICE = 10.0  # Of a kWh that a car goes without, in units of ``Steps.scale``.
RISK_PRICE = 1.5  # Of a kWh put off until after the car has left, in mean prices.
HASTE = 1e-4  # Of a kWh put off by an hour, likewise: between equals, sooner is safer.
CROWDING = 0.1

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
        self.arrivals_a = self._mean(problem.arrivals_a)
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
        self.max_a = self._max_a()

        self.mean_price = max(float(np.abs(self.import_price).mean()), 0.01)
        self.scale = float(np.abs(self.import_price).max()) + self.mean_price * RISK_PRICE
        self.scale += 2 * problem.imbalance_weight + problem.switch_weight
        self.cost = np.array([self.import_price + self._impatience(load) for load in loads])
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

    def _impatience(self, load: Load) -> Floats:
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        ahead = (middles - self.edges[0]) / HOUR
        if load.at_once:
            # Steeper than any price near at hand, and always below the price of a shortage.
            return np.asarray(0.8 * SHORTAGE_PRICE * self.scale * ahead / (ahead + 1.5))
        risk = 0 if load.leaving is None else RISK_PRICE * np.interp(middles, *load.leaving)
        return np.asarray(self.mean_price * (HASTE * ahead + risk))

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
