"""Clears one period at a time. Whatever proposed an answer, OpenDSS has the last word."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Point
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.flexibility.network import (
    BeyondRelaxationError,
    base_power_va,
    constant_power_band_pu,
    read_network,
)
from phaseledger.optimisation.flexibility.offer_arrays import OfferArrays
from phaseledger.optimisation.flexibility.refinement import Task, Trial, refine
from phaseledger.optimisation.flexibility.relaxation import RANK_ONE, Relaxation
from phaseledger.optimisation.flexibility.slopes import probe_w
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.flexibility.records import (
    Breach,
    Limit,
    Method,
    Service,
    ServiceModel,
    Status,
)
from phaseledger.settlement.offers import PHASE_PAIRS, Offer
from phaseledger.settlement.units import MICRO

_TIDYING_PER_HOUR = 0.001
_ALL_LIMITS = tuple(Limit)
_ALL_BUT_UNBALANCE = tuple(limit for limit in Limit if limit is not Limit.VUF)


@dataclass(frozen=True)
class Exactness:
    """What became of the relaxation in a period.

    ``rank_ratio`` is the largest ratio of a block's second eigenvalue to its first, and
    ``voltage_error_pu`` its largest difference from OpenDSS at its own activations. ``bound`` is
    a lower bound on the objective an hour, given only where it holds for the true feeder.
    """

    note: str
    exact: bool = False
    rank_ratio: float | None = None
    voltage_error_pu: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class Clearing:
    """A period's answer. ``limit_added`` tells that the model's weights alone left unbalance."""

    status: Status
    method: Method
    before: Flow
    result: Trial
    broken: tuple[Breach, ...]
    exactness: Exactness
    limit_added: bool = False


class Market:
    """One feeder under one service. Without ``relax`` every period is refined."""

    def __init__(self, feeder: Feeder, service: Service, relax: bool = True) -> None:
        self.feeder, self.service, self._relax = feeder, service, relax
        self.monitors = LimitMonitors(feeder.layout, service.limits)
        # The limits by which a period needs flexibility, and by which it counts as cleared.
        self.held = _ALL_BUT_UNBALANCE if service.model is ServiceModel.BENCHMARK else _ALL_LIMITS
        self._relaxations: dict[object, Relaxation] = {}
        self._base_va = 0.0
        self._band_pu: tuple[float, float] | None = None
        self._usable: set[Point] = set()

    def check_point(self, bus: str, phase: str) -> str:
        """Refuse a point that the feeder lacks, or where no single-phase load can stand.

        This ends the current period. It returns the feeder's own name for the bus.
        """
        feeder = self.feeder
        bus = feeder.script.bus_named(bus)
        feeder.layout.port(bus, phase)
        point = bus.lower(), phase
        if point in self._usable:
            return bus
        at_rest = feeder.solve()
        try:
            probed = feeder.solve_with({point: probe_w(feeder, point)})
            holds = np.abs(probed.point_pu - at_rest.point_pu).max() < 0.25
        except UnsolvedError:
            holds = False
        if not holds:
            raise InputError(
                f"bus {bus} has no neutral or earth to which phase {phase} could return",
                "Name a bus on an earthed part of the feeder.",
                Place(column="bus"),
            )
        self._usable.add(point)
        return bus

    def begin(self, loading: Loading, offers: Sequence[Offer]) -> Task:
        """Solve the period as it stands. The task can then try any activations in it."""
        before = self.feeder.solve(loading)
        arrays = OfferArrays(offers, self.service, self.feeder.script.legacy)
        return Task(self.feeder, self.monitors, self.service, arrays, self.held, before)

    def clear(self, loading: Loading, offers: Sequence[Offer]) -> Clearing:
        return self.decide(self.begin(loading, offers))

    def decide(self, task: Task) -> Clearing:
        if not (idle := task.attempt({})).severity:
            unused = Exactness("not needed")
            return self._answer(task, idle, Method.NONE, unused, Status.NO_ACTION)
        if self.service.model not in (ServiceModel.VUF_MIN, ServiceModel.PHASE_BALANCE):
            return self._clear(task, task)
        # As published, these two only price unbalance. Where that falls short, the limit joins in.
        priced = self._clear(replace(task, held=_ALL_BUT_UNBALANCE), task)
        if not self.monitors.severity(priced.result.flow, [Limit.VUF]):
            return priced
        return replace(self._clear(task, task), limit_added=True)

    def _clear(self, task: Task, judge: Task) -> Clearing:
        trial, exactness = self._try_relaxation(task)
        method = Method.SDP if trial else Method.REFINEMENT
        trial = judge.attempt((trial or refine(task)).activations_w)
        status = Status.INSUFFICIENT if trial.severity else Status.CLEARED
        if trial.severity:  # A bound is on answers within the limits.
            exactness = replace(exactness, bound=None)
        return self._answer(task, trial, method, exactness, status)

    def _answer(
        self, task: Task, trial: Trial, method: Method, exactness: Exactness, status: Status
    ) -> Clearing:
        broken = (
            self.monitors.breaches(trial.flow) if trial.severity or self.held != _ALL_LIMITS else ()
        )
        return Clearing(status, method, task.before, trial, broken, exactness)

    def _try_relaxation(self, task: Task) -> tuple[Trial | None, Exactness]:
        """The relaxation's activations if they are exact and prove true, and the measure."""
        if not (self._relax and len(task.arrays)):
            return None, Exactness("not run" if len(task.arrays) else "not run: nothing is offered")
        if any(phase in PHASE_PAIRS for _, phase in task.arrays.points):
            return None, Exactness("not run: an offer lies between two phases")
        try:
            relaxed = self._relaxation(task.before).solve(task.before, task.arrays, task.held)
        except BeyondRelaxationError as reason:
            return None, Exactness(f"not run: {reason}")
        if isinstance(relaxed, bool):
            return None, Exactness("infeasible" if relaxed else "not solved")
        faithful = self._is_faithful(task.before)
        try:
            trial = task.attempt(task.arrays.activations_w(relaxed.bought_kw))
        except UnsolvedError:
            return None, Exactness("its answer has no power flow", False, relaxed.rank_ratio)
        exact = faithful and relaxed.rank_ratio < RANK_ONE
        if not faithful:
            note = "approximate: some loads are delta-connected or vary with voltage"
        elif not exact:
            note = "inexact: above rank one"
        else:
            note = (
                "exact, but just outside a limit in the power flow" if trial.severity else "exact"
            )
        error_pu = float(np.abs(relaxed.point_pu - np.abs(trial.flow.point_pu)).max())
        bound = relaxed.bound if faithful else None
        exactness = Exactness(note, exact, relaxed.rank_ratio, error_pu, bound)
        if not exact or trial.severity:
            return None, exactness
        tidy = task.attempt(task.arrays.activations_w(task.arrays.tidied(relaxed.bought_kw)))
        dearer = tidy.objective_per_hour - trial.objective_per_hour > _TIDYING_PER_HOUR
        return (trial if tidy.severity or dearer else tidy), exactness

    def _relaxation(self, before: Flow) -> Relaxation:
        """Built anew only when a tap, a capacitor or the source's voltage has moved."""
        feeder = self.feeder
        self._base_va = self._base_va or base_power_va(before)
        network = read_network(feeder, before, self._base_va)
        key = feeder.settings(), tuple(network.source_pu.round(8))
        if key not in self._relaxations:
            self._relaxations[key] = Relaxation(network, self.monitors, self.service)
        return self._relaxations[key]

    def _is_faithful(self, before: Flow) -> bool:
        """Whether loads keep their power, from the flow before to any flow within the limits."""
        self._band_pu = low, high = self._band_pu or constant_power_band_pu(self.feeder)
        limits, voltages = self.service.limits, np.abs(before.point_pu)
        lowest = min(limits.v_min_ppm / MICRO, voltages.min())
        return bool(low <= lowest and max(limits.v_max_ppm / MICRO, voltages.max()) <= high)
