"""Best response on an augmented Lagrangian: the fast search.

On the true objective, vehicles that answer one another stall at the hinges' corners. So each
hinge is rounded off around a multiplier. The multipliers learn the price of each slot and phase,
and the corners sharpen as the search goes on.
"""

from collections.abc import Iterable

import numpy as np

from phaseledger.optimisation.match.problem import Floats, Plan, Problem
from phaseledger.optimisation.match.response import Responder
from phaseledger.optimisation.match.rounding import round_plan, within_range


class Search:
    """Connections and energies as they stand: not whole Wh, and perhaps over a limit.

    ``stiffness`` is how far a slot at a typical full power moves a price, in price scales.
    """

    def __init__(self, problem: Problem, start: Plan, multipliers: Floats) -> None:
        self._problem, hinges = problem, problem.hinges
        self._below, self._above = hinges.below, hinges.above
        self._per_wh = problem.price_scale / float(problem.column("high_wh").mean())
        self._prepared: dict[int, tuple[Responder, Floats]] = {}
        self.restart(start, multipliers)

    def restart(self, plan: Plan, multipliers: Floats) -> None:
        self.multipliers = multipliers.copy()
        self._connection = plan.connection.copy()
        self._energy_wh = plan.energy_wh.astype(float)
        self._levels = self._problem.levels(self._connection, self._energy_wh)
        self._moved: set[int] = set()

    def plan(self) -> Plan:
        """Whole Wh inside each power range. A limit may be passed."""
        exact_wh = self._energy_wh.copy()
        for index in self._moved:
            exact_wh[index] = within_range(self._problem.vehicles[index], exact_wh[index])
        return round_plan(self._problem, self._connection.copy(), exact_wh, seconds=0)

    def respond(self, indices: Iterable[int], stiffness: float) -> None:
        """Let each vehicle in turn answer the others."""
        for index in indices:
            self._respond(index, stiffness * self._per_wh)
            self._moved.add(index)

    def learn(self, stiffness: float, rate: float) -> None:
        """Move the multipliers towards the prices that the vehicles now face."""
        raw = self.multipliers + stiffness * self._per_wh * self._levels
        self.multipliers += rate * (np.clip(raw, self._below, self._above) - self.multipliers)

    def _prepare(self, index: int) -> tuple[Responder, Floats]:
        """On first use, so that a short time limit does not pay for it."""
        if index not in self._prepared:
            problem, vehicle = self._problem, self._problem.vehicles[index]
            self._prepared[index] = (
                Responder(vehicle, problem.run_cost, problem.cut_price, problem.has_limits),
                problem.hinges.gain[vehicle.side, list(vehicle.connections)],
            )
        return self._prepared[index]

    def _respond(self, index: int, stiffness: float) -> None:
        vehicle = self._problem.vehicles[index]
        (responder, gains), window = self._prepare(index), vehicle.window
        option = vehicle.connections.index(self._connection[index])
        energy_wh, levels = self._energy_wh[index, window], self._levels[:, window]
        levels -= gains[option][:, None] * energy_wh

        # The axes are hinge, energy, option and slot.
        pushes = gains.T[:, None, :, None] * (stiffness * responder.levels_wh)[:, None, None]
        raw = (self.multipliers[:, window] + stiffness * levels)[:, None, None] + pushes
        prices = np.maximum(raw, self._below[:, None, None, window])
        np.minimum(prices, self._above[:, None, None, window], out=prices)
        costs = (prices * (raw - 0.5 * prices)).sum(axis=0) / stiffness

        choice = responder.respond(costs, option, energy_wh > 0)
        self._connection[index] = vehicle.connections[choice.option]
        energy_wh[:] = choice.energy_wh
        levels += gains[choice.option][:, None] * energy_wh
