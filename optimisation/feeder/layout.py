"""Where each bus, phase and conductor stands in the arrays that OpenDSS returns."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.feeder.earthing import unearthed_buses
from phaseledger.optimisation.feeder.elements import (
    GROUND,
    buses_of,
    fed_elements,
    primitive_siemens,
    read_branches,
)
from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.script import Script
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.offers import PHASE_PAIRS
from phaseledger.settlement.site import PHASE_NAMES

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.intp]
Point = tuple[str, str]  # a bus, and phase A, B or C, or the pair AB, BC or CA

NEUTRAL_NODE = 4


class Port(NamedTuple):
    """The two nodes between which a point lies, and its rated voltage."""

    node: int
    back: int
    base_v: float


class Layout:
    """A solved circuit's shape. Nodes 1, 2 and 3 are phases A, B and C; node 4 is a neutral.

    ``points`` are where voltage is measured: each phase, or each pair of phases at the
    ``unearthed`` buses, which have neither a neutral nor an earth to return to.
    """

    def __init__(self, engine: Engine, script: Script) -> None:
        self.node_names: list[str] = [name.lower() for name in engine.Circuit.YNodeOrder()]
        self.nodes = [
            (name.partition(".")[0], int(name.partition(".")[2])) for name in self.node_names
        ]
        self._index = index = {node: at for at, node in enumerate(self.nodes)}
        self.base_v = _base_voltages(engine)
        self.branches, conductor_nodes = read_branches(engine, script)
        self.conductor_nodes = _indices(conductor_nodes)
        floating = () if script.legacy else unearthed_buses(engine, self.branches, [*self.base_v])
        self.unearthed = {bus for bus in floating if (bus, NEUTRAL_NODE) not in index}

        ports = {
            (bus, phase): port
            for bus in self.base_v
            for phase, port in self._ports(bus, self.legs(bus))
        }
        self.points: list[Point] = list(ports)
        self.point_index = {point: at for at, point in enumerate(self.points)}
        self.point_nodes = _indices([port.node for port in ports.values()])
        self.point_backs = _indices([port.back for port in ports.values()])
        self.point_base_v = np.array([port.base_v for port in ports.values()])
        self.three_phase_buses = [
            bus for bus in self.base_v if all((bus, n) in index for n in (1, 2, 3))
        ]
        self.three_phase_points = _indices(
            [self.point_index[bus, p] for bus in self.three_phase_buses for p in self.legs(bus)]
        ).reshape(-1, 3)
        self.in_delta = np.array([bus in self.unearthed for bus in self.three_phase_buses], bool)

        engine.Circuit.SetActiveElement("vsource.source")
        self.source_bus = buses_of(engine)[0]
        count = engine.CktElement.NumConductors()
        self.source_nodes: list[int] = engine.CktElement.NodeOrder()[:count]
        self.source_ohm = np.linalg.pinv(primitive_siemens(engine)[:count, :count]).astype(complex)
        self.head_bus, self.head_conductors = self._head(
            {buses_of(engine)[0] for _ in fed_elements(engine)}
        )

    def legs(self, bus: str) -> Sequence[str]:
        """Where what a site or a converter calls phases A, B and C lies at this bus."""
        return PHASE_PAIRS if bus.lower() in self.unearthed else PHASE_NAMES

    def points_at(self, bus: str) -> list[Point]:
        points = ((bus.lower(), leg) for leg in self.legs(bus))
        return [point for point in points if point in self.point_index]

    def bus(self, bus: str) -> str:
        """Its name in lower case; an error if the feeder lacks it."""
        name = bus.lower()
        if name not in self.base_v:
            near = get_close_matches(name, list(self.base_v), 3) or list(self.base_v)[:3]
            raise InputError(
                f"the feeder has no bus {bus!r}",
                f"Name one of its buses, such as {', '.join(near)}.",
                Place(column="bus"),
            )
        return name

    def port(self, bus: str, phase: str) -> Port:
        """Where a load can stand; an error names what the feeder lacks."""
        name = self.bus(bus)
        if name in self.unearthed and phase in PHASE_NAMES and self._has(name, phase):
            pairs = [pair for pair, _ in self._ports(name, PHASE_PAIRS)]
            raise InputError(
                f"bus {bus} has no neutral or earth to which phase {phase} could return",
                f"Name two phases: {' or '.join(pairs)}." if pairs else "Name another bus.",
                Place(column="phase"),
            )
        if lacking := [each for each in phase if not self._has(name, each)]:
            phases = [each for each in PHASE_NAMES if self._has(name, each)]
            raise InputError(
                f"bus {bus} has no phase {lacking[0]}",
                f"It has {' and '.join(phases) or 'only a neutral'}.",
                Place(column="phase"),
            )
        [(_, port)] = self._ports(name, [phase])
        return port

    def find(self, bus: str, phase: str) -> int:
        """The index of the point on which phase A, B or C of a site or a converter lies."""
        leg = self.legs(bus)[PHASE_NAMES.index(phase)]
        self.port(bus, leg)
        return self.point_index[bus.lower(), leg]

    def _has(self, bus: str, phase: str) -> bool:
        return (bus, 1 + PHASE_NAMES.index(phase)) in self._index

    def _ports(self, bus: str, phases: Sequence[str]) -> Iterator[tuple[str, Port]]:
        for phase in phases:
            if all(self._has(bus, each) for each in phase):
                node, *other = (self._index[bus, 1 + PHASE_NAMES.index(each)] for each in phase)
                back = other[0] if other else self._index.get((bus, NEUTRAL_NODE), GROUND)
                yield phase, Port(node, back, self.base_v[bus] * (math.sqrt(3) if other else 1))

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


def _indices(values: Sequence[int]) -> Indices:
    return np.array(values, dtype=np.intp)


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
