"""A feeder that can be solved, period by period, with extra load at any bus and phase."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np

from phaseledger.optimisation.feeder.engine import engine_error, engine_for
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import GROUND, NEUTRAL_NODE, Layout, Point, phasors
from phaseledger.optimisation.feeder.sandbox import reason_of, try_in_sandbox
from phaseledger.optimisation.feeder.script import Script
from phaseledger.optimisation.feeder.shapes import Shapes, Window, windows_of
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots

DEAD_PU = 0.1
EXTRA_LOAD = "phaseledger_extra_"
_SOLVER_SETTINGS = "set tolerance=1e-9 maxiterations=300 maxcontroliter=1000"
# At their default tolerances these controls stop wherever the period before happened to leave them.
_INVERTER_SETTINGS = (
    "batchedit invcontrol..* voltagechangetolerance=1e-7 varchangetolerance=1e-6 "
    "activepchangetolerance=1e-6"
)
_SNAPSHOT, _YEARLY = 0, 2
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0


class UnsolvedError(InputError):
    """The power flow has no solution that can be believed."""


@dataclass(frozen=True)
class Loading:
    """What the feeder carries in one period.

    Without a ``window`` its loads stand as the file declares them. ``scale`` multiplies them.
    ``extra_va`` is further constant power, W + j var, positive when consumed.
    """

    window: Window | None = None
    scale: float = 1.0
    extra_va: Mapping[Point, complex] = field(default_factory=dict)


class Feeder:
    """A circuit in an OpenDSS context of its own. Use it from one thread at a time."""

    def __init__(self, script: Script, name: str = "the feeder record") -> None:
        self.script, self.name = script, name
        self.engine = engine = engine_for(self)
        # The same circuit through the interface that returns arrays, not lists.
        self._arrays = engine.to_dss_python().ActiveCircuit
        self._build()
        with self._errors_named():
            self._controls_on = engine.Solution.ControlMode() != _CONTROLS_OFF
            self._file_scale = engine.Solution.LoadMult()
            self._initial_settings = self.settings()
            engine.Solution.ControlMode(_CONTROLS_OFF)
            engine.Solution.SolveDirect()  # Numbers the nodes, and cannot fail to converge.
            self.layout = Layout(engine, script)
            self._shapes = Shapes(engine, script)
        self._extra_va: dict[int, complex] = {}
        self._period_va: dict[int, complex] = {}
        self._stale = True

    @classmethod
    def from_text(cls, text: str, name: str = "the feeder record") -> "Feeder":
        return cls(Script.from_text(text, name), name)

    @property
    def has_profiles(self) -> bool:
        return bool(self._shapes)

    def solve(self, loading: Loading | None = None) -> Flow:
        """Begin a period. Regulators and capacitors start where the file left them, and act."""
        loading = loading or Loading()
        solution = self.engine.Solution
        self._period_va = self._by_index(loading.extra_va)
        with self._errors_named():
            if solution.Mode() != (mode := _YEARLY if loading.window else _SNAPSHOT):
                solution.Mode(mode)
            if loading.window:
                self._shapes.apply(loading.window)
            solution.LoadMult(self._file_scale * loading.scale)
            self._restore_settings()
            solution.ControlMode(_CONTROLS_STATIC if self._controls_on else _CONTROLS_OFF)
            self._stale = True
            try:
                return self._solve(self._period_va)
            finally:
                solution.ControlMode(_CONTROLS_OFF)

    def solve_with(self, change_va: Mapping[Point, complex]) -> Flow:
        """The period last begun, with more consumed at some points. Taps and capacitors stay."""
        extra_va = dict(self._period_va)
        for point, power_va in self._by_index(change_va).items():
            extra_va[point] = extra_va.get(point, 0) + power_va
        with self._errors_named():
            return self._solve(extra_va)

    def phase_load_w(self, slots: Slots, zone: tzinfo) -> tuple[tuple[int, int, int], ...]:
        """What the feeder's own loads, less its generators, take on each phase in each slot."""
        on_phase = np.array([[p == name for _, p in self.layout.points] for name in PHASE_NAMES])
        flows = (self.solve(Loading(window)) for window in windows_of(slots, zone))
        totals_w = (on_phase @ flow.point_va.real for flow in flows)
        return tuple((round(a), round(b), round(c)) for a, b, c in totals_w)

    def settings(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Where the controls stand: (regulator, tap number) and (capacitor, step states)."""
        regulators, capacitors = self.engine.RegControls, self.engine.Capacitors
        return (
            tuple((r.Name(), r.TapNumber()) for r in regulators),
            tuple((c.Name(), tuple(c.States())) for c in capacitors),
        )

    def _build(self) -> None:
        circuits = [
            place for s, place in self.script.statements if (s.verb, s.kind) == ("new", "circuit")
        ]
        if len(circuits) != 1:
            raise InputError(
                f"the feeder defines {len(circuits)} circuits",
                "Give the main file, with one New Circuit.",
                circuits[1] if circuits else Place(self.name),
            )
        commands = []
        for statement, place in self.script.statements:
            commands.append((str(statement), place))
            if statement.kind == "circuit":
                commands.append((_SOLVER_SETTINGS, place))
        if any(statement.kind == "invcontrol" for statement, _ in self.script.statements):
            commands.append((_INVERTER_SETTINGS, Place(self.name)))
        try_in_sandbox(commands)
        with self._errors_named():
            for command, _ in commands:
                self.engine.Text.Command(command)

    def _restore_settings(self) -> None:
        if self.settings() == self._initial_settings:
            return
        taps, states = self._initial_settings
        for name, tap in taps:
            self.engine.RegControls.Name(name)
            self.engine.RegControls.TapNumber(tap)
        for name, steps in states:
            self.engine.Capacitors.Name(name)
            self.engine.Capacitors.States(list(steps))
            self.engine.Text.Command(f'{"close" if any(steps) else "open"} "capacitor.{name}" 1')
        for control in self.engine.CapControls:
            self.engine.Text.Command(f'edit "capcontrol.{control.Name()}"')

    def _by_index(self, powers_va: Mapping[Point, complex]) -> dict[int, complex]:
        indexed: dict[int, complex] = {}
        for (bus, phase), power_va in powers_va.items():
            point = self.layout.find(bus, phase)
            indexed[point] = indexed.get(point, 0) + power_va
        return indexed

    def _set_extra(self, extra_va: Mapping[int, complex]) -> None:
        loads = self.engine.Loads
        for point in sorted(self._extra_va.keys() | extra_va.keys()):
            if point not in self._extra_va:
                self._add_extra_load(point)
            if (power_va := complex(extra_va.get(point, 0))) != self._extra_va[point]:
                loads.Name(f"{EXTRA_LOAD}{point}")
                loads.kW(power_va.real / 1000)
                loads.kvar(power_va.imag / 1000)
                self._extra_va[point] = power_va

    def _add_extra_load(self, point: int) -> None:
        layout = self.layout
        neutral = 0 if layout.point_neutrals[point] == GROUND else NEUTRAL_NODE
        self.engine.Text.Command(
            f"new load.{EXTRA_LOAD}{point} phases=1 kv={layout.point_base_v[point] / 1000} "
            "kw=0 kvar=0 model=1 status=fixed vlowpu=0 vminpu=0 vmaxpu=10"
        )
        # Set apart from the command, because a bus's name is not ours to parse again.
        node = layout.node_names[layout.point_nodes[point]]
        self.engine.CktElement.BusNames([f"{node}.{neutral}"])
        self._extra_va[point] = 0

    def _solve(self, extra_va: Mapping[int, complex]) -> Flow:
        engine = self.engine
        self._set_extra(extra_va)
        if self._stale:  # Start from a flat profile, so that no period depends on another.
            engine.YMatrix.SystemYChanged(True)
            engine.YMatrix.SolutionInitialized(False)
        self._stale = True
        engine.Solution.SolveSnap()
        node_v = np.append(phasors(self._arrays.YNodeVarray), 0)
        if not (engine.Solution.Converged() and np.isfinite(node_v).all()):
            raise UnsolvedError(
                "the power flow does not converge",
                "Check the loads' sizes, the impedances and their units.",
            )
        conductor_a = phasors(self._arrays.PDElements.AllCurrents)
        engine.Circuit.SetActiveElement("vsource.source")
        source_a = -phasors(engine.CktElement.Currents())[: len(self.layout.source_nodes)]
        flow = Flow(self.layout, node_v, conductor_a, source_a)
        self._refuse_dead(flow)
        self._stale = False
        return flow

    def _refuse_dead(self, flow: Flow) -> None:
        dead = np.flatnonzero(abs(flow.point_pu) < DEAD_PU)
        if len(dead):
            bus, phase = self.layout.points[dead[0]]
            others = f" and at {len(dead) - 1} more" if len(dead) > 1 else ""
            raise UnsolvedError(
                f"the feeder is dead at bus {bus}, phase {phase}{others}",
                "Connect it or disable what stands there, and check that the source and the "
                "circuit have the same frequency.",
            )

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(error.problem, error.mend, Place(self.name)) from None
        except engine_error() as error:
            raise UnsolvedError(
                f"the power flow does not converge: {reason_of(str(error.args[-1]))}",
                place=Place(self.name),
            ) from None
