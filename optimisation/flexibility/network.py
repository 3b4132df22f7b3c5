"""A radial feeder as a tree of two-ports, taken from OpenDSS's own admittance matrices.

Lines, regulators and transformers all take one form. With v the voltages at the near end and i the
currents that leave at the far end, the far voltages are ratio @ v - impedance @ i.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.feeder.elements import GROUND, Branch, primitive_siemens
from phaseledger.optimisation.feeder.extra_loads import EXTRA_LOAD
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Phasors

# Beyond this the refinement is far quicker, and the relaxation is seldom solved to rank one.
MAX_BUSES = 40
_FLOATING = 1e5  # The condition number of an admittance with no path to earth.


class BeyondRelaxationError(Exception):
    """Why the relaxation cannot describe this feeder, as a clause."""


@dataclass(frozen=True)
class Link:
    """All that joins a bus to the one before it, per unit. Nodes are the layout's.

    ``currents`` has a row for each of ``conductors``: its amperes, from the near and then the far
    voltages. ``near_current`` does the same for the whole near end, per unit.
    """

    near_bus: str
    far_bus: str
    near: list[int]
    far: list[int]
    ratio: Phasors
    impedance: Phasors
    near_current: Phasors
    conductors: list[int]
    currents: Phasors


@dataclass(frozen=True)
class Network:
    """Links in order from the source. The first starts at the source's ideal voltage."""

    base_va: float
    source_pu: Phasors
    links: list[Link]
    shunts: dict[str, Phasors]


def base_power_va(flow: Flow) -> float:
    """A base near the feeder's load keeps currents near one, as voltages are."""
    return 10.0 ** round(math.log10(max(np.abs(flow.point_va).sum(), 1000.0)))


def read_network(feeder: Feeder, flow: Flow, base_va: float) -> Network:
    """With taps and capacitors as they stand."""
    layout = feeder.layout
    if len(layout.base_v) > MAX_BUSES:
        raise BeyondRelaxationError(f"the feeder has more than {MAX_BUSES} buses")
    if feeder.responds:
        raise BeyondRelaxationError("the feeder has inverter or storage controls")
    if layout.unearthed:
        raise BeyondRelaxationError(f"bus {min(layout.unearthed)} has no path to earth")
    if len(layout.points) != len(layout.nodes):
        raise BeyondRelaxationError("the feeder has explicit neutrals")
    between: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in layout.branches:
        between[frozenset(branch.buses)].append(branch)
    reader = _Reader(feeder, base_va)
    shunts = {
        bus: reader.admittance(between.pop(frozenset([bus]), []), reader.nodes_of(bus))[0]
        for bus in layout.base_v
    }
    source, source_pu = reader.source(flow)
    links = [source]
    for link in links:  # It grows as the tree is walked.
        for ends in [ends for ends in between if link.far_bus in ends]:
            far_bus, *others = ends - {link.far_bus}
            if others or any(far_bus == known.far_bus for known in links):
                raise BeyondRelaxationError("the feeder has a loop or a three-winding transformer")
            links.append(reader.link(link.far_bus, far_bus, between.pop(ends)))
    if len(links) != len(layout.base_v):
        raise BeyondRelaxationError("the feeder has more than one source")
    return Network(base_va, source_pu, links, shunts)


class _Reader:
    def __init__(self, feeder: Feeder, base_va: float) -> None:
        self._engine, self._layout, self._base_va = feeder.engine, feeder.layout, base_va
        self._base_v = np.array([feeder.layout.base_v[bus] for bus, _ in feeder.layout.nodes])

    def nodes_of(self, bus: str) -> list[int]:
        nodes = self._layout.nodes
        return sorted((n for n in range(len(nodes)) if nodes[n][0] == bus), key=nodes.__getitem__)

    def admittance(self, branches: Sequence[Branch], nodes: list[int]) -> tuple[Phasors, Phasors]:
        """Per unit among the nodes, and the amperes of each conductor from their voltages."""
        total, currents = np.zeros((len(nodes),) * 2, complex), [np.zeros((0, len(nodes)), complex)]
        for branch in branches:
            joins = self._layout.conductor_nodes[branch.conductors, None] == np.array(nodes)
            to_volts = joins * self._base_v[nodes]
            self._engine.Circuit.SetActiveElement(branch.name)
            currents.append(primitive_siemens(self._engine) @ to_volts)
            total += to_volts.T @ currents[-1] / self._base_va
        return total, np.vstack(currents)

    def link(self, near_bus: str, far_bus: str, branches: Sequence[Branch]) -> Link:
        conductors = [conductor for branch in branches for conductor in branch.conductors]
        touched = set(self._layout.conductor_nodes[conductors]) - {GROUND}
        near = [node for node in self.nodes_of(near_bus) if node in touched]
        far = self.nodes_of(far_bus)
        total, currents = self.admittance(branches, near + far)
        split = len(near)
        if not np.linalg.cond(total[split:, split:]) < _FLOATING:
            raise BeyondRelaxationError(f"bus {far_bus} has no path to earth")
        impedance = np.linalg.inv(total[split:, split:]).astype(complex)
        ratio = -impedance @ total[split:, :split]
        return Link(
            near_bus, far_bus, near, far, ratio, impedance, total[:split], conductors, currents
        )

    def source(self, flow: Flow) -> tuple[Link, Phasors]:
        bus, impedance = self._layout.source_bus, self._layout.source_ohm
        far, base_v = self.nodes_of(bus), self._layout.base_v[bus]
        self._engine.Circuit.SetActiveElement("vsource.source")
        if self._engine.CktElement.NodeOrder() != [1, 2, 3, 0, 0, 0]:
            raise BeyondRelaxationError("the source is not three-phase and earthed")
        count, ideal_pu = len(far), (flow.node_v[far] + impedance @ flow.source_a) / base_v
        nothing = np.zeros((0, 2 * count), complex)
        per_unit = impedance * (self._base_va / base_v**2)
        link = Link("", bus, far, far, np.eye(count, dtype=complex), per_unit, nothing, [], nothing)
        return link, ideal_pu


def constant_power_band_pu(feeder: Feeder) -> tuple[float, float]:
    """The voltages between which every load and generator is constant power, phase to earth.

    Only there is the relaxation's feeder the true one. The band is empty if some never are.
    """
    engine, low, high = feeder.engine, 0.0, math.inf
    if engine.Vsources.Count() > 1 or engine.Isource.Count():
        return math.inf, 0.0
    more = engine.Circuit.FirstPCElement()
    while more:
        element, value = engine.CktElement, engine.Properties.Value
        if EXTRA_LOAD not in element.Name().lower() or value("model") != "1":
            if value("model") != "1" or value("conn") != "wye" or element.NodeOrder()[-1]:
                return math.inf, 0.0
            rated_v = float(value("kv")) * 1000 / (math.sqrt(3) if element.NumPhases() > 1 else 1)
            ratio = rated_v / feeder.layout.base_v[element.BusNames()[0].partition(".")[0].lower()]
            low = max(low, float(value("vminpu")) * ratio)
            high = min(high, float(value("vmaxpu")) * ratio)
        more = engine.Circuit.NextPCElement()
    return low, high
