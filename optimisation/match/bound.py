"""A lower bound, by Lagrangian duality.

Any price for each hinge between its two slopes gives a valid bound: the hinges' offsets at those
prices, plus the least that each vehicle alone would pay. So the bound never rests on a solver's
tolerance or on its having finished. An LP relaxation only supplies good prices.
"""

import math
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np

from phaseledger.optimisation.match.problem import LIMITS, Floats, Ints, Problem, Vehicle
from phaseledger.optimisation.match.programme import Programme, add_hinges


def lower_bound(problem: Problem, multipliers: Floats) -> float:
    """No plan that gives each vehicle its due costs less."""
    hinges = problem.hinges
    above = hinges.above.copy()
    above[LIMITS] = np.inf
    multipliers = np.clip(multipliers, hinges.below, above)
    return float((multipliers * hinges.offset).sum() + least_costs(problem, multipliers).sum())


def least_shortfall_wh(problem: Problem, seconds: float) -> int:
    """Energy that the limits provably keep from the vehicles: the same bound on another cost."""
    above = np.zeros_like(problem.hinges.above)
    above[LIMITS] = 10
    # Only energy due earns, but a remainder may make room for the other side.
    parts = [
        replace(each, floor_wh=0, due_wh=0, most_wh=wh, extra_price=price)
        for each in problem.vehicles
        for wh, price in ((each.due_wh, -1), (each.most_wh - each.due_wh, 0))
        if wh
    ]
    serving = replace(
        problem,
        vehicles=parts,
        hinges=replace(problem.hinges, below=np.zeros_like(above), above=above),
        run_cost=0,
    )
    most_served_wh = -lower_bound(serving, relaxed_multipliers(serving, seconds))
    return max(0, math.ceil(problem.column("due_wh").sum() - most_served_wh - 1e-3))


def least_costs(problem: Problem, multipliers: Floats) -> Floats:
    """The least that each vehicle alone would pay at these prices."""
    prices = problem.hinges.gain @ multipliers
    return np.array([_least_alone(each, prices, problem.run_cost) for each in problem.vehicles])


def _least_alone(vehicle: Vehicle, prices: Floats, run_cost: float) -> float:
    """The cheapest slots of one phase at full power, and one start. No plan pays less."""
    own = prices[vehicle.side, list(vehicle.connections), vehicle.window]
    ranked = np.sort(own[:, vehicle.is_open] if vehicle.closed else own, axis=1)
    high_wh = vehicle.power.high_wh
    filled_wh = high_wh * np.arange(ranked.shape[1])
    # The cost is piecewise linear in the total, so its least is at a corner.
    corners_wh = np.append(filled_wh, (vehicle.due_wh, vehicle.most_wh))
    totals_wh = np.clip(corners_wh, vehicle.due_wh, vehicle.most_wh)
    costs = ranked @ np.clip(totals_wh - filled_wh[:, None], 0, high_wh)
    costs += vehicle.extra_price * (totals_wh - vehicle.due_wh)
    return float((costs + run_cost * (totals_wh > 0) * (not vehicle.running)).min())


def relaxed_multipliers(problem: Problem, seconds: float) -> Floats:
    """Prices from the LP with no least power, in which a vehicle may split over its phases.

    If time runs out, they may be no more than the middle of the two tariffs.
    """
    hinges, began = problem.hinges, time.monotonic()
    middle: Floats = (hinges.below + hinges.above) / 2
    middle[LIMITS] = 0
    if seconds <= 0:
        return middle
    programme, hinge_rows = _relaxation(problem)
    seconds -= time.monotonic() - began
    # Prices from the middle of the optimal set guide the search better than a corner's.
    solution = programme.solve(seconds, solver="ipx", run_crossover="off")
    if not (len(solution.duals) and np.isfinite(solution.duals).all()):
        return middle
    found: Floats = np.clip(-solution.duals[hinge_rows], hinges.below, hinges.above)
    if solution.proven or lower_bound(problem, found) > lower_bound(problem, middle):
        return found
    return middle


def _relaxation(problem: Problem) -> tuple[Programme, Ints]:
    """Vehicles that may use the same phases form a pool, which keeps the LP small."""
    hinges, programme, count = problem.hinges, Programme(), problem.slot_count
    hinge_rows = add_hinges(programme, hinges, hinges.offset, slice(None))
    pools: defaultdict[tuple[int, tuple[int, ...]], list[Vehicle]] = defaultdict(list)
    for vehicle in problem.vehicles:
        pools[vehicle.side, vehicle.connections].append(vehicle)
    for (side, connections), vehicles in pools.items():
        pool_rows = programme.rows(count, 0, 0)
        for connection in connections:
            drawn = programme.columns(count)
            programme.put(pool_rows, drawn, -1)
            programme.put(hinge_rows, drawn, hinges.gain[side, connection][:, None])
        for vehicle in vehicles:
            energy = programme.columns(vehicle.width, 0, vehicle.power.high_wh * vehicle.is_open)
            programme.put(pool_rows[vehicle.window], energy)
            total = programme.rows(1, vehicle.due_wh, vehicle.due_wh)
            programme.put(total, energy)
            if problem.has_limits:
                programme.put(total, programme.columns(1, 0, vehicle.due_wh, problem.cut_price))
            if extra_wh := vehicle.most_wh - vehicle.due_wh:
                needs_start = not (vehicle.due_wh or vehicle.running)
                price = vehicle.extra_price + needs_start * problem.run_cost / extra_wh
                programme.put(total, programme.columns(1, 0, extra_wh, price), -1)
    return programme, hinge_rows
