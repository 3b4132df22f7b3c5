"""A stay, what its driver asks for, and what the driver is told."""

from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True)
class Request:
    """What a driver says of one stay. What is left out comes from a weekly plan, or is learned."""

    energy_wh: int | None = None  # From the start of the stay.
    departure: float | None = None
    charge_now: bool = False
    sell_wh: int = 0  # The most that the car gives back. It is charged again before it leaves.
    ask_micro: int = 0  # The least that it takes for a kWh.
    min_a: int = 0  # This car's own floor, if it is above the bay's.


@dataclass(frozen=True)
class Stay:
    """From plug-in to unplugging. ``departure`` is None while the car is there."""

    id: str
    bay: str
    driver: str
    arrival: float
    departure: float | None = None
    energy_wh: float = 0
    returned_wh: float = 0
    cost_micro: float = 0  # At the posted prices, in millionths of the currency.
    filled: bool = False  # The car got all that it would take.
    missed_wh: float = 0  # What it lost by being held back. An estimate, unless it was stated.


@dataclass(frozen=True)
class LimitChange:
    """A limit that a charger accepted. It holds until the bay's next."""

    at: float
    bay: str
    limit_a: int


class Activity(StrEnum):
    """What a plugged-in car is doing, and if it waits, why."""

    CHARGING = "charging"
    DISCHARGING = "discharging"
    DONE = "done"
    WAITING_FOR_PRICE = "waiting-for-price"
    WAITING_FOR_ROOM = "waiting-for-room"
    WAITING_FOR_METER = "waiting-for-meter"
    SUSPENDED = "suspended"
    OUT_OF_CONTROL = "out-of-control"


class Basis(StrEnum):
    """Where a stay's energy and departure come from."""

    STATED = "stated"
    WEEKLY = "weekly"
    LEARNED = "learned"
    NOW = "now"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class CarStatus:
    """One plugged-in car, as its driver's page shows it."""

    stay: Stay
    activity: Activity
    limit_a: int
    basis: Basis
    target_wh: float | None
    departure: float | None
    starts_at: float | None  # When the plan next charges a waiting car.
    ready_at: float | None
    shortage_wh: float  # What the plan cannot deliver before the departure.
    note: str = ""  # Why it is suspended.


@dataclass(frozen=True)
class BayStatus:
    """One bay, as the operator's page shows it."""

    bay: str
    limit_a: int
    counted_a: int  # What is set aside for it under the fuse.
    silent: bool
    disobeys: bool
    car: CarStatus | None


@dataclass(frozen=True)
class GarageStatus:
    """The whole garage at one moment."""

    at: float
    bays: tuple[BayStatus, ...]
    base_a: tuple[float, float, float]
    load_a: tuple[float, float, float]  # Base load, and every bay as it is counted.
    cap_w: int | None
    meter_stale: bool
    overloaded: bool  # The base load alone is above the fuse.
    by_rule: bool  # The solver failed or was late, so the simple rule decided.
    planned_a: tuple[tuple[float, tuple[float, float, float]], ...]  # Each step's start and load.
