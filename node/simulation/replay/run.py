"""Simulated cars and batteries, driven through a log by some way of setting their limits."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from phaseledger.node.garage.stays import LimitChange
from phaseledger.node.simulation.replay.log import LoggedStay
from phaseledger.node.simulation.replay.world import World
from phaseledger.optimisation.garage.layout import Phases
from phaseledger.optimisation.garage.problem import Floats

_CRUMB_WH = 1e-6


@dataclass(slots=True)
class Store:
    """A car in a bay, or a battery. It draws its limit until it has its energy."""

    outlet: str
    phases: Phases
    room_wh: float  # What it will still take.
    stock_wh: float = 0  # What it can still give.
    efficiency: float = 1
    max_a: float = float("inf")
    stay: LoggedStay | None = None
    limit_a: int = 0
    starts: int = 0
    taken_wh: float = 0
    given_wh: float = 0
    by_slot: dict[int, list[float]] = field(default_factory=dict)  # Wh taken and given.

    @property
    def current_a(self) -> float:
        if self.limit_a > 0:
            return min(self.limit_a, self.max_a) if self.room_wh > _CRUMB_WH else 0
        return self.limit_a if self.stock_wh > _CRUMB_WH else 0

    def run(self, slot: int, energy_wh: float) -> float:
        """Take this much or give it, as far as it can. Return what did flow."""
        flows = self.by_slot.setdefault(slot, [0.0, 0.0])
        if energy_wh > 0:
            energy_wh = min(energy_wh, self.room_wh / self.efficiency)
            stored_wh = energy_wh * self.efficiency
            self.taken_wh += energy_wh
            flows[0] += energy_wh
        else:
            stored_wh = energy_wh = max(energy_wh, -self.stock_wh)
            self.given_wh -= energy_wh
            flows[1] -= energy_wh
        self.room_wh -= stored_wh
        self.stock_wh += stored_wh
        return energy_wh


class Control(Protocol):
    """A way of setting limits. ``slot`` counts from the world's first."""

    def arrive(self, now: int, store: Store, stay: LoggedStay) -> None: ...

    def leave(self, now: int, store: Store) -> None: ...

    def limits(self, now: int, slot: int, stores: Mapping[str, Store]) -> Iterable[tuple[str, int]]:
        """New limits, in the order in which they are sent."""


@dataclass
class Run:
    """What came of it."""

    with_sellers: bool
    cars: list[Store]  # In the order of the log's stays.
    batteries: list[Store]
    changes: list[LimitChange]
    phase_wh: Floats  # Of cars and batteries, by phase and slot.
    peak_a: Floats  # Of the whole site, by phase and slot.


def simulate(
    world: World,
    control: Control,
    with_sellers: bool = False,
    progress: Callable[[int], None] = lambda slot: None,
) -> Run:
    """Ask for limits at each slot's start, arrival and departure, and at no other time."""
    layout, grid = world.garage.layout, world.grid
    stores = {
        each.id: Store(each.id, each.phases, each.capacity_wh, efficiency=each.efficiency)
        for each in layout.batteries
        if with_sellers
    }
    run = Run(with_sellers, [], list(stores.values()), [], np.zeros(0), np.zeros(0))
    arrivals: dict[int, list[tuple[LoggedStay, Store]]] = {}
    departures: dict[int, list[Store]] = {}
    for stay in world.stays:
        store = Store(stay.bay, layout.bay[stay.bay].phases, stay.energy_wh, np.inf, stay=stay)
        store.max_a = stay.car_max_a or store.max_a
        run.cars.append(store)
        if stay.departure > stay.arrival:
            arrivals.setdefault(stay.arrival, []).append((stay, store))
            departures.setdefault(stay.departure, []).append(store)
    moments = sorted({*map(int, world.edges), *arrivals, *departures})
    phase_wh, peak_a = ([[0.0] * world.count for _ in range(3)] for _ in range(2))
    for now, then in zip(moments, [*moments[1:], moments[-1]], strict=True):
        slot, before = grid.index(now) - world.first, {}
        for store in departures.get(now, ()):
            control.leave(now, stores.pop(store.outlet))
            before[store.outlet] = store.limit_a
        for stay, store in arrivals.get(now, ()):
            stores[stay.bay] = store
            control.arrive(now, store, stay)
        if then > now:
            for outlet, limit_a in control.limits(now, slot, stores):
                store = stores[outlet]
                before.setdefault(outlet, store.limit_a)
                store.starts += limit_a > 0 >= store.limit_a
                store.limit_a = limit_a
            _flow(stores.values(), slot, (then - now) / 3600 * layout.voltage_v, phase_wh, peak_a)
            progress(slot)
        after = {outlet: stores[outlet].limit_a if outlet in stores else 0 for outlet in before}
        changed = [outlet for outlet in before if after[outlet] != before[outlet]]
        changed.sort(key=lambda outlet: abs(after[outlet]) > abs(before[outlet]))
        run.changes += [LimitChange(now, outlet, after[outlet]) for outlet in changed]
    run.phase_wh = np.array(phase_wh)
    run.peak_a = np.array(peak_a) + (world.peak_w - world.generation_w) / layout.voltage_v
    return run


def _flow(
    stores: Iterable[Store],
    slot: int,
    wh_per_a: float,
    phase_wh: list[list[float]],
    peak_a: list[list[float]],
) -> None:
    total_a = [0.0, 0.0, 0.0]
    for store in stores:
        if store.limit_a and (current_a := store.current_a):
            energy_wh = store.run(slot, current_a * wh_per_a * len(store.phases))
            for phase in store.phases:
                phase_wh[phase][slot] += energy_wh / len(store.phases)
                total_a[phase] += max(current_a, 0)
    for phase in range(3):
        peak_a[phase][slot] = max(peak_a[phase][slot], total_a[phase])
