"""The rolling match: relax, round, polish. See docs/models/rolling-match.md."""

import math

import numpy as np

from phaseledger.optimisation.garage.polish import polish
from phaseledger.optimisation.garage.problem import Floats, Ints, Problem, Proposal
from phaseledger.optimisation.garage.relaxation import relax
from phaseledger.optimisation.garage.rounding import CRUMB_KWH, round_forward
from phaseledger.optimisation.garage.steps import Steps


def plan(problem: Problem, seconds: float = math.inf) -> Proposal | None:
    """Whole amperes for every load, or None if the solver fails or runs out of time.

    It changes nothing, so it may run in any thread.
    """
    if not problem.loads:
        none, flags = np.zeros((0, 1)), np.zeros((0, 1), dtype=bool)
        site_a = (problem.base_a - problem.generation_a)[:, :1]
        edges = problem.edges[:2]
        return Proposal(
            (), edges, none.astype(int), none, none[:, 0], flags, flags, site_a, math.inf
        )
    steps = Steps(problem)
    if (relaxed := relax(steps, seconds)) is None:
        return None
    mean_a, shortage_kwh = relaxed.mean_a, relaxed.shortage_kwh
    amperes = round_forward(steps, mean_a)
    polish(steps, relaxed, amperes)
    energy_kwh = _until_served(steps, amperes)
    used = steps.in_row.T @ np.maximum(amperes, 0)
    floors_a = np.array([load.floor_a for load in problem.loads])
    crowded = steps.in_row @ (steps.room - used < floors_a.min()) > 0
    # A plan that leans on every ampere is made again as soon as it can be bettered.
    lost_kwh = (mean_a * steps.kwh_per_a - energy_kwh).sum(axis=1)
    is_tight = (lost_kwh[steps.is_car] > 0.05).any() and crowded.any()
    # What a car goes on drawing tells how long it will stay.
    running = zip(problem.loads, amperes[:, 0], strict=True)
    is_learning = any(0 < load.urgency < 1 and limit_a for load, limit_a in running)
    expires = min(steps.expires, steps.edges[0] + 1800) if is_learning else steps.expires
    return Proposal(
        tuple(load.id for load in problem.loads),
        steps.edges,
        amperes,
        energy_kwh,
        shortage_kwh,
        crowded,
        steps.outright,
        steps.net_a + steps.on_phase.T @ amperes,
        float(steps.edges[1] if is_tight else expires),
    )


def _until_served(steps: Steps, amperes: Ints) -> Floats:
    """Each step's energy. Steps after a car has all that it needs are switched off."""
    energy_kwh = amperes * steps.kwh_per_a
    for index in np.flatnonzero(steps.is_car):
        left_kwh = steps.need_kwh[index]
        for step in np.flatnonzero(amperes[index]):
            if amperes[index, step] > 0 and left_kwh <= CRUMB_KWH:
                amperes[index, step] = energy_kwh[index, step] = 0
            energy_kwh[index, step] = min(energy_kwh[index, step], left_kwh)
            left_kwh -= energy_kwh[index, step]
    return np.asarray(energy_kwh)
