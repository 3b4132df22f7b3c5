"""Where each bus, phase and conductor stands in the arrays that OpenDSS returns."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.script import Script
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.site import PHASE_NAMES

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.intp]
Point = tuple[str, str]  # a bus, and phase A, B or C

GROUND = -1  # Arrays of node voltages end with a zero.
NEUTRAL_NODE = 4
_DEFAULT_LINE_AMPS = 400.0
_TRANSFORMERS = ("transformer.", "autotrans.")


@dataclass(frozen=True)
class Branch:
    """A line, transformer, reactor or capacitor. Its conductors run terminal by terminal."""

    name: str
    buses: tuple[str, ...]
    conductors: range
    phases: int
    rating_a: float
    rating_stated: bool

    def terminal(self, number: int) -> range:
        width = len(self.conductors) // len(self.buses)
        return self.conductors[number * width : (number + 1) * width]

    @property
    def is_transformer(self) -> bool:
        return self.name.startswith(_TRANSFORMERS)


class Layout:
    """A solved circuit's shape. Nodes 1, 2 and 3 are phases A, B and C; node 4 is a neutral."""

    def __init__(self, engine: Engine, script: Script) -> None:
        self.node_names: list[str] = [name.lower() for name in engine.Circuit.YNodeOrder()]
        self.nodes = [
            (name.partition(".")[0], int(name.partition(".")[2])) for name in self.node_names
        ]
        index = {node: at for at, node in enumerate(self.nodes)}
        self.base_v = _base_voltages(engine)

        phase_nodes = [(bus, n) for bus in self.base_v for n in (1, 2, 3) if (bus, n) in index]
        self.points: list[Point] = [(bus, PHASE_NAMES[n - 1]) for bus, n in phase_nodes]
        self.point_index = {point: at for at, point in enumerate(self.points)}
        self.point_nodes = _indices([index[node] for node in phase_nodes])
        self.point_neutrals = _indices(
            [index.get((bus, NEUTRAL_NODE), GROUND) for bus, _ in phase_nodes]
        )
        self.point_base_v = np.array([self.base_v[bus] for bus, _ in phase_nodes])
        self.three_phase_buses = [
            bus for bus in self.base_v if all((bus, n) in index for n in (1, 2, 3))
        ]
        self.three_phase_points = _indices(
            [self.point_index[bus, p] for bus in self.three_phase_buses for p in PHASE_NAMES]
        ).reshape(-1, 3)

        self.branches, self.conductor_nodes = _branches(engine, script)
        engine.Circuit.SetActiveElement("vsource.source")
        self.source_bus = _buses_of(engine)[0]
        count = engine.CktElement.NumConductors()
        self.source_nodes: list[int] = engine.CktElement.NodeOrder()[:count]
        self.source_ohm = np.linalg.pinv(primitive_siemens(engine)[:count, :count]).astype(complex)
        self.head_bus, self.head_conductors = self._head(_fed_buses(engine))

    def find(self, bus: str, phase: str) -> int:
        """The index of a point; an error names what the feeder lacks."""
        name = bus.lower()
        if name not in self.base_v:
            near = get_close_matches(name, list(self.base_v), 3) or list(self.base_v)[:3]
            raise InputError(
                f"the feeder has no bus {bus!r}",
                f"Name one of its buses, such as {', '.join(near)}.",
                Place(column="bus"),
            )
        if (name, phase) not in self.point_index:
            phases = [p for p in PHASE_NAMES if (name, p) in self.point_index]
            raise InputError(
                f"bus {bus} has no phase {phase}",
                f"It has {' and '.join(phases) or 'only a neutral'}.",
                Place(column="phase"),
            )
        return self.point_index[name, phase]

    def phase_of(self, conductor: int) -> str:
        node = self.conductor_nodes[conductor]
        number = 0 if node == GROUND else self.nodes[node][1]
        return PHASE_NAMES[number - 1] if 1 <= number <= 3 else "N"

    def _head(self, fed_buses: set[str]) -> tuple[str, list[int]]:
        """The substation's busbar, and the conductors by which power enters the feeder there.

        It is the secondary of the first transformer if all the load lies behind that, since a
        delta winding mixes the phases. Otherwise it is the source's bus, with no conductors.
        """
        touching = defaultdict(list)
        for branch in self.branches:
            for bus in set(branch.buses):
                touching[bus].append(branch)
        bus, passed = self.source_bus, set[str]()
        while bus not in fed_buses:
            passed.add(bus)
            onward = [branch for branch in touching[bus] if set(branch.buses) - passed]
            ends = {end for branch in onward for end in branch.buses} - passed
            if len(ends) != 1:
                break
            bus = ends.pop()
            if all(branch.is_transformer for branch in onward):
                return bus, [
                    conductor
                    for branch in onward
                    for number, end in enumerate(branch.buses)
                    if end == bus
                    for conductor in branch.terminal(number)
                ]
        return self.source_bus, []


def phasors(pairs: Sequence[float]) -> Phasors:
    """OpenDSS gives real and imaginary parts in turn."""
    return np.asarray(pairs, dtype=float).view(complex)


def primitive_siemens(engine: Engine) -> Phasors:
    """The admittance among the conductors of the active element."""
    entries = phasors(engine.CktElement.YPrim())
    if not np.isfinite(entries).all():
        raise InputError(f"{engine.CktElement.Name()} has no impedance", "Give it a small one.")
    return entries.reshape(math.isqrt(len(entries)), -1).T


def _indices(values: Sequence[int]) -> Indices:
    return np.array(values, dtype=np.intp)


def _buses_of(engine: Engine) -> tuple[str, ...]:
    return tuple(name.partition(".")[0].lower() for name in engine.CktElement.BusNames())


def _base_voltages(engine: Engine) -> dict[str, float]:
    bases = {}
    for number, bus in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(number)
        bases[bus.lower()] = base_v = engine.Bus.kVBase() * 1000
        if not base_v > 0:
            raise InputError(
                f"bus {bus} has no base voltage",
                "End the feeder with Set VoltageBases=[...] and CalcVoltageBases.",
            )
    return bases


def _fed_buses(engine: Engine) -> set[str]:
    """The buses with a load, a generator or a store."""
    buses, more = set(), engine.Circuit.FirstPCElement()
    while more:
        buses.add(_buses_of(engine)[0])
        more = engine.Circuit.NextPCElement()
    return buses


def _branches(engine: Engine, script: Script) -> tuple[list[Branch], Indices]:
    """In the order of ``PDElements.AllCurrents``, which has zeros for disabled elements."""
    elements, element = engine.PDElements, engine.CktElement
    if not elements.Count():
        raise InputError("the feeder has no line or transformer", "Give the main file of a feeder.")
    rated = _rated_objects(script)
    branches, nodes = [], list[int]()
    for name in elements.AllNames():
        name = name.lower()
        engine.Circuit.SetActiveElement(name)
        conductors = range(
            len(nodes), len(nodes) + element.NumConductors() * element.NumTerminals()
        )
        if not element.Enabled():
            nodes += [GROUND] * len(conductors)
            continue
        nodes += [reference - 1 for reference in element.NodeRef()]
        rating_a = element.NormalAmps()
        # A line can also get its rating from its wires, and then it differs from the default.
        stated = name in rated or (name.startswith("line.") and rating_a != _DEFAULT_LINE_AMPS)
        branches.append(
            Branch(name, _buses_of(engine), conductors, element.NumPhases(), rating_a, stated)
        )
    return branches, _indices(nodes)


def _rated_objects(script: Script) -> set[str]:
    """The objects whose rating the file gives, directly or through a code or a likeness."""
    rated: set[str] = set()
    made = defaultdict(list)
    for statement, _ in script.statements:
        kind, names = statement.kind, [statement.name]
        if statement.verb == "new":
            made[kind].append(statement.name)
        for word in statement.words if kind else ():
            parent = {"like": kind, "geometry": "linegeometry"}.get(word.name, word.name)
            if word.name in ("normamps", "normhkva") or f"{parent}.{word.value.lower()}" in rated:
                if statement.verb == "batchedit":
                    names = _matching(statement.name, made[kind])
                rated.update(f"{kind}.{name}" for name in names)
    return rated


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern).search, names))
    except re.error:
        raise InputError(f"the pattern {pattern!r} is unclear", "Simplify it.") from None
