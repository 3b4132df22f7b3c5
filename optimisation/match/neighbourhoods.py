"""Where a plan loses most against the bound, which is where to look for a better one."""

import numpy as np

from phaseledger.optimisation.match.bound import least_costs
from phaseledger.optimisation.match.problem import Floats, Plan, Problem


class NeighbourhoodSelector:
    """At given prices the gap is a sum of terms, none negative: one a slot and one a vehicle."""

    def __init__(self, problem: Problem, multipliers: Floats) -> None:
        self._problem, self._multipliers = problem, multipliers
        self._prices = problem.hinges.gain @ multipliers
        self._least_costs = least_costs(problem, multipliers)
        self._open = problem.present.any(axis=0)

    def pick(self, plan: Plan, size: int, random: np.random.Generator) -> tuple[int, list[int]]:
        """A slot and some vehicles present in it, each the likelier the more it loses."""
        by_slot, by_vehicle = self._slot_losses(plan), self._vehicle_losses(plan)
        # Slots that lose nothing are drawn too: they may hold what another one needs.
        by_slot = (by_slot + 0.2 * by_slot.mean() + 1) * self._open
        losses = np.append(by_slot, by_vehicle)
        slot = int(random.choice(len(losses), p=losses / losses.sum()))
        first = []
        if slot >= len(by_slot):
            first = [slot - len(by_slot)]
            window = self._problem.vehicles[first[0]].window
            slot = int(random.integers(window.start, window.stop))
        present = random.permutation(np.flatnonzero(self._problem.present[:, slot])).tolist()
        return slot, list(dict.fromkeys([*first, *present]))[:size]

    def _slot_losses(self, plan: Plan) -> Floats:
        hinges = self._problem.hinges
        levels = self._problem.levels(plan.connection, plan.energy_wh)
        hinged = np.maximum(levels * hinges.below, levels * hinges.above)
        return np.asarray(np.maximum(0, hinged - self._multipliers * levels).sum(axis=0))

    def _vehicle_losses(self, plan: Plan) -> Floats:
        problem = self._problem
        costs = (self._prices[problem.sides, plan.connection] * plan.energy_wh).sum(axis=1)
        costs += problem.run_cost * problem.runs(plan) + problem.trade_costs(plan)
        losses = np.maximum(0, costs - self._least_costs)
        return np.asarray(losses + problem.cut_price * problem.short_wh(plan))
