"""A proposal in force: what it gives each load now, and whether the load has kept to it."""

from bisect import bisect_right

import numpy as np

from phaseledger.optimisation.garage.problem import Problem, Proposal


class Schedule:
    """A proposal, read by the clock."""

    def __init__(self, problem: Problem, proposal: Proposal) -> None:
        self.proposal = proposal
        self.row = {name: index for index, name in enumerate(proposal.ids)}
        self.base_a = problem.base_a
        self._edges: list[float] = proposal.edges.tolist()
        self._amperes: list[list[int]] = proposal.amperes.tolist()
        self._kw_per_a = {
            name: problem.limits.layout.voltage_v * len(problem.limits.outlets[name].phases) / 1000
            for name in proposal.ids
        }

    def step(self, now: float) -> int:
        return min(max(bisect_right(self._edges, now) - 1, 0), len(self._edges) - 2)

    def amperes(self, name: str, now: float) -> int:
        if name not in self.row or now >= self._edges[-1]:
            return 0
        return self._amperes[self.row[name]][self.step(now)]

    def is_crowded(self, name: str, now: float) -> bool:
        return name in self.row and bool(self.proposal.crowded[self.row[name], self.step(now)])

    def sells_outright(self, name: str, now: float) -> bool:
        return name in self.row and bool(self.proposal.outright[self.row[name], self.step(now)])

    def progress(self, name: str, now: float) -> tuple[float, bool]:
        """The kWh that should have come by now, and whether that should have been all."""
        step, energy_kwh = self.step(now), self.proposal.energy_kwh[self.row[name]].tolist()
        so_far = self.amperes(name, now) * self._kw_per_a[name] * (now - self._edges[step]) / 3600
        due_kwh = sum(energy_kwh[:step]) + min(so_far, energy_kwh[step], key=abs)
        return due_kwh, not any(energy_kwh[step:])

    def shortage_kwh(self, name: str) -> float:
        return float(self.proposal.shortage_kwh[self.row[name]]) if name in self.row else 0

    def run(self, name: str, now: float) -> tuple[float | None, float | None]:
        """When the load next charges, and when it last stops."""
        if name not in self.row:
            return None, None
        row = self.row[name]
        steps = np.flatnonzero(self.proposal.amperes[row] > 0)
        if not len(steps := steps[steps >= self.step(now)]):
            return None, None
        last = int(steps[-1])
        power_kw = self._amperes[row][last] * self._kw_per_a[name]
        end = self._edges[last] + 3600 * float(self.proposal.energy_kwh[row, last]) / power_kw
        return max(now, self._edges[steps[0]]), max(now, end)
