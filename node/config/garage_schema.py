"""The keys of a plan that describe a garage. See docs/garage.md."""

import datetime
import re
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from phaseledger.node.config.schema import Charge, FileSection, Limit, Number, Section, Text, Time
from phaseledger.node.formats.toml_file import shown
from phaseledger.settlement.errors import InputError

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _wiring(text: str) -> str:
    letters = text.strip().upper()
    if not re.fullmatch("[ABC]{1,3}", letters) or len(set(letters)) < len(letters):
        raise InputError(
            f"{shown(text)} is not a wiring",
            'Give the site\'s phases on L1, L2 and L3, each once, such as "B" or "BCA".',
        )
    return letters


def _identity(text: str) -> str:
    if text != text.strip() or "/" in text or not text.isprintable():
        raise InputError(f"{shown(text)} will not do", "Leave out slashes and outer spaces.")
    return text


def _day(text: str) -> str:
    if (day := text.strip().lower()[:3]) not in DAYS:
        raise InputError(f"{shown(text)} is not a day", f"Write one of: {', '.join(DAYS)}.")
    return day


def _whole(value: object) -> object:
    is_whole = isinstance(value, Decimal) and value.is_finite() and abs(value) < 10**6
    return int(value) if isinstance(value, Decimal) and is_whole and value % 1 == 0 else value


def _moment(value: object) -> datetime.datetime | datetime.time:
    for parse in (datetime.time.fromisoformat, datetime.datetime.fromisoformat):
        try:
            if ":" in str(value):
                return parse(str(value))
        except ValueError:
            continue
    raise InputError(
        f"{shown(value)} is not a time", 'Write "17:00" for every day, or "2026-01-15T17:00".'
    )


Wiring = Annotated[str, AfterValidator(_wiring)]
Id = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_identity)]
Amperes = Annotated[Number, Field(gt=0, le=100_000)]
WholeAmperes = Annotated[int, BeforeValidator(_whole)]
Pilot = Annotated[WholeAmperes, Field(ge=6, le=80)]
Size = Annotated[Number, Field(ge=Decimal("0.001"), le=100_000)]
Moment = Annotated[datetime.datetime | datetime.time, BeforeValidator(_moment)]


class BaySection(Section):
    """One of a plan's ``[[bays]]``."""

    id: Id
    phases: Wiring
    max_a: Pilot
    min_a: Pilot = 6
    circuit: Id | None = None
    default_a: Annotated[WholeAmperes, Field(ge=0, le=80)] | None = None
    discharge_a: Pilot | None = None
    charger: Id | None = None  # Its OCPP identity, where one charger has several connectors.
    connector: Annotated[int, Field(ge=1, le=1000)] = 1
    reports: Literal["terminals", "site"] = "terminals"  # Whose phases its samples name.
    meter_key: Text | None = None  # The public key of its OCMF signatures, in hex.
    password: Annotated[str, Field(min_length=8, max_length=64)] | None = None
    password_sha256: Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")] | None = None


class CircuitSection(Section):
    """One of a plan's ``[[circuits]]``."""

    id: Id
    fuse_a: Annotated[WholeAmperes, Field(ge=6, le=100_000)]
    within: Id | None = None


class CapSection(Section):
    """One of a plan's ``[[caps]]``: the most that the network operator lets charging draw."""

    max_kw: Limit
    start: Moment | None = None
    end: Moment | None = None


class WeeklySection(Section):
    """One of a driver's ``weekly`` plans."""

    days: Annotated[list[Annotated[str, AfterValidator(_day)]], Field(min_length=1)]
    ready_at: Time
    energy_kwh: Size


class DriverSection(Section):
    """One of a plan's ``[[drivers]]``."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    tags: list[Annotated[str, Field(min_length=1, max_length=255)]] = Field(default_factory=list)
    account: Text | None = None  # An address or a member's name. None: the driver's name.
    cap_per_day: Limit | None = None  # Its mandate's, where the node keeps the account's key.
    weekly: list[WeeklySection] = Field(default_factory=list)
    min_a: Pilot | None = None
    sell_kwh: Limit = Decimal(0)
    ask: Charge = Decimal(0)


class BatterySection(Section):
    """One of a plan's ``[[batteries]]``."""

    id: Id
    phases: Wiring = "ABC"
    capacity_kwh: Size
    max_kw: Size
    efficiency: Annotated[Number, Field(ge=Decimal("0.1"), le=1)] = Decimal("0.9")
    wear_cost: Charge = Decimal("0.02")
    owner: Text | None = None


class GeneratorSection(FileSection):
    """One of a plan's ``[[generators]]``."""

    id: Id
    phases: Wiring = "ABC"
    max_kw: Size
    file: Text | None = None
    owner: Text | None = None
