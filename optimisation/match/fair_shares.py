"""How buyers share a shortage: as far as the limits allow, each gets an equal part of its due."""

from collections import defaultdict

import numpy as np

from phaseledger.optimisation.match.problem import LIMITS, Floats, Ints, Problem
from phaseledger.optimisation.match.programme import Programme

_STEPS = 20


def fair_shares_wh(problem: Problem, seconds: float) -> list[int]:
    """Each vehicle's share in the LP with no least power, to within half a percent of its due.

    A Wh is worth the less, the larger the part that its vehicle has. A second pass refines.
    """
    due_wh = problem.column("due_wh")
    shares_wh = _shares(problem, np.zeros(len(due_wh)), 1, seconds / 2)
    if shares_wh is None:
        return [vehicle.due_wh for vehicle in problem.vehicles]
    finer_wh = _shares(
        problem, np.maximum(0, shares_wh / due_wh - 1 / _STEPS), 2 / _STEPS, seconds / 2
    )
    return [int(wh + 1e-3) for wh in (shares_wh if finer_wh is None else finer_wh)]


def _shares(problem: Problem, least: Floats, span: float, seconds: float) -> Floats | None:
    """Each vehicle gets a part of its due from ``least`` to ``span`` more."""
    programme, hinges, count = Programme(), problem.hinges, problem.slot_count
    spare_wh = -hinges.offset[LIMITS]
    limit_rows = programme.rows(spare_wh.size, high=spare_wh.ravel()).reshape(spare_wh.shape)
    pools: defaultdict[tuple[int, ...], Ints] = defaultdict(lambda: programme.rows(count, 0, 0))
    energies = []
    for vehicle, part in zip(problem.vehicles, least, strict=True):
        energy = programme.columns(vehicle.width, 0, vehicle.power.high_wh * vehicle.is_open)
        programme.put(pools[vehicle.connections][vehicle.window], energy)
        edges = np.minimum(1, part + np.linspace(0, span, _STEPS + 1))
        steps = programme.columns(_STEPS, 0, np.diff(edges) * vehicle.due_wh, edges[:-1] - 1.1)
        total = programme.rows(1, part * vehicle.due_wh, part * vehicle.due_wh)
        programme.put(total, energy)
        programme.put(total, steps, -1)
        energies.append(energy)
    for connections, rows in pools.items():
        for connection in connections:
            drawn = programme.columns(count)
            programme.put(rows, drawn, -1)
            programme.put(limit_rows, drawn, hinges.gain[0, connection, LIMITS][:, None])
    solution = programme.solve(seconds)
    if not solution.proven or solution.values is None:
        return None
    return np.array([solution.values[energy].sum() for energy in energies])
