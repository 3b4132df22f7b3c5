"""A feeder that can be solved, period by period, with extra load at any bus and phase."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from phaseledger.optimisation.feeder.elements import buses_of, fed_elements, phasors
from phaseledger.optimisation.feeder.engine import empty, engine_error, engine_for
from phaseledger.optimisation.feeder.extra_loads import CONSTANT_CURRENT, CONSTANT_POWER, ExtraLoads
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Layout, Point, Port
from phaseledger.optimisation.feeder.sandbox import reason_of, try_in_sandbox
from phaseledger.optimisation.feeder.script import Script
from phaseledger.optimisation.feeder.shapes import Shapes, Window, windows_of
from phaseledger.optimisation.feeder.storage import Batteries, Charges, Spent
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import SECONDS_PER_HOUR

DEAD_PU = 0.1
_SOLVER_SETTINGS = "set tolerance=1e-9 maxiterations=300 maxcontroliter=1000"
# At their default tolerances these controls stop wherever the period before happened to leave them.
_INVERTER_SETTINGS = (
    "batchedit invcontrol..* voltagechangetolerance=1e-7 varchangetolerance=1e-6 "
    "activepchangetolerance=1e-6"
)
_MECHANICAL = ("regcontrol.", "capcontrol.", "swtcontrol.")
_ELECTRONIC = ("invcontrol.", "expcontrol.", "storagecontroller.")
_SNAPSHOT, _YEARLY = 0, 2
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0


class UnsolvedError(InputError):
    """The power flow has no solution that can be believed."""


@dataclass(frozen=True)
class Loading:
    """What the feeder carries in one period.

    Without a ``window`` its loads stand as the file declares them. ``scale`` multiplies them.
    ``extra_va`` is further constant power, W + j var, positive when consumed, and
    ``extra_a`` further constant current, active + j reactive.

    Batteries start with ``charges``, or as the file has them, and give no more than they hold in
    the window, or else in ``seconds``. With neither the period is an instant.
    """

    window: Window | None = None
    scale: float = 1.0
    extra_va: Mapping[Point, complex] = field(default_factory=dict)
    extra_a: Mapping[Point, complex] = field(default_factory=dict)
    seconds: int = 0
    charges: Charges | None = None

    def following(self, earlier: Flow | None) -> "Loading":
        """With the batteries as an earlier period left them."""
        return replace(self, charges=earlier.charges) if earlier else self


class Feeder:
    """A circuit in an OpenDSS context of its own. Use it from one thread at a time."""

    def __init__(self, script: Script, name: str = "the feeder record") -> None:
        self.script, self.name = script, name
        self.engine = engine = engine_for(self)
        # The same circuit through the interface that returns arrays, not lists.
        self._arrays = engine.to_dss_python().ActiveCircuit
        self._commands = self._checked_commands()
        with self._errors_named():
            self._build()
            self._controls_on = engine.Solution.ControlMode() != _CONTROLS_OFF
            self._file_scale = engine.Solution.LoadMult()
            self._initial_settings = self._period_settings = self.settings()
            self._batteries = None if script.legacy else Batteries(engine)
            engine.Solution.ControlMode(_CONTROLS_OFF)
            engine.Solution.SolveDirect()  # Numbers the nodes, and cannot fail to converge.
            self.layout = Layout(engine, script)
            self._shapes = Shapes(engine, script)
            self._mechanical = self._enabled(_MECHANICAL)
            # Whether inverters or batteries answer a change of load by themselves.
            self.responds = (
                self._controls_on and not script.legacy and bool(self._enabled(_ELECTRONIC))
            )
        self._powers = ExtraLoads(engine, self.layout, CONSTANT_POWER)
        self._currents = ExtraLoads(engine, self.layout, CONSTANT_CURRENT)
        self._loading = Loading()
        self._stale = True

    @classmethod
    def from_text(
        cls, text: str, name: str = "the feeder record", legacy: bool = False
    ) -> "Feeder":
        return cls(Script.from_text(text, name, legacy), name)

    @property
    def has_profiles(self) -> bool:
        return bool(self._shapes)

    @property
    def has_batteries(self) -> bool:
        return bool(self._batteries)

    def solve(self, loading: Loading | None = None) -> Flow:
        """Begin a period. Regulators and capacitors start where the file left them, and act."""
        self._loading = loading or Loading()
        self._period_settings = self._initial_settings
        flow = self._solve({}, {}, begins=True)
        self._period_settings = self.settings()
        return flow

    def solve_with(
        self, change_va: Mapping[Point, complex], change_a: Mapping[Point, complex] | None = None
    ) -> Flow:
        """The period last begun, with more consumed at some points.

        Taps and capacitors stay. Inverter and storage controls act.
        """
        return self._solve(change_va, change_a or {}, begins=False)

    def solve_in_turn(self, loadings: Iterable[Loading]) -> Iterator[Flow]:
        """Periods that follow one another, with the batteries carried through."""
        flow = None
        for loading in loadings:
            flow = self.solve(loading.following(flow))
            yield flow

    def load_w(self, flow: Flow, point: Point) -> float:
        """What is consumed at a point. Ask for a pair of phases before solving another flow."""
        bus, phase = point
        if phase in PHASE_NAMES:
            return float(flow.point_va[self.layout.point_index[point]].real)
        engine, total_kw = self.engine, 0.0
        element, pair = engine.CktElement, {1 + PHASE_NAMES.index(each) for each in phase}
        for _ in fed_elements(engine):
            if buses_of(engine)[0] == bus:
                nodes, power_kw = set(element.NodeOrder()), sum(element.Powers()[::2])
                if nodes == pair:
                    total_kw += power_kw
                elif nodes == {1, 2, 3} or (nodes > {1, 2, 3} and bus in self.layout.unearthed):
                    total_kw += power_kw / 3
        return 1000 * total_kw

    def phase_load_w(self, slots: Slots, zone: tzinfo) -> tuple[tuple[int, int, int], ...]:
        """What the feeder's own loads, less its generators, take on each phase in each slot."""
        on_phase = np.array([[p[0] == name for _, p in self.layout.points] for name in PHASE_NAMES])
        flows = self.solve_in_turn(Loading(window) for window in windows_of(slots, zone))
        totals_w = (on_phase @ flow.point_va.real for flow in flows)
        return tuple((round(a), round(b), round(c)) for a, b, c in totals_w)

    def settings(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Where the controls stand: (regulator, tap number) and (capacitor, step states)."""
        regulators, capacitors = self.engine.RegControls, self.engine.Capacitors
        return (
            tuple((r.Name(), r.TapNumber()) for r in regulators),
            tuple((c.Name(), tuple(c.States())) for c in capacitors),
        )

    def _checked_commands(self) -> list[str]:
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
        return [command for command, _ in commands]

    def _build(self) -> None:
        for command in self._commands:
            self.engine.Text.Command(command)

    def _build_anew(self) -> None:
        """A storage controller remembers, out of our sight, what it did in earlier solutions."""
        empty(self.engine)
        self._build()
        self._shapes.attach()
        for added in (self._powers, self._currents, self._batteries):
            if added is not None:
                added.forget()

    def _enabled(self, kinds: tuple[str, ...]) -> list[str]:
        found = []
        for name in self.engine.Circuit.AllElementNames():
            if name.lower().startswith(kinds):
                self.engine.Circuit.SetActiveElement(name)
                if self.engine.CktElement.Enabled():
                    found.append(name)
        return found

    def _restore_settings(self) -> None:
        if self.settings() == self._period_settings:
            return
        taps, states = self._period_settings
        for name, tap in taps:
            self.engine.RegControls.Name(name)
            self.engine.RegControls.TapNumber(tap)
        for name, steps in states:
            self.engine.Capacitors.Name(name)
            self.engine.Capacitors.States(list(steps))
            self.engine.Text.Command(f'{"close" if any(steps) else "open"} "capacitor.{name}" 1')
        for control in self.engine.CapControls:
            self.engine.Text.Command(f'edit "capcontrol.{control.Name()}"')

    def _by_port(self, *parts: Mapping[Point, complex]) -> dict[Port, complex]:
        summed: dict[Port, complex] = {}
        for part in parts:
            for point, value in part.items():
                port = self.layout.port(*point)
                summed[port] = summed.get(port, 0) + value
        return summed

    def _solve(
        self, change_va: Mapping[Point, complex], change_a: Mapping[Point, complex], begins: bool
    ) -> Flow:
        """Solved again for as long as it turns out that a battery does not last the period."""
        loading, batteries = self._loading, self._batteries
        powers = self._by_port(loading.extra_va, change_va)
        currents = self._by_port(loading.extra_a, change_a)
        seconds = loading.window.seconds if loading.window else loading.seconds
        spent: dict[str, Spent] = {}
        with self._errors_named():
            while True:
                anew = bool(batteries and batteries.controlled)
                if anew:
                    self._build_anew()
                if begins or anew:
                    self._set_period()
                self._powers.set(powers)
                self._currents.set(currents)
                if not batteries:
                    return self._run_controls(begins)
                charges = loading.charges or batteries.initial
                batteries.set(charges, spent)
                flow = self._run_controls(begins)
                if not seconds:
                    return flow
                later, running_out = batteries.after(charges, seconds / SECONDS_PER_HOUR)
                if not running_out.keys() - spent.keys():
                    return replace(flow, charges=later)
                spent = running_out | spent

    def _set_period(self) -> None:
        solution, window = self.engine.Solution, self._loading.window
        if solution.Mode() != (mode := _YEARLY if window else _SNAPSHOT):
            solution.Mode(mode)
        if window:
            self._shapes.apply(window)
        if self._batteries:  # Some start and stop by the clock.
            solution.StepSize(window.seconds if window else 1)
            solution.DblHour((window.start_s + 0.001) / SECONDS_PER_HOUR if window else 0.0)
        solution.LoadMult(self._file_scale * self._loading.scale)
        self._restore_settings()
        self._stale = True

    def _run_controls(self, begins: bool) -> Flow:
        engine = self.engine
        acting = self._controls_on if begins else self.responds
        held = self._mechanical if acting and not begins else []
        engine.Solution.ControlMode(_CONTROLS_STATIC if acting else _CONTROLS_OFF)
        for name in held:
            engine.Circuit.Disable(name)
        try:
            return self._flow()
        finally:
            for name in held:
                engine.Circuit.Enable(name)

    def _flow(self) -> Flow:
        engine = self.engine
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
