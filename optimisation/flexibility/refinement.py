"""The path that is always true: step on a linear model, solve the real feeder, and repeat."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation.feeder.circuit import Feeder, UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Floats
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.flexibility.offer_arrays import OfferArrays, network_cost_per_hour
from phaseledger.optimisation.flexibility.slopes import Slopes
from phaseledger.optimisation.flexibility.step import Anchor, Stepper
from phaseledger.settlement.flexibility.records import Limit, Service

MAX_STEPS = 20
# A best effort that relieves the feeder by less than this buys nothing.
SMALLEST_RELIEF = 1e-5
_STALE_PU = 0.002  # Slopes are measured again once a voltage has moved this far.
_FREE_STEPS = 4  # After these, steps shrink and margins grow, which ends any cycling.
_SETTLED = 1e-5  # The model foretold the power flow this closely, so it has no more to give.


@dataclass(frozen=True)
class Trial:
    """Activations with the power flow that they truly give."""

    activations_w: dict[str, int]
    flow: Flow
    severity: float
    cost_per_hour: float
    objective_per_hour: float


@dataclass(frozen=True)
class Task:
    """The period that the feeder last began, and the limits that must hold in it."""

    feeder: Feeder
    monitors: LimitMonitors
    service: Service
    arrays: OfferArrays
    held: Collection[Limit]
    before: Flow

    def attempt(self, activations_w: Mapping[str, int]) -> Trial:
        flow = self.before
        if activations_w:
            flow = self.feeder.solve_with(self.arrays.change_w(activations_w))
        cost = self.arrays.cost_per_hour(activations_w)
        objective = cost + network_cost_per_hour(self.service, flow)
        severity = self.monitors.severity(flow, self.held)
        return Trial(dict(activations_w), flow, severity, cost, objective)


def refine(task: Task) -> Trial:
    """The cheapest trial within the limits; failing that, the best effort or nothing."""
    idle = task.attempt({})
    searches = [_search(task, idle)] if len(task.arrays) else []
    if task.feeder.responds and searches and all(trial.severity for trial in searches[0]):
        searches += _beyond_the_controls(task, idle)
    if within := [trial for trials in searches for trial in trials if not trial.severity]:
        return min(within, key=lambda trial: trial.objective_per_hour)
    best = idle
    for trials in searches:
        helpful = [trial for trial in trials if trial.severity < best.severity - SMALLEST_RELIEF]
        best = helpful[-1] if helpful else best
    return best


def _beyond_the_controls(task: Task, idle: Trial) -> Iterator[list[Trial]]:
    """A control that makes up for a small change hides what a large one would do."""
    for sign in (1, -1):
        try:
            start = task.attempt(task.arrays.all_one_way_w(sign))
        except UnsolvedError:
            continue
        if start.severity < idle.severity:
            yield [start, *_search(task, start)]


def _search(task: Task, current: Trial) -> list[Trial]:
    stepper = Stepper(task.monitors, task.service, task.arrays, task.held, task.before)
    trials: list[Trial] = []
    slopes, measured_at, radius_kw = _measure(task, current), current.flow, math.inf
    for step in range(MAX_STEPS):
        if slopes is None:
            break
        caution = 2.0 ** max(0, step - _FREE_STEPS // 2)
        anchor = Anchor(current.flow, slopes, _consumed_kw(task, current), radius_kw, caution)
        if (bought_kw := stepper.propose(anchor)) is None:
            break
        moved_kw = task.arrays.to_points @ bought_kw - anchor.consumed_kw
        try:
            trial = task.attempt(task.arrays.activations_w(bought_kw))
        except UnsolvedError:
            radius_kw = np.abs(moved_kw).max() / 2
            continue
        trials.append(trial)
        if _has_settled(task, anchor, current, trial, step):
            break
        current = trial
        if step >= _FREE_STEPS and not trial.severity:
            radius_kw = np.abs(moved_kw).max() / 2 + 0.01
        if np.abs(trial.flow.point_pu - measured_at.point_pu).max() > _STALE_PU:
            slopes, measured_at = _measure(task, trial), trial.flow
    return trials


def _has_settled(task: Task, anchor: Anchor, last: Trial, trial: Trial, step: int) -> bool:
    monitors = task.monitors
    moved_kw = _consumed_kw(task, trial) - anchor.consumed_kw
    foretold = monitors.excess(monitors.read(last.flow) + anchor.slopes.readings @ moved_kw)
    found = monitors.excess(monitors.read(trial.flow))
    if np.abs(foretold - found).max() > _SETTLED:
        return False
    # A breach as small as rounding may yet be closed by a wider margin.
    return not trial.severity or trial.severity > 10 * _SETTLED or step >= 2 * _FREE_STEPS


def _consumed_kw(task: Task, trial: Trial) -> Floats:
    return np.array([w / 1000 for w in task.arrays.change_w(trial.activations_w).values()])


def _measure(task: Task, trial: Trial) -> Slopes | None:
    """None on the brink of voltage collapse, where even a probe is too much."""
    change_w = task.arrays.change_w(trial.activations_w)
    try:
        return Slopes.measure(task.feeder, task.monitors, trial.flow, change_w)
    except UnsolvedError:
        return None
