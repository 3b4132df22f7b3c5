"""What each outlet wants at this instant: by the plan in force, or by the simple rule."""

import math
from collections.abc import Iterable, Mapping

from phaseledger.node.garage.cars import Car
from phaseledger.node.garage.following import Schedule
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.stays import Basis
from phaseledger.optimisation.garage.limits import Want
from phaseledger.settlement.bids import Side

_PROMPT_SECONDS = 10
_STICKY_SECONDS = 900  # A car that charges yields only to one that is more pressed by so much.


class Wishes:
    """The most pressing first. ``blind_s`` is the time to the next decision, if that is long."""

    def __init__(
        self,
        now: float,
        ports: Mapping[str, Port],
        schedule: Schedule | None,
        voltage_v: float,
        blind_s: float | None,
        sides: Mapping[str, Side],
    ) -> None:
        self._now, self._ports, self._schedule = now, ports, schedule
        self._voltage_v, self._blind_s = voltage_v, blind_s
        self._sides = sides
        self.traders: dict[str, Side | None] = {}  # By outlet, the side of its account's order.
        self._cars: dict[str, Car] = {}
        self.charge: list[Want] = []  # All get their floor before any gets more.
        self.unhurried: list[Want] = []
        self.discharge: list[Want] = []
        self.standby: list[Want] = []  # From what is left over, so that a car can wake.

    def add_cars(self, cars: Iterable[Car], by_rule: bool, greeting_s: float) -> None:
        """By the simple rule every car wants all that it can take, the least laxity first."""
        now, schedule = self._now, self._schedule
        steered = [car for car in cars if car.port.steerable and car.suspended is None]
        laxities = {car.stay.bay: car.laxity(now, self._voltage_v) for car in steered}
        steered.sort(
            key=lambda car: (
                now >= car.stay.arrival + greeting_s,
                laxities[car.stay.bay] - _STICKY_SECONDS * (car.port.limit_a > 0),
                car.stay.arrival,
            )
        )
        for car in steered:
            bay, floor_a = car.stay.bay, car.floor_a
            self._cars[bay], self.traders[bay] = car, self._sides.get(car.stay.driver)
            want_a = car.max_a if by_rule else schedule.amperes(bay, now) if schedule else 0
            is_new = schedule is None or bay not in schedule.row
            is_greeted = now < car.stay.arrival + greeting_s
            if is_greeted or car.urgency or (is_new and car.basis in (Basis.NOW, Basis.UNKNOWN)):
                want_a = max(want_a, floor_a)
            if want_a < 0 and car.stock_wh > 0:
                self.discharge.append(
                    (bay, floor_a, min(-want_a, self._lasts_a(bay, car.stock_wh)))
                )
            elif want_a > 0 and car.left_wh:
                can_wait = by_rule and laxities[bay] > 0 and not is_greeted
                wants = self.unhurried if can_wait else self.charge
                wants.append((bay, floor_a, min(max(want_a, floor_a), car.max_a)))
            elif self._blind_s is None and car.may_wake:
                self.standby.append((bay, floor_a, floor_a))

    def add_battery(self, name: str, owner: str) -> None:
        self.traders[name] = self._sides.get(owner)
        if self._schedule and (want_a := self._schedule.amperes(name, self._now)):
            (self.charge if want_a > 0 else self.discharge).append((name, 1, abs(want_a)))

    def sells_outright(self, name: str) -> bool:
        """Whether a seller accepts the export tariff, and so needs no buyer on the site."""
        return self._schedule is not None and self._schedule.sells_outright(name, self._now)

    def sure_a(self, name: str, limit_a: int) -> float:
        """What an outlet can be counted on to carry at this limit, until the next decision."""
        if self._blind_s is None:
            measured_a = self._ports[name].measured_a or 0
            return min(abs(limit_a), abs(measured_a)) if measured_a * limit_a > 0 else 0
        car = self._cars.get(name)
        if car is None or car.left_wh == math.inf or limit_a < 0:
            return 0
        return limit_a if limit_a <= self._lasts_a(name, car.left_wh) else 0

    def _lasts_a(self, name: str, energy_wh: float) -> int:
        """The most amperes at which this energy lasts until the next decision."""
        watts_per_a = self._voltage_v * len(self._ports[name].outlet.phases)
        return int(energy_wh * 3600 / (self._blind_s or _PROMPT_SECONDS) / watts_per_a + 1e-6)
