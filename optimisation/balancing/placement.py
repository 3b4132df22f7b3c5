"""Where converters stand on a feeder: at their buses, or else along its main cable by position."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy.sparse import dok_array
from scipy.sparse.csgraph import dijkstra

from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.feeder.elements import primitive_siemens
from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import Series, total
from phaseledger.settlement.units import MICRO, Address

K = TypeVar("K")


class MainCable:
    """The way from the substation to the three-phase bus that has the most impedance before it."""

    def __init__(self, feeder: Feeder) -> None:
        layout, buses = feeder.layout, list(feeder.layout.base_v)
        index = {bus: at for at, bus in enumerate(buses)}
        graph = dok_array((len(buses),) * 2)
        for branch in layout.branches:
            near, far = branch.buses[0], branch.buses[-1]
            if near != far and (not branch.is_transformer or far != layout.head_bus):
                feeder.engine.Circuit.SetActiveElement(branch.name)
                if siemens := abs(primitive_siemens(feeder.engine)[0, 0]):
                    graph[index[near], index[far]] = 1 / (siemens * layout.base_v[near] ** 2)
        start = index[layout.head_bus]
        per_unit, before = dijkstra(graph.tocsr(), False, start, return_predecessors=True)
        self._distances = {bus: d for bus, d in zip(buses, per_unit, strict=True) if np.isfinite(d)}
        ends = [bus for bus in layout.three_phase_buses if bus in self._distances]
        self._way = [max(ends, key=self._distances.__getitem__, default=layout.head_bus)]
        while self._way[-1] != layout.head_bus:
            self._way.append(buses[before[index[self._way[-1]]]])
        self._length = self._distances[self._way[0]] or 1.0

    def bus_at(self, position_ppm: int) -> str:
        return min(self._way, key=lambda bus: abs(self.position_ppm(bus) - position_ppm))

    def position_ppm(self, bus: str) -> int:
        return min(MICRO, round(MICRO * self._distances.get(bus.lower(), 0) / self._length))


def placed(feeder: Feeder, buses: Mapping[K, str], positions_ppm: Mapping[K, int]) -> dict[K, str]:
    """A bus for each that has a bus or a position."""
    unplaced = [name for name in positions_ppm if name not in buses]
    cable = MainCable(feeder) if unplaced else None
    found = {name: cable.bus_at(positions_ppm[name]) for name in unplaced if cable}
    return found | {name: bus.lower() for name, bus in buses.items()}


def connections_on(
    feeder: Feeder,
    site_bus: str,
    buses: Mapping[Address, str],
    expected: Mapping[Address, Series] | None = None,
    own_load_in_feeder: bool = True,
) -> Connections:
    """``expected`` are converters' own currents, which count unless the feeder has them."""
    by_bus: dict[str, list[Series]] = {}
    for member, series in expected.items() if expected and not own_load_in_feeder else ():
        by_bus.setdefault(buses[member], []).append(series)
    layout = feeder.layout
    named = {*buses.values(), layout.head_bus, site_bus.lower()}
    return Connections(
        buses=dict(buses),
        busbar=layout.head_bus,
        unearthed=tuple(sorted(named & layout.unearthed)),
        own_load_in_feeder=own_load_in_feeder,
        expected_ma={bus: tuple(map(total, zip(*own, strict=True))) for bus, own in by_bus.items()},
    )
