"""When the controller needs a new plan, and the problem that it then poses."""

import math

import numpy as np

from phaseledger.node.config.garage import Garage
from phaseledger.node.garage.arrivals import Arrivals
from phaseledger.node.garage.cars import Car
from phaseledger.node.garage.following import Schedule
from phaseledger.node.garage.habits import Guess, Habits
from phaseledger.node.garage.interfaces import MeterSample
from phaseledger.node.garage.outlook import DAY, Outlook
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.site_load import SiteLoad
from phaseledger.node.garage.stays import Stay
from phaseledger.optimisation.garage.limits import Limits
from phaseledger.optimisation.garage.problem import Load, Problem, Proposal, Storage

_DRIFT_KWH = 0.25  # A car this far from its plan gets a new one.
_DRIFT_A = 3
_CALM_SECONDS = 60  # Drift alone makes a new plan no more often than this.


class Planning:
    """It reads the controller's cars, ports and site. Set ``changed`` to ask for a new plan."""

    def __init__(
        self,
        garage: Garage,
        limits: Limits,
        outlook: Outlook,
        site: SiteLoad,
        ports: dict[str, Port],
        cars: dict[str, Car],
        learn: bool,
    ) -> None:
        self._garage, self._limits, self._outlook = garage, limits, outlook
        self._site, self._ports, self._cars = site, ports, cars
        self._arrivals = Arrivals(garage.layout)
        self.habits = Habits(garage.zone) if learn else None
        self.batteries: dict[str, MeterSample] = {}  # The latest sample of each.
        self.schedule: Schedule | None = None
        self.changed = True
        self._problem: Problem | None = None
        self._posed_at, self._version = -math.inf, -1
        self._was_blind = False  # With no base load known, and so with no room.
        self._had_kwh: dict[str, float] = {}

    def remember(self, stay: Stay) -> None:
        wanted_wh = stay.energy_wh - stay.returned_wh + stay.missed_wh
        self._arrivals.remember(stay, wanted_wh)
        if self.habits:
            self.habits.remember(stay, wanted_wh)

    def is_due(self, now: float) -> bool:
        if self.changed or self._version != self._outlook.version:
            return True
        if self._was_blind and not self._site.is_stale(now):
            return True
        if self.schedule and now >= self.schedule.proposal.expires:
            return True
        if now - self._posed_at < _CALM_SECONDS:
            return False
        return self.schedule is None or self._has_drifted(now, self.schedule)

    def problem(self, now: float, cap_w: float) -> Problem:
        garage, outlook = self._garage, self._outlook
        for car in self._cars.values():
            car.expect(now, garage, self.habits)
        cars = [car for car in self._cars.values() if car.active and car.port.steerable]
        loads = [car.load(now, garage.layout.voltage_v, self._worth_waiting) for car in cars]
        loads += self._battery_loads(now)
        edges = outlook.grid.edges(now, max((load.departure for load in loads), default=now))
        slots = outlook.grid.index(now) + np.arange(len(edges) - 1)
        base_a = outlook.base_a(slots, self._site.peak_a(now))
        for port in self._ports.values():
            if not port.steerable:
                base_a[list(port.outlet.phases)] += port.most_a
        empty = [bay for bay in garage.layout.bay if bay not in self._cars]
        self.changed, self._version, self._posed_at = False, outlook.version, now
        self._was_blind = self._site.is_stale(now)
        self._had_kwh = {car.stay.bay: car.net_wh / 1000 for car in cars}
        self._problem = Problem(
            self._limits,
            tuple(loads),
            edges,
            *outlook.prices(slots),
            base_a,
            outlook.generation_a(slots, self._site.generation_a(now)),
            self._arrivals.expected_ah(edges, empty),
            np.minimum(garage.caps_w(edges), cap_w),
            self._arrivals.short_share,
            garage.switch_weight,
            garage.imbalance_weight,
        )
        return self._problem

    def adopt(self, proposal: Proposal | None) -> None:
        self.schedule = Schedule(self._problem, proposal) if proposal and self._problem else None

    def _worth_waiting(self, guess: Guess, seconds: float) -> float | None:
        now, grid = guess.moments[0], self._outlook.grid
        edges = grid.edges(now, now + DAY)
        prices = self._outlook.prices(grid.index(now) + np.arange(len(edges) - 1))[0]
        return self.habits.worth_waiting(guess, seconds, edges, prices) if self.habits else None

    def _has_drifted(self, now: float, schedule: Schedule) -> bool:
        if not schedule.row:
            return False
        slot = self._outlook.grid.index(now) - self._outlook.grid.index(self._posed_at)
        expected_a = schedule.base_a[:, min(slot, schedule.base_a.shape[1] - 1)]
        if np.abs(expected_a - self._site.peak_a(now)).max() > _DRIFT_A:
            return True
        for bay, had_kwh in self._had_kwh.items():
            if (car := self._cars.get(bay)) and car.active and bay in schedule.row:
                due_kwh, is_over = schedule.progress(bay, now)
                off_kwh = abs(car.net_wh / 1000 - had_kwh - due_kwh)
                if off_kwh > _DRIFT_KWH or (is_over and car.left_wh):
                    return True
        return False

    def _battery_loads(self, now: float) -> list[Load]:
        loads = []
        for battery in self._garage.layout.batteries:
            port, sample = self._ports[battery.id], self.batteries.get(battery.id)
            if sample and port.steerable and port.outlet.max_a:
                stored_kwh = min(max(sample.stored_wh or 0, 0), battery.capacity_wh) / 1000
                max_a, wear = port.outlet.max_a, battery.wear_micro / 1e6
                storage = Storage(max_a, stored_kwh, 0, battery.efficiency, wear, stationary=True)
                free_kwh = battery.capacity_wh / 1000 - stored_kwh
                loads.append(Load(battery.id, 1, max_a, free_kwh, now + DAY, storage=storage))
        return loads
