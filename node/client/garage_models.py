"""What the API says about a live garage, and what it is asked. Amperes are by phase: A, B, C."""

from datetime import datetime, time
from typing import Annotated, Literal

from pydantic import Field

from phaseledger.node.client.models import Exact, Model
from phaseledger.node.garage.stays import Activity, Basis
from phaseledger.settlement.units import Address

Amperes = tuple[float, float, float]
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class StayView(Model):
    """From plug-in to unplugging. ``departure`` is null while the car is there."""

    id: int
    bay: str
    driver: str | None
    account: Address | None
    arrival: datetime
    departure: datetime | None
    energy_kwh: float = Field(description="By the charger's own count.")
    returned_kwh: float
    set_aside_kwh: float = Field(description="What of it the bay cannot have carried. Not billed.")
    billed_kwh: float = Field(description="What of it paid rounds have billed.")
    cost: Exact = Field(description="At the posted prices. The market can only lower it.")
    signed_by_charger: bool
    note: str


class CarView(Model):
    """A plugged-in car: what it does and why, and when it will be ready."""

    stay: StayView
    driver_id: str | None
    activity: Activity
    note: str = Field(description="Why it is suspended.")
    limit_a: int
    power_kw: float | None
    charge_percent: float | None
    basis: Basis = Field(description="Where its target and its departure come from.")
    charge_now: bool
    target_kwh: float | None
    leaves_at: datetime | None
    starts_at: datetime | None
    ready_at: datetime | None
    shortage_kwh: float


class BayPlace(Model):
    """What any member may know of a bay."""

    id: str
    phases: str
    max_a: int
    connected: bool
    occupied: bool
    discharges: bool = Field(description="Whether a car can sell from it.")


class BayView(BayPlace):
    """A bay as its operator sees it. ``model`` is the charger's own text."""

    charger: str
    model: str
    protocol: str | None
    limit_a: int
    counted_a: int = Field(description="What is set aside for it under the fuse.")
    default_a: int = Field(description="What it falls back to when it is left alone.")
    current_a: Amperes | None
    silent: bool
    disobeys: bool
    car: CarView | None


class MeterView(Model):
    """A generator's or a battery's meter."""

    id: str
    power_kw: float | None
    problem: str | None


class PlannedStep(Model):
    """The load that the plan expects from this time on."""

    time: datetime
    load_a: Amperes


class AttentionView(Model):
    """Something that needs a person."""

    concern: str
    subject: str
    detail: str


class RefusedTag(Model):
    """A tag that was shown to a charger, and is nobody's."""

    tag: str
    time: datetime


class GarageView(Model):
    """The whole garage at one moment."""

    time: datetime
    simulated: bool
    fuse_a: float
    voltage_v: float
    metered: bool = Field(description="False: `current_a` rests on the plan's base load.")
    meter_stale: bool
    current_a: Amperes = Field(description="What flows, as far as it is known.")
    base_a: Amperes
    counted_a: Amperes = Field(description="Base load, and every bay at its worst.")
    cap_kw: float | None
    by_rule: bool = Field(description="The solver failed or was late, so the simple rule decided.")
    bays: list[BayView]
    meters: list[MeterView]
    plan: list[PlannedStep]
    attention: list[AttentionView]
    refused_tags: list[RefusedTag]


class Weekly(Model):
    """On these days the car is to have this much by this time, in the plan's time zone."""

    days: Annotated[list[Day], Field(min_length=1, max_length=7)]
    ready_at: time
    energy_kwh: Annotated[float, Field(ge=0.001, le=1000)]


class DriverView(Model):
    """Someone who may start a stay. ``car`` is what a member calls a further car of its own."""

    id: str
    car: str | None
    name: str
    account: Address | None
    tags: list[str]
    weekly: list[Weekly]
    sell_kwh: float = Field(description="The most that the car gives back in a stay.")
    suspended: bool
    left: Exact | None = Field(description="What it may still spend. Null: not looked up yet.")
    blocked: str | None = Field(description="Why it may not charge now.")


class OwnGarage(Model):
    """What a member sees: its drivers, its cars, and where it could start."""

    drivers: list[DriverView]
    cars: list[CarView]
    bays: list[BayPlace]
