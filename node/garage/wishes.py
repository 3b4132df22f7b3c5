"""What each outlet wants at this instant: by the plan in force, or by the simple rule."""

import math
from collections.abc import Iterable, Mapping

from phaseledger.node.garage.cars import Car
from phaseledger.node.garage.following import Schedule
from phaseledger.node.garage.ports import Port
from phaseledger.optimisation.garage.limits import Want

_PROMPT_SECONDS = 10


class Wishes:
    """The most pressing first. ``blind_s`` is the time to the next decision, if that is long."""

    def __init__(
        self,
        now: float,
        ports: Mapping[str, Port],
        schedule: Schedule | None,
        voltage_v: float,
        blind_s: float | None,
    ) -> None:
        self._now, self._ports, self._schedule = now, ports, schedule
        self._voltage_v, self._blind_s = voltage_v, blind_s
        self._cars: dict[str, Car] = {}
        self.charge: list[Want] = []
        self.discharge: list[Want] = []
        self.standby: list[Want] = []  # From what is left over, so that a car can wake.

    def add_cars(self, cars: Iterable[Car], by_rule: bool, greeting_s: float) -> None:
        """By the simple rule every car wants all that it can take, the least laxity first."""
        now, schedule = self._now, self._schedule
        steered = [car for car in cars if car.port.steerable and car.suspended is None]
        steered.sort(key=lambda car: (car.laxity(now, self._voltage_v), car.stay.arrival))
        for car in steered:
            bay, floor_a = car.stay.bay, car.floor_a
            self._cars[bay] = car
            want_a = car.max_a if by_rule else schedule.amperes(bay, now) if schedule else 0
            if want_a < 0 and car.stock_wh > 0:
                self.discharge.append(
                    (bay, floor_a, min(-want_a, self._lasts_a(bay, car.stock_wh)))
                )
            elif want_a > 0 and car.left_wh:
                self.charge.append((bay, floor_a, min(max(want_a, floor_a), car.max_a)))
            elif self._blind_s is None and car.may_wake(now, greeting_s):
                self.standby.append((bay, floor_a, floor_a))

    def add_battery(self, name: str) -> None:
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
