"""The controller of a garage: it is told what happens, and says which limits to send.

It has no clock, no I/O and no thread, so real chargers, the playground and a replay share it.
"""

import math

import numpy as np

from phaseledger.node.config.garage import Driver, Garage
from phaseledger.node.garage.cars import Car
from phaseledger.node.garage.guard import Command, Guard
from phaseledger.node.garage.interfaces import BaySample, MeterSample
from phaseledger.node.garage.outlook import Outlook
from phaseledger.node.garage.planning import Planning
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.site_load import STALE_SECONDS, SiteLoad
from phaseledger.node.garage.status import status_of
from phaseledger.node.garage.stays import GarageStatus, Request, Stay
from phaseledger.node.garage.wishes import Wishes
from phaseledger.optimisation.garage.limits import Limits
from phaseledger.optimisation.garage.planner import plan
from phaseledger.optimisation.garage.problem import Problem, Proposal
from phaseledger.settlement.errors import InputError

_RESERVED_SECONDS = 180
_NO_REQUEST = Request()


class Controller:
    """One garage.

    ``metered``: a site meter reports, and its silence stops charging. ``learn``: estimate what
    drivers leave unsaid. ``prompt``: samples come and are answered within seconds, which is not so
    in a replay. ``greeting_s``: charge each car so long when it comes, so that it does not sleep.
    """

    def __init__(
        self,
        garage: Garage,
        metered: bool = False,
        learn: bool = True,
        prompt: bool = True,
        greeting_s: float = 0,
    ) -> None:
        self.garage, self.limits = garage, Limits(garage.layout)
        self.outlook = Outlook(garage)
        self.site = SiteLoad(garage.layout, self.outlook, metered)
        self.ports = {name: Port(outlet) for name, outlet in self.limits.outlets.items()}
        self.cars: dict[str, Car] = {}
        self.by_rule = False
        self._plans = Planning(
            garage, self.limits, self.outlook, self.site, self.ports, self.cars, learn
        )
        self._prompt, self._greeting_s = prompt, greeting_s
        self._drivers = dict(garage.drivers)
        self._cap_w = math.inf

    # What happens in the garage.

    def plug_in(
        self,
        now: float,
        bay: str,
        stay_id: str,
        driver: str,
        request: Request = _NO_REQUEST,
        arrival: float | None = None,
    ) -> None:
        """Begin a stay, or after a restart take up one that began at ``arrival``."""
        if bay not in self.garage.layout.bay:
            raise InputError(f"there is no bay {bay!r}", "Add it to the plan's [[bays]].")
        if bay in self.cars:
            raise InputError(f"the bay {bay!r} is taken", "End its stay first.")
        stay = Stay(stay_id, bay, driver, now if arrival is None else arrival)
        self.cars[bay] = Car(stay, self.ports[bay], self._driver(driver), request)
        port = self.ports[bay]
        if port.reserved_until:
            self.assume(now, bay, port.default_a)
        port.told, port.reserved_until = False, None
        self.request(now, bay, request)

    def unplug(self, now: float, bay: str, energy_wh: float | None = None) -> Stay:
        self.sample(now, bay, BaySample(energy_wh))
        car = self.cars.pop(bay)
        self._plans.changed |= car.active
        car.port.vacate(now)
        if self._plans.schedule:
            self._plans.schedule.row.pop(bay, None)
        stay = car.ended(now, self.garage.layout.voltage_v)
        self.remember(stay)
        return stay

    def sample(self, now: float, bay: str, sample: BaySample) -> None:
        if (car := self.cars.get(bay)) is None:
            if sample.current_a is not None:
                self.ports[bay].measure(now, sample.current_a)
            return
        before = car.active, car.max_a, car.port.disobeys
        price = self.outlook.import_price(now - 1) + self.garage.fee
        car.observe(now, sample, price, self.garage.layout.voltage_v)
        if before != (car.active, car.max_a, car.port.disobeys):
            # A car that ends as planned is no news.
            self._plans.changed |= (
                car.active or not self._plans.schedule or self._plans.schedule.amperes(bay, now) > 0
            )

    def site_sample(self, sample: MeterSample) -> None:
        self.site.site_sample(sample, self.ports.values())

    def seller_sample(self, name: str, sample: MeterSample) -> None:
        """A battery's or a generator's own meter. A battery with no ``stored_wh`` rests."""
        if port := self.ports.get(name):
            phases = len(port.outlet.phases)
            port.measure(sample.at, sum(sample.power_w) / self.garage.layout.voltage_v / phases)
            if sample.stored_wh is not None:
                self._plans.changed |= name not in self._plans.batteries
                self._plans.batteries[name] = sample
        else:
            self.site.generator_sample(name, sample)

    def remember(self, stay: Stay) -> None:
        """Learn from a stay that has ended."""
        self._plans.remember(stay)

    # What drivers and operators ask.

    def request_of(self, bay: str) -> Request:
        return self.cars[bay].request

    def request(self, now: float, bay: str, request: Request) -> None:
        car = self.cars[bay]
        car.request, car.full, self._plans.changed = request, False, True
        car.expect(now, self.garage, self._plans.habits)

    def set_driver(self, driver: Driver) -> None:
        """Add a driver, or change one's weekly plans, from the present stay on."""
        self._drivers[driver.name], self._plans.changed = driver, True
        for car in self.cars.values():
            car.driver = self._driver(car.stay.driver)

    def suspend(self, bay: str, reason: str | None) -> None:
        """Hold this stay at 0 A, or with None let it go on."""
        self._plans.changed |= self.cars[bay].suspended != reason
        self.cars[bay].suspended = reason

    def set_cap(self, max_w: int | None) -> None:
        """The network operator's cap on all charging, beside those in the plan."""
        cap_w = math.inf if max_w is None else max_w
        self._plans.changed |= cap_w != self._cap_w
        self._cap_w = cap_w

    # How chargers answer.

    def answering(self, bay: str, connected: bool) -> None:
        port = self.ports[bay]
        if connected != port.connected:
            if connected and bay in self.cars:  # It may have fallen back to its default.
                port.doubt_a, port.told = (port.doubt_a[0], port.most_a), False
            port.connected, port.retry_at, self._plans.changed = connected, -math.inf, True

    def assume(self, now: float, bay: str, limit_a: int) -> None:
        """Count a charger at what it may hold after a restart, until it takes a new limit."""
        port = self.ports[bay]
        port.doubt_a = min(port.doubt_a[0], limit_a), max(port.doubt_a[1], limit_a)
        port.told, port.retry_at = False, now

    def reserve(self, now: float, bay: str) -> None:
        """Set a bay's default aside, for a car that will start at it before it gets a limit."""
        if bay not in self.cars:
            self.ports[bay].reserved_until = now + _RESERVED_SECONDS

    def has_room(self, now: float, bay: str) -> bool:
        """Whether the limits that this bay is under hold, with every outlet at its worst."""
        return not self.ports[bay].most_a or self._guard(now).holds_for(bay)

    def confirmed(self, now: float, bay: str, limit_a: int) -> bool:
        """False if the stay ended meanwhile, and this limit with it."""
        port = self.ports[bay]
        if port.pending_a != limit_a:
            if bay in self.cars:
                self.assume(now, bay, limit_a)
            return False
        if bay in self.cars and limit_a > 0 >= port.limit_a:
            self.cars[bay].starts += 1
        self._plans.changed |= port.failing
        port.accept(now, limit_a, self._prompt)
        return True

    def failed(self, now: float, bay: str) -> None:
        port = self.ports[bay]
        if port.pending_a is not None:
            self._plans.changed |= not port.failing
            port.fail(now)

    def defaults(self, now: float) -> dict[str, int]:
        """What each bay may draw when left alone. From now on a silent one is counted at it.

        They fit together beside the day's highest base load and under its lowest cap.
        """
        slots = self.outlook.grid.index(now) + np.arange(self.outlook.grid.per_day)
        present_a = self.site.base_a(now) or (math.nan,) * 3
        known_a = np.hstack(
            [self.outlook.base_a(slots, present_a), self.outlook.expected_base_a(slots)]
        )
        base_a = np.nan_to_num(np.fmax.reduce(known_a, axis=1), nan=self.garage.layout.fuse_a)
        cap_w = min([self.cap_w(now, now + 1), *(cap.max_w for cap in self.garage.caps)])
        defaults = self.limits.defaults(base_a.tolist(), cap_w)
        for bay, default_a in defaults.items():
            self.ports[bay].default_a = default_a
        return defaults

    # Deciding.

    def is_due(self, now: float) -> bool:
        """Whether anything has happened that calls for a new plan."""
        return self._plans.is_due(now)

    def problem(self, now: float) -> Problem:
        """All that is known now, for ``planner.plan``. Pass its answer to ``adopt``."""
        return self._plans.problem(now, self._cap_w)

    def adopt(self, now: float, proposal: Proposal | None) -> None:
        """Follow the answer to the latest ``problem``. With None, the simple rule decides."""
        self.by_rule = proposal is None
        self._plans.adopt(proposal)

    def decide(self, now: float) -> None:
        """Plan in this thread, if a plan is due."""
        if self.is_due(now):
            self.adopt(now, plan(self.problem(now)))

    def commands(self, now: float) -> list[Command]:
        """The limits that are safe to send now. Ask again after each answer."""
        guard = self._guard(now)
        targets = guard.targets(self._wishes(now), sum(self.site.generation_a(now)))
        commands = guard.commands(now, targets)
        for command in commands:
            self.ports[command.bay].pending_a = command.limit_a
        return commands

    def status(self, now: float) -> GarageStatus:
        cap_w = self.cap_w(now, now + 1)
        return status_of(
            now,
            self.ports,
            self.cars,
            self.site,
            self._plans.schedule,
            self.garage.layout,
            cap_w,
            self.by_rule,
        )

    def cap_w(self, start: float, end: float) -> float:
        caps = [cap.max_w for cap in self.garage.caps if cap.spans(start, end, self.garage.zone)]
        return min([*caps, self._cap_w])

    def _guard(self, now: float) -> Guard:
        for port in self.ports.values():
            port.age(now)
        cap_w = self.cap_w(now, now + 1 if self._prompt else self._slot_end(now))
        return Guard(self.limits, self.ports, self.site.peak_a(now), self.site.net_a(now), cap_w)

    def _driver(self, name: str) -> Driver:
        return self._drivers.get(name) or Driver(name)

    def _slot_end(self, now: float) -> float:
        return self.outlook.grid.start(self.outlook.grid.index(now) + 1)

    def _wishes(self, now: float) -> Wishes:
        blind_s = None if self._prompt else self._slot_end(now) - now
        wishes = Wishes(
            now,
            self.ports,
            self._plans.schedule,
            self.garage.layout.voltage_v,
            blind_s,
            self.outlook.sides(now),
        )
        if not self.site.is_stale(now):
            wishes.add_cars(self.cars.values(), self.by_rule, self._greeting_s)
            for battery in self.garage.layout.batteries:
                sample = self._plans.batteries.get(battery.id)
                if sample and self.ports[battery.id].steerable and now - sample.at <= STALE_SECONDS:
                    wishes.add_battery(battery.id, battery.owner or battery.id)
        return wishes
