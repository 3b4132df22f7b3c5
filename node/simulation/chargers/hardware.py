"""A simulated charger's electrics: the profiles that it holds, its car and its registers.

It reads profiles by OCPP's rules, and shares no code with the central system that writes them.
"""

from dataclasses import dataclass, field
from datetime import datetime
from math import floor
from typing import Any

from phaseledger.optimisation.garage.layout import FLOOR_A


@dataclass(frozen=True)
class Quirks:
    """How a charger departs from the book. Each has been reported of a real one."""

    unit: str | None = None  # The only one that it takes: "A" or "W".
    whole_amperes: bool = False
    refuses: frozenset[str] = frozenset()  # Kinds and purposes of profile.
    highest_stack_level: int = 8
    most_periods: int = 24
    ignores: frozenset[str] = frozenset()  # Kinds and purposes that it accepts, and never applies.
    default_waits_for_plug_in: bool = False
    zero_does_not_pause: bool = False
    boots: bool = True
    answers_after_s: float = 0
    replays_history: bool = False
    starts_twice: bool = False
    clock_ahead_s: float = 0
    names_site_phases: bool = False
    odd_values: bool = False
    reboots_when_configured: bool = False


@dataclass(frozen=True)
class Car:
    """What plugs in. It draws nothing below its floor, and may sleep if it waits at first."""

    tag: str
    wants_wh: float
    max_a: float = 32
    min_a: float = FLOOR_A
    sleeps_after_s: float | None = None


@dataclass
class Visit:
    """One transaction. ``id`` is None until a 1.6 central system has given one."""

    car: Car
    began: float
    start_wh: int
    id: str | int | None = None
    stop_wh: int | None = None
    accepted: bool = True
    has_drawn: bool = False
    messages: int = 0


@dataclass(frozen=True)
class Profile:
    """A charging profile in amperes, whichever version brought it."""

    purpose: str
    kind: str
    start: float | None  # By the charger's clock. None: the transaction's start.
    duration_s: int | None
    periods: tuple[tuple[int, float], ...]
    received: float

    @classmethod
    def of(cls, profile: dict[str, Any], watts_per_a: float, now: float) -> "Profile":
        schedule = schedule_of(profile)
        scale = watts_per_a if schedule["chargingRateUnit"] == "W" else 1
        start = schedule.get("startSchedule")
        return cls(
            profile["chargingProfilePurpose"].replace("ChargingStation", "ChargePoint"),
            profile["chargingProfileKind"],
            datetime.fromisoformat(start).timestamp() if start else None,
            schedule.get("duration"),
            tuple(
                (
                    period["startPeriod"],
                    round(period.get("setpoint", period.get("limit")) / scale, 1),
                )
                for period in schedule["chargingSchedulePeriod"]
            ),
            now,
        )

    def limit_a(self, own_time: float, visit_s: float) -> float | None:
        """None before it begins and after it has lapsed."""
        second = visit_s if self.start is None else own_time - self.start
        if second < 0 or (self.duration_s is not None and second >= self.duration_s):
            return None
        return [amperes for begins, amperes in self.periods if begins <= second][-1]


def schedule_of(profile: dict[str, Any]) -> dict[str, Any]:
    schedule = profile["chargingSchedule"]
    found: dict[str, Any] = schedule[0] if isinstance(schedule, list) else schedule
    return found


@dataclass
class Outlet:
    """One connector. Call ``advance`` before anything that changes its current."""

    phases: tuple[int, ...]
    max_a: int
    voltage_v: float = 230
    quirks: Quirks = field(default_factory=Quirks)
    import_wh: float = 100_000
    export_wh: float = 0
    visit: Visit | None = None
    visits: list[Visit] = field(default_factory=list)
    profiles: dict[str, Profile] = field(default_factory=dict)
    _counted_at: float = 0

    @property
    def watts_per_a(self) -> float:
        return self.voltage_v * len(self.phases)

    def offered_a(self, now: float) -> float:
        """With no profile in force, it offers all that it has."""
        if self.visit is None or not self.visit.accepted:
            return 0
        own, default, most = (
            self._limit_a(purpose, self.visit, now)
            for purpose in ("TxProfile", "TxDefaultProfile", "ChargePointMaxProfile")
        )
        limits = (default if own is None else own, most, self.max_a)
        offered = min(limit for limit in limits if limit is not None)
        if abs(offered) < FLOOR_A:
            return FLOOR_A if self.quirks.zero_does_not_pause else 0
        return offered

    def current_a(self, now: float) -> float:
        if (visit := self.visit) is None:
            return 0
        car, offered = visit.car, self.offered_a(now)
        if offered < 0:
            return max(offered, -car.max_a)
        waited_s = now - visit.began
        asleep = not visit.has_drawn and waited_s > (car.sleeps_after_s or waited_s)
        if asleep or offered < car.min_a or self._wanted_wh(visit) <= 0:
            return 0
        return min(offered, car.max_a)

    def advance(self, now: float) -> None:
        if self.visit and now > self._counted_at:
            current_a = self.current_a(self._counted_at)
            energy_wh = current_a * self.watts_per_a * (now - self._counted_at) / 3600
            self.import_wh += min(max(0, energy_wh), max(0, self._wanted_wh(self.visit)))
            self.export_wh += max(0, -energy_wh)
            self.visit.has_drawn |= current_a > 0
        self._counted_at = now

    def begin(self, car: Car, now: float) -> Visit:
        self.advance(now)
        self.visit = Visit(car, now, floor(self.import_wh))
        self.visits.append(self.visit)
        del self.visits[:-1000]
        return self.visit

    def end(self, now: float) -> None:
        self.advance(now)
        if self.visit:
            self.visit.stop_wh = floor(self.import_wh)
        self.visit = None
        self.profiles.pop("TxProfile", None)

    def _wanted_wh(self, visit: Visit) -> float:
        return round(visit.car.wants_wh - (self.import_wh - visit.start_wh), 3)

    def _limit_a(self, purpose: str, visit: Visit, now: float) -> float | None:
        profile, quirks = self.profiles.get(purpose), self.quirks
        if profile is None or {purpose, profile.kind} & quirks.ignores:
            return None
        is_new = purpose == "TxDefaultProfile" and profile.received > visit.began
        if is_new and quirks.default_waits_for_plug_in:
            return None
        return profile.limit_a(now + quirks.clock_ahead_s, now - visit.began)
