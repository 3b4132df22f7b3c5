"""The rolling match: relax, round, polish. See docs/models/rolling-match.md."""

import math

import numpy as np

from phaseledger.optimisation.garage.polish import polish
from phaseledger.optimisation.garage.problem import Floats, Ints, Problem, Proposal
from phaseledger.optimisation.garage.relaxation import relax
from phaseledger.optimisation.garage.rounding import CRUMB_KWH, round_forward
from phaseledger.optimisation.garage.steps import Steps

_MOST_POLISHED = 60  # Among more cars than this, one car's floor hardly shows.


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
    mean_a, shortage_kwh = relaxed
    amperes = round_forward(steps, mean_a)
    if len(problem.loads) <= _MOST_POLISHED:
        polish(steps, amperes)
    energy_kwh = _until_served(steps, amperes)
    used = steps.in_row.T @ np.maximum(amperes, 0)
    floors_a = np.array([load.floor_a for load in problem.loads])
    crowded = steps.in_row @ (steps.room - used < floors_a.min()) > 0
    # A plan that leans on every ampere is made again as soon as it can be bettered.
    missing = np.minimum(steps.need_kwh, (mean_a * steps.kwh_per_a).sum(axis=1))
    is_tight = (missing - energy_kwh.sum(axis=1) > 0.05).any() and crowded.any()
    return Proposal(
        tuple(load.id for load in problem.loads),
        steps.edges,
        amperes,
        energy_kwh,
        shortage_kwh,
        crowded,
        steps.outright,
        steps.net_a + steps.on_phase.T @ amperes,
        float(steps.edges[1]) if is_tight else steps.expires,
    )


def _until_served(steps: Steps, amperes: Ints) -> Floats:
    """Each step's energy. Steps after a car has all that it needs are switched off."""
    energy_kwh = amperes * steps.kwh_per_a
    buys_only = np.array([load.storage is None for load in steps.loads])[:, None]
    left = steps.need_kwh[:, None] - (np.cumsum(energy_kwh, axis=1) - energy_kwh)
    amperes[buys_only & (left <= CRUMB_KWH)] = 0
    return np.asarray(np.where(buys_only, np.clip(left, 0, energy_kwh), energy_kwh))
