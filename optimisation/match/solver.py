"""The solver: a fast search, an LP polish, then neighbourhoods while effort remains."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from phaseledger.optimisation.match.bound import lower_bound, relaxed_multipliers
from phaseledger.optimisation.match.effort import Budget
from phaseledger.optimisation.match.neighbourhoods import NeighbourhoodSelector
from phaseledger.optimisation.match.problem import TARIFF, Plan, Problem
from phaseledger.optimisation.match.reoptimise import Submodel
from phaseledger.optimisation.match.rounding import trim_to_limits
from phaseledger.optimisation.match.search import Search

# Shares of the effort by which each stage ends.
_GUIDE_BY, _SEARCH_BY, _CUTS_DONE_BY, _DONE_BY = 0.3, 0.55, 0.9, 0.97
_SWEEPS = 12
_CHUNK = 32  # responses between two looks at the clock
_REBUILT = (3, 25)  # vehicles at a time
_MILP_SHARE = 0.15
_MILP_LEAST_WORK = 50
_MILP_NODES = 300
_MILP_CELLS = 240  # the most slots, over the windows of all freed vehicles
# On neighbourhoods this small, HiGHS's own heuristics and restarts cost more than they find.
_MILP_OPTIONS = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1.0,
}


class Solver:
    """The smart match's search.

    ``plan`` is valid at every moment, so the solver can stop at any.
    """

    def __init__(self, problem: Problem, start: Plan, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._random = np.random.default_rng(abs(budget.seed))
        self.plan, self._cost = start, problem.cost(start)
        soft = problem.softened()
        self._guide = relaxed_multipliers(soft, budget.seconds_until(_GUIDE_BY))
        budget.spend(problem.present.sum() / 20)
        self._search = Search(soft, start, self._guide)
        self._floor = lower_bound(problem, self._guide)
        self._everyone = np.arange(len(problem.vehicles))
        self._reach = int(problem.present.sum(axis=1).mean()) // 3 + 1
        self._milp_bound, self._tried_whole = -np.inf, False
        self._milp_size, self._milp_credit, self._stalled = 2, 0.0, 0

    def run(self) -> None:
        self._sweep()
        patience = 100 + 4 * len(self._everyone)
        while self._stalled < patience and not self._done:
            before = self._cost
            if self._milp_credit > _MILP_LEAST_WORK:
                self._solve_neighbourhood()
            else:
                self._rebuild_neighbourhood()
            self._stalled = 0 if self._cost < before - 1 else self._stalled + 1

    def run_exact(self) -> None:
        """Solve the Pyomo MILP. The search's plan stands if time runs out on a worse one."""
        # Importing Pyomo takes longer than many a match.
        from phaseledger.optimisation.match.exact import solve_exactly

        self._sweep()
        plan, self._milp_bound = solve_exactly(self._problem, self._budget, _DONE_BY)
        if plan is not None:
            self._offer(trim_to_limits(self._problem, plan))

    def gap_of(self, plan: Plan) -> float:
        """How much less a plan with the same cuts can cost."""
        problem = self._problem
        gap = problem.cost(plan) - self._milp_bound
        totals_wh = plan.energy_wh.sum(axis=1).tolist()
        vehicles = [
            replace(each, floor_wh=wh, due_wh=wh, most_wh=wh)
            if wh < each.due_wh or each.extra_price < -problem.price_scale
            else each
            for each, wh in zip(problem.vehicles, totals_wh, strict=True)
        ]
        if vehicles == problem.vehicles:
            return max(0.0, min(gap, problem.cost(plan) - self._floor))
        same_cuts = replace(problem, vehicles=vehicles)
        multipliers = relaxed_multipliers(same_cuts, self._budget.seconds_until(1))
        bound = max(lower_bound(same_cuts, prices) for prices in (multipliers, self._guide))
        return max(0.0, min(gap, same_cuts.cost(plan) - bound))

    @cached_property
    def _neighbourhoods(self) -> NeighbourhoodSelector:
        return NeighbourhoodSelector(self._problem, self._guide)

    @property
    def _done(self) -> bool:
        """Out of effort, or as near the bound as whole Wh can be expected to come."""
        is_short = self._problem.short_wh(self.plan).any()
        # A plan with cuts needs time for a bound of its own.
        if self._budget.spent >= (_CUTS_DONE_BY if is_short else _DONE_BY):
            return True
        bound = self._milp_bound if is_short else max(self._milp_bound, self._floor)
        return self._cost - bound <= 1 + self._problem.price_scale * self._problem.slot_count / 4

    def _sweep(self) -> None:
        """All vehicles answer in turn, on corners that sharpen as the sweeps or the effort go."""
        search, budget = self._search, self._budget
        if self._seconds_left <= 0:
            return
        for sweep in range(_SWEEPS):
            progress = max(sweep / (_SWEEPS - 1), budget.spent / _SEARCH_BY)
            stiffness = 0.015 * 25 ** min(progress, 1)
            order = self._random.permutation(self._everyone).tolist()
            for first in range(0, len(order), _CHUNK):
                if budget.spent < (_SEARCH_BY if sweep else _DONE_BY):
                    search.respond(order[first : first + _CHUNK], stiffness)
                    budget.spend(len(order[first : first + _CHUNK]))
            search.learn(stiffness, rate=0.5)
            search.multipliers += 0.1 * (self._guide - search.multipliers)
        self._offer(self._polished(search.plan(), slice(0, self._problem.slot_count)))

    def _rebuild_neighbourhood(self) -> None:
        """Take some vehicles out around a troubled slot, let them back in, and polish."""
        problem, search, random = self._problem, self._search, self._random
        slot, chosen = self._neighbourhoods.pick(self.plan, int(random.integers(*_REBUILT)), random)
        emptied = self.plan.copy()
        emptied.energy_wh[chosen] = 0
        search.restart(emptied, self._guide)
        # Lean the slot's prices towards what its remaining imbalance costs.
        levels = problem.levels(self.plan.connection, self.plan.energy_wh)[:, slot]
        slopes = np.where(levels > 0, problem.hinges.above[:, slot], problem.hinges.below[:, slot])
        leaning = random.random() * (np.abs(levels) > 2) * (np.arange(len(levels)) <= TARIFF)
        search.multipliers[:, slot] += leaning * (slopes - self._guide[:, slot])
        for stiffness in np.geomspace(0.04, 0.4, 3) * np.exp(random.uniform(-1, 1)):
            search.respond(random.permutation(chosen).tolist(), stiffness)
            search.learn(stiffness, rate=0.5)
        self._spend(3 * len(chosen) + problem.present.size / 2000)

        plan = search.plan()
        was_on, is_on = self.plan.energy_wh > 0, plan.energy_wh > 0
        moved = (plan.connection != self.plan.connection)[:, None]
        changed = np.flatnonzero(((was_on != is_on) | (moved & is_on)).any(axis=0))
        if len(changed):
            self._offer(self._polished(plan, self._around(changed[0], changed[-1] + 1)))

    def _solve_neighbourhood(self) -> None:
        """Free a few vehicles in a MILP: more after a proof, fewer after running out of nodes.

        A small problem is freed whole, once, which gives a bound as well.
        """
        problem = self._problem
        whole = problem.present.sum() <= _MILP_CELLS and not self._tried_whole
        if whole:
            freed, span = self._everyone.tolist(), slice(0, problem.slot_count)
        else:
            _, freed = self._neighbourhoods.pick(self.plan, self._milp_size, self._random)
            slots = np.flatnonzero(problem.present[freed].any(axis=0))
            span = slice(slots[0], slots[-1] + 1)
            if problem.present[freed].sum() > _MILP_CELLS:
                self._milp_size, self._milp_credit = max(1, self._milp_size - 1), 0.0
                return
        near = np.flatnonzero(self.plan.energy_wh[:, span].any(axis=1))
        held = self._random.permutation(np.setdiff1d(near, freed))[:40]
        model = Submodel(problem, self.plan, span, held, freed)
        nodes = int(min(_MILP_NODES * (10 if whole else 1), 1 + self._budget.work_left / 10))
        solution = model.programme.solve(
            self._seconds_left, from_start=True, mip_max_nodes=nodes, **_MILP_OPTIONS
        )
        work = _MILP_LEAST_WORK + solution.iterations * (0.3 + model.programme.column_count / 3000)
        self._budget.spend(work)
        self._milp_credit -= work
        self._milp_size = max(1, self._milp_size + (1 if solution.proven and work < 300 else -1))
        if whole:
            self._milp_bound, self._tried_whole = solution.bound, True
        if solution.values is not None:
            plan = model.plan_from(solution.values, self._seconds_left)
            self._offer(self._polished(plan, span) if problem.has_limits else plan)

    def _polished(self, plan: Plan, span: slice) -> Plan:
        """The best energies for the plan's phases and slots, within the limits."""
        problem = self._problem
        for _ in range(2):
            if self._seconds_left <= 0:
                break
            model = Submodel(problem, plan, span, self._everyone)
            solution = model.programme.solve(self._seconds_left, presolve="off")
            self._spend(10 + solution.iterations * (0.05 + model.programme.column_count / 40_000))
            if solution.proven and solution.values is not None:
                plan = model.plan_from(solution.values, self._seconds_left)
            if problem.within_limits(plan):
                break
            plan = trim_to_limits(problem, plan)
        return plan

    def _offer(self, plan: Plan) -> None:
        if (cost := self._problem.cost(plan)) <= self._cost:
            self.plan, self._cost = plan, cost

    def _around(self, start: int, stop: int) -> slice:
        return slice(max(0, start - self._reach), min(self._problem.slot_count, stop + self._reach))

    def _spend(self, work: float) -> None:
        """Work outside the MILPs earns them a share, the larger the longer nothing improves."""
        self._budget.spend(work)
        self._milp_credit += work * min(1, _MILP_SHARE + self._stalled / 200)

    @property
    def _seconds_left(self) -> float:
        return self._budget.seconds_until(_DONE_BY)
