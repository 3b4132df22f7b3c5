"""A plugged-in car: what it wants, and what its samples show of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from phaseledger.node.config.garage import Driver, Garage
from phaseledger.node.garage.habits import Guess, Habits
from phaseledger.node.garage.interfaces import BaySample
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.stays import Basis, Request, Stay
from phaseledger.optimisation.garage.problem import Load, Storage

HORIZON_SECONDS = 48 * 3600
_PATIENCE_SECONDS = 60  # A car is judged by what it draws once a limit has stood so long.
_MISSED_WH = 8000  # What a car that left unfilled is taken to have wanted still, at most.
_IDLE_A = 1.0
_MARGIN_A = 2
_CRUMB_WH = 0.5
_UNKNOWN_HOURS = 3  # A car of which nothing is known is always expected to charge so much longer.


@dataclass
class Car:
    """A stay in progress."""

    stay: Stay
    port: Port
    driver: Driver
    request: Request
    starts: int = 0
    full: bool = False
    ceiling_a: int | None = None  # It has been seen to take no more than this.
    suspended: str | None = None
    basis: Basis = Basis.UNKNOWN
    target_wh: float | None = None  # Where charging stops. None: when the car is full.
    departure: float | None = None
    guess: Guess | None = None
    urgency: float = 0
    sampled_at: float = -math.inf
    _sampled_wh: float = 0

    @property
    def floor_a(self) -> int:
        bay = self.port.outlet
        return min(max(bay.min_a, self.driver.min_a, self.request.min_a), bay.max_a)

    @property
    def max_a(self) -> int:
        return max(self.floor_a, min(self.port.outlet.max_a, self.ceiling_a or 10**6))

    @property
    def net_wh(self) -> float:
        return self.stay.energy_wh - self.stay.returned_wh

    @property
    def left_wh(self) -> float:
        if self.full:
            return 0
        left_wh = math.inf if self.target_wh is None else self.target_wh - self.net_wh
        return left_wh if left_wh > _CRUMB_WH else 0

    @property
    def stock_wh(self) -> float:
        """What it may still give back. Only a car whose departure was stated sells."""
        if self.basis not in (Basis.STATED, Basis.WEEKLY) or self.target_wh is None:
            return 0
        if self.port.outlet.discharge_a < self.floor_a:
            return 0
        return max((self.request.sell_wh or self.driver.sell_wh) - self.stay.returned_wh, 0)

    @property
    def active(self) -> bool:
        return self.suspended is None and (self.left_wh > 0 or self.stock_wh > 0)

    @property
    def may_wake(self) -> bool:
        """It seems full, but has not had what was asked for. It may have a timer of its own."""
        return self.full and (self.target_wh is None or self.net_wh < self.target_wh - _CRUMB_WH)

    def expect(self, now: float, garage: Garage, habits: Habits | None) -> None:
        """Work out its energy and departure: as stated, else by a weekly plan, else as learned."""
        request, self.guess = self.request, None
        self.target_wh, self.departure, self.basis = request.energy_wh, None, Basis.UNKNOWN
        due = [
            (plan.next_after(self.stay.arrival, garage.zone), plan.energy_wh)
            for plan in self.driver.weekly
        ]
        if request.departure is not None:
            self.departure, self.basis = request.departure, Basis.STATED
        elif due and min(due)[0] - self.stay.arrival <= 36 * 3600:
            (self.departure, weekly_wh), self.basis = min(due), Basis.WEEKLY
            self.target_wh = weekly_wh if request.energy_wh is None else request.energy_wh
        if habits and not request.charge_now and None in (self.target_wh, self.departure):
            self.guess = habits.guess(self.stay, now)
        if request.charge_now:
            self.basis, self.target_wh = Basis.NOW, request.energy_wh
        elif self.departure is None and self.guess and self.guess.is_own:
            self.departure, self.basis = self.guess.departure, Basis.LEARNED

    def load(
        self, now: float, voltage_v: float, worth_waiting: Callable[[Guess, float], float | None]
    ) -> Load:
        """A car waits only for a departure that is known, or where that is worth the risk."""
        bay, guess = self.port.outlet, self.guess
        power_w = self.max_a * voltage_v * len(bay.phases)
        need_wh, departure = self.left_wh, self.departure or now
        may_wait = self.basis not in (Basis.NOW, Basis.UNKNOWN) and departure > now
        if need_wh == math.inf and guess and guess.energy_wh:
            need_wh = max(guess.energy_wh - self.net_wh, power_w / 2)
        elif need_wh == math.inf:
            need_wh, may_wait = power_w * _UNKNOWN_HOURS, False
        seconds = 3600 * need_wh / power_w
        if self.basis is Basis.LEARNED and guess:
            until = worth_waiting(guess, seconds) if guess.energy_wh else None
            departure, may_wait = until or now, until is not None
        self.urgency = 0
        if not may_wait:
            departure = now + max(seconds, 12 * 3600)
            hazard = guess.hazard if guess else 0.5
            self.urgency = 1 if self.basis is Basis.NOW else 0.2 + 0.6 * hazard
        storage = None
        if self.stock_wh and may_wait:
            ask_micro = self.request.ask_micro if self.request.sell_wh else self.driver.ask_micro
            storage = Storage(bay.discharge_a, self.stock_wh / 1000, ask_micro / 1e6)
        return Load(
            bay.id,
            self.floor_a,
            self.max_a,
            need_wh / 1000,
            min(departure, now + HORIZON_SECONDS),
            max(self.net_wh, 0) / 1000,
            self.port.limit_a,
            self.starts,
            self.urgency,
            storage,
        )

    def ended(self, now: float, voltage_v: float) -> Stay:
        """The stay, with what the car is thought to have missed by being held back."""
        stay, bay = self.stay, self.port.outlet
        could_wh = self.max_a * voltage_v * len(bay.phases) * (now - stay.arrival) / 3600
        wanted_wh = self.left_wh if self.left_wh < math.inf else _MISSED_WH
        missed_wh = 0 if self.suspended else max(min(wanted_wh, could_wh - self.net_wh), 0)
        return replace(stay, departure=now, filled=not self.left_wh, missed_wh=missed_wh)

    def laxity(self, now: float, voltage_v: float) -> float:
        """The seconds that it could wait and still be served. Unknown counts as none."""
        if self.departure is None or self.left_wh == math.inf or self.basis is Basis.NOW:
            return -self.urgency
        power_w = self.max_a * voltage_v * len(self.port.outlet.phases)
        return self.departure - now - 3600 * self.left_wh / power_w

    def observe(self, now: float, sample: BaySample, price: float, voltage_v: float) -> None:
        stay, port = self.stay, self.port
        energy_wh = max(stay.energy_wh, sample.energy_wh or 0)
        returned_wh = max(stay.returned_wh, sample.returned_wh or 0)
        taken_wh, current_a = energy_wh - stay.energy_wh, sample.current_a
        if taken_wh or returned_wh != stay.returned_wh:
            cost_micro = stay.cost_micro + taken_wh * price * 1000
            self.stay = replace(
                stay, energy_wh=energy_wh, returned_wh=returned_wh, cost_micro=cost_micro
            )
        if current_a is not None:
            port.measure(now, current_a)
        if sample.energy_wh is not None and now - self.sampled_at >= _PATIENCE_SECONDS:
            # With no current reported, the register tells it, if one limit held all the while.
            if current_a is None and port.limit_a >= 0 and self.sampled_at > port.since:
                watts = (energy_wh - self._sampled_wh) * 3600 / (now - self.sampled_at)
                current_a = watts / voltage_v / len(port.outlet.phases)
                port.measure(now, current_a)
            self.sampled_at, self._sampled_wh = now, energy_wh
        self._judge(now, sample, current_a)

    def _judge(self, now: float, sample: BaySample, current_a: float | None) -> None:
        """Notice a full car, and one that takes less than it is given."""
        limit_a = self.port.limit_a
        if current_a is not None and abs(current_a) >= _IDLE_A:
            self.full = False
        elif sample.full and limit_a > 0:
            self.full = True
        if current_a is None or limit_a <= 0 or now - self.port.since < _PATIENCE_SECONDS:
            return
        if current_a < _IDLE_A:
            self.full = True
        elif current_a < limit_a - _MARGIN_A - 1:
            self.ceiling_a = round(current_a) + _MARGIN_A
        elif self.ceiling_a and current_a > self.ceiling_a - 1:
            self.ceiling_a = None
