"""The whole smart match as one Pyomo MILP on HiGHS.

It follows Lai, Huang, Chen, Zobaa and Lai, equations (4) to (14), with energy balanced on each
phase in place of their big M. Energy is in Wh, and continuous until it is rounded.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

from phaseledger.optimisation.match.effort import Budget
from phaseledger.optimisation.match.problem import LIMITS, Plan, Problem
from phaseledger.optimisation.match.rounding import round_plan, within_range


def solve_exactly(problem: Problem, budget: Budget, until: float) -> tuple[Plan | None, float]:
    """The best plan found by a share of the time limit, if any, and HiGHS's bound on the cost."""
    model = _variables(problem)
    solver = Highs()
    steps = (_energy, _power_range, _part_slots, _starts, _site, _objective)
    began_with = budget.seconds_until(until)
    for add in steps:
        if budget.seconds_until(until) <= 0:
            return None, -math.inf
        add(model, problem)
    # Handing the model to HiGHS cannot be interrupted, and takes about twice as long again.
    if budget.seconds_until(until) < 0.75 * began_with:
        return None, -math.inf
    solver.set_instance(model)
    solver.config.load_solution = False
    solver.config.mip_gap = 1e-6
    if (seconds := budget.seconds_until(until)) < math.inf:
        solver.config.time_limit = max(0.95 * seconds, 1e-3)
    results = solver.solve(model)
    bound = -math.inf if results.best_objective_bound is None else results.best_objective_bound
    if results.best_feasible_objective is None:
        return None, bound
    results.solution_loader.load_vars()
    return _plan(model, problem, budget.seconds_until(1)), bound


def _variables(problem: Problem) -> Any:
    vehicles = list(enumerate(problem.vehicles))
    cells = [(i, t) for i, v in vehicles for t in range(v.window.start, v.window.stop)]
    model = pyo.ConcreteModel()
    model.slots = {i: range(v.window.start, v.window.stop) for i, v in vehicles}
    model.energy = pyo.Var(
        [(i, c, t) for i, t in cells for c in problem.vehicles[i].connections],
        within=pyo.NonNegativeReals,
    )
    model.phase = pyo.Var([(i, c) for i, v in vehicles for c in v.connections], within=pyo.Binary)
    model.on = pyo.Var(cells, within=pyo.Binary)
    model.part = pyo.Var(cells, within=pyo.Binary)
    model.start = pyo.Var(cells, bounds=(0, 1))
    model.extra = pyo.Var(range(len(vehicles)), within=pyo.NonNegativeReals)
    model.cut = pyo.Var(range(len(vehicles)), within=pyo.NonNegativeReals)
    model.hinge = pyo.Var(range(LIMITS.start), range(problem.slot_count))
    model.rules = pyo.ConstraintList()
    return model


def _total(model: Any, problem: Problem, i: int) -> Any:
    connections = problem.vehicles[i].connections
    return sum(model.energy[i, c, t] for c in connections for t in model.slots[i])


def _energy(model: Any, problem: Problem) -> None:
    """total = due + extra - cut, on one connection (9, 10): sum over t <= most x phase."""
    for i, vehicle in enumerate(problem.vehicles):
        least_wh = problem.least_wh(vehicle)
        model.extra[i].setub(vehicle.most_wh - vehicle.due_wh)
        model.cut[i].setub(vehicle.due_wh - least_wh)
        model.rules.add(_total(model, problem, i) == vehicle.due_wh + model.extra[i] - model.cut[i])
        model.rules.add(sum(model.phase[i, c] for c in vehicle.connections) == 1)
        for c in vehicle.connections:
            through = sum(model.energy[i, c, t] for t in model.slots[i])
            model.rules.add(through <= vehicle.most_wh * model.phase[i, c])
            model.rules.add(through >= least_wh * model.phase[i, c])


def _power_range(model: Any, problem: Problem) -> None:
    """low x on - (low - 1) x part <= energy <= high x on."""
    for i, t in model.on:
        vehicle = problem.vehicles[i]
        energy = sum(model.energy[i, c, t] for c in vehicle.connections)
        low_wh, high_wh = vehicle.power.low_wh, min(vehicle.power.high_wh, vehicle.most_wh)
        model.rules.add(energy <= high_wh * int(problem.present[i, t]) * model.on[i, t])
        model.rules.add(energy >= low_wh * model.on[i, t] - (low_wh - 1) * model.part[i, t])


def _part_slots(model: Any, problem: Problem) -> None:
    """At most one, and with k slots on only if (k - 1) x high < total < k x low."""
    for i, vehicle in enumerate(problem.vehicles):
        if not vehicle.may_need_part_slot(problem.least_wh(vehicle)):
            for t in model.slots[i]:
                model.part[i, t].setub(0)
            continue
        power, total = vehicle.power, _total(model, problem, i)
        parts = sum(model.part[i, t] for t in model.slots[i])
        count = sum(model.on[i, t] for t in model.slots[i])
        excuse = (vehicle.width * power.high_wh + 1) * (1 - parts)
        model.rules.add(parts <= 1)
        model.rules.add(total <= count * power.low_wh - 1 + excuse)
        model.rules.add(total >= (count - 1) * power.high_wh + 1 - excuse)


def _starts(model: Any, problem: Problem) -> None:
    """start[t] >= on[t] - on[t - 1] (11), and energy due takes a start. Each has its stop."""
    for i, vehicle in enumerate(problem.vehicles):
        for t in model.slots[i]:
            before = model.on[i, t - 1] if t > vehicle.window.start else int(vehicle.running)
            model.rules.add(model.start[i, t] >= model.on[i, t] - before)
        if problem.least_wh(vehicle) and not vehicle.running:
            model.rules.add(sum(model.start[i, t] for t in model.slots[i]) >= 1)


def _site(model: Any, problem: Problem) -> None:
    """A hinge costs at least each slope x its level (7, 14); a limit's level is at most 0."""
    hinges = problem.hinges
    for t in range(problem.slot_count):
        present = [(i, v) for i, v in enumerate(problem.vehicles) if t in model.slots[i]]
        for k, gains in enumerate(hinges.gain.transpose(2, 0, 1).tolist()):
            drawn = [
                gains[vehicle.side][c] * model.energy[i, c, t]
                for i, vehicle in present
                for c in vehicle.connections
                if gains[vehicle.side][c]
            ]
            level = float(hinges.offset[k, t]) + sum(drawn)
            if k < LIMITS.start:
                model.rules.add(model.hinge[k, t] >= float(hinges.above[k, t]) * level)
                model.rules.add(model.hinge[k, t] >= float(hinges.below[k, t]) * level)
            elif drawn:
                model.rules.add(level <= 0)


def _objective(model: Any, problem: Problem) -> None:
    """Tariffs and imbalance + starts and stops + CSO trades (4, 5), and cuts far above all."""
    model.cost = pyo.Objective(
        expr=sum(model.hinge.values())
        + problem.run_cost * sum(model.start.values())
        + sum(v.extra_price * model.extra[i] for i, v in enumerate(problem.vehicles))
        + problem.cut_price * sum(model.cut.values())
    )


def _plan(model: Any, problem: Problem, seconds: float) -> Plan:
    connection = np.zeros(len(problem.vehicles), dtype=np.int64)
    exact_wh = np.zeros(problem.present.shape)
    for i, vehicle in enumerate(problem.vehicles):
        c = connection[i] = max((model.phase[i, c].value, c) for c in vehicle.connections)[1]
        wanted_wh = np.array([model.energy[i, c, t].value for t in model.slots[i]])
        exact_wh[i, vehicle.window] = within_range(vehicle, wanted_wh)
    return round_plan(problem, connection, exact_wh, seconds)
