"""Charging profiles that stay safe when the central system falls silent.

A charger whose profile ends goes to full power, so none of these ends. Each moves to the bay's
default instead, and the defaults fit the fuse together. That must be break before make: a limit
above the default lapses after ``lapse_s``, and one below it only after twice as long. Both are
renewed at half of ``lapse_s``, so every high limit has gone before the first low one goes. For the
same reason a new transaction waits at 0 A for as long before its default begins.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import product

from phaseledger.node.devices.ocpp.link import Payload, Version
from phaseledger.settlement.slots import iso_time

BACKDATED_SECONDS = 60  # So that a clock that is a little slow does not put off a limit.

Periods = Sequence[tuple[int, int]]  # Seconds from now, and amperes from then on.


class Purpose(StrEnum):
    """A profile's purpose, by its name in OCPP 1.6."""

    TRANSACTION = "TxProfile"
    DEFAULT = "TxDefaultProfile"
    MAXIMUM = "ChargePointMaxProfile"


@dataclass(frozen=True)
class Form:
    """One way to say a limit. ``single`` has one period, for a charger that takes no more."""

    purpose: Purpose
    relative: bool
    in_watts: bool
    single: bool


@dataclass(frozen=True)
class Outlet:
    """What a profile must know of its connector."""

    number: int
    phases: int
    voltage_v: float


def limit_periods(limit_a: int, default_a: int, lapse_s: int) -> Periods:
    if limit_a == default_a:
        return [(0, limit_a)]
    if limit_a < 0:
        return [(0, limit_a), (lapse_s, 0), (2 * lapse_s, default_a)][: 3 if default_a else 2]
    return [(0, limit_a), (lapse_s * (1 if limit_a > default_a else 2), default_a)]


def default_periods(form: Form, default_a: int, lapse_s: int) -> Periods:
    """Only a relative profile can make a new transaction wait, so any other stays at 0 A."""
    waits = form.relative and not form.single
    return limit_periods(0, default_a if waits else 0, lapse_s)


def default_forms(in_watts: bool, alone: bool) -> Iterator[Form]:
    """In the order of trying. A charger's maximum is a bay's only if the bay is ``alone``."""
    for watts in (in_watts, not in_watts):
        yield Form(Purpose.DEFAULT, True, watts, False)
        yield Form(Purpose.DEFAULT, False, watts, True)
        yield Form(Purpose.DEFAULT, True, watts, True)
        if alone:
            yield Form(Purpose.MAXIMUM, False, watts, True)


def limit_forms(default: Form | None, in_watts: bool, relative_first: bool) -> Iterator[Form]:
    """In the order of trying. The last ones take the place of the ``default`` for a while."""
    units = (default.in_watts,) if default else (in_watts, not in_watts)
    kinds = relative_first, not relative_first
    if default and default.purpose is Purpose.MAXIMUM:  # It would cap any other profile.
        yield Form(Purpose.MAXIMUM, False, default.in_watts, False)
        return
    # A single period ends, which is safe only above a default.
    for watts, single, relative in product(units, (False, True) if default else (False,), kinds):
        yield Form(Purpose.TRANSACTION, relative, watts, single)
    if default:
        yield from (Form(Purpose.DEFAULT, relative, default.in_watts, False) for relative in kinds)


def profile_request(
    version: Version,
    form: Form,
    outlet: Outlet,
    periods: Periods,
    now: float,
    transaction: tuple[str, float] | None = None,
) -> Payload:
    """SetChargingProfile at stack level 0. ``transaction`` is its id, and when it began."""
    if form.relative:
        past_s = max(0, int(now - transaction[1])) if transaction else 0
    else:
        past_s = BACKDATED_SECONDS
    schedule: Payload = {
        "chargingRateUnit": "W" if form.in_watts else "A",
        "chargingSchedulePeriod": [
            _period(second and second + past_s, amperes, form, outlet)
            for second, amperes in (periods[:1] if form.single else periods)
        ],
    }
    if form.single and len(periods) > 1:
        schedule["duration"] = periods[1][0] + past_s
    if not form.relative:
        schedule["startSchedule"] = iso_time(int(now) - past_s)
    is_own = form.purpose is Purpose.TRANSACTION
    number = 2 * outlet.number + is_own
    target = 0 if form.purpose is Purpose.MAXIMUM else outlet.number
    profile: Payload = {
        "stackLevel": 0,
        "chargingProfilePurpose": form.purpose.value,
        "chargingProfileKind": "Relative" if form.relative else "Absolute",
    }
    if is_own and transaction and (name := transaction_id(version, transaction[0])) is not None:
        profile["transactionId"] = name
    if version is Version.V16:
        profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
        return {"connectorId": target, "csChargingProfiles": profile}
    if form.purpose is Purpose.MAXIMUM:
        profile["chargingProfilePurpose"] = "ChargingStationMaxProfile"
    profile |= {"id": number, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": target, "chargingProfile": profile}


def transaction_id(version: Version, text: str) -> str | int | None:
    """As this version writes it, if it can."""
    if version is not Version.V16:
        return text if 0 < len(text) <= 36 else None
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= 10 else None


def _period(second: int, amperes: int, form: Form, outlet: Outlet) -> Payload:
    value = int(amperes * outlet.phases * outlet.voltage_v) if form.in_watts else amperes
    period: Payload = {"startPeriod": second, "numberPhases": outlet.phases}
    if amperes >= 0:
        return period | {"limit": value}
    return period | {"operationMode": "CentralSetpoint", "setpoint": value, "dischargeLimit": value}
