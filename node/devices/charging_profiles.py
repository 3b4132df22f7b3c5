"""A vehicle's schedule as the payload of OCPP's SetChargingProfile request."""

from dataclasses import dataclass
from enum import StrEnum
from math import ceil, floor
from typing import Any

from phaseledger.optimisation.garage.layout import FLOOR_A
from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.scheduling.schedule import Assignment
from phaseledger.settlement.site import PHASE_NAMES, Site, SiteLimits
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.units import SECONDS_PER_HOUR, kilo

_MOST_PERIODS = 1024  # in a schedule of OCPP 2.0.1
_EARLY_SECONDS = 7 * 86_400  # A profile that has not begun holds nothing back either.


class OcppVersion(StrEnum):
    """A version of OCPP."""

    V16 = "1.6"
    V201 = "2.0.1"


@dataclass(frozen=True)
class ChargingProfile:
    """A SetChargingProfile payload.

    ``unexpressed`` says, in sentences, what of the schedule the request cannot carry.
    """

    request: dict[str, Any]
    unexpressed: tuple[str, ...]


@dataclass(frozen=True)
class ProfileStyle:
    """What the chargers take. Only one that can switch may be told a phase."""

    version: OcppVersion
    voltage_v: float = 230
    in_watts: bool = False
    choose_phase: bool = False


def charging_profile(
    site: Site,
    bid: Bid,
    assignment: Assignment,
    style: ProfileStyle,
    connector: int = 1,
    profile_id: int = 1,
) -> ChargingProfile:
    """An absolute default profile, so it can be sent before the vehicle comes.

    It never ends, since a charger whose profile lapses goes to full power: outside the schedule it
    is 0 A. Sending a replan's profile under the same ``profile_id`` replaces the earlier one.
    """
    phases = 3 if assignment.phase is Phases.ABC else 1
    watts_per_a, start = phases * style.voltage_v, site.slots.start - _EARLY_SECONDS
    energy_wh = assignment.energy_wh if bid.side is Side.BUY else ()
    limits = _Limits(site.slots, bid, watts_per_a, may_round_up=site.limits == SiteLimits())
    for slot, wh in enumerate(energy_wh):
        limits.add(slot, wh)
    periods: list[dict[str, Any]] = [
        {
            "startPeriod": moment - start,
            "limit": floor(amperes * watts_per_a) if style.in_watts else amperes,
            "numberPhases": phases,
        }
        for moment, amperes in limits.changes(start)
    ]
    schedule = {
        "startSchedule": iso_time(start),
        "chargingRateUnit": "W" if style.in_watts else "A",
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
    }
    if style.version is OcppVersion.V16:
        body = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        request = {"connectorId": connector, "csChargingProfiles": body}
    else:
        if len(periods) > _MOST_PERIODS:
            raise InputError(
                f"{bid.id} needs {len(periods)} periods, and OCPP 2.0.1 takes {_MOST_PERIODS}",
                "Use longer slots.",
            )
        if style.choose_phase and bid.phases is Phases.ANY:
            for period in periods:
                period["phaseToUse"] = PHASE_NAMES.index(assignment.phase) + 1
        body = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
        request = {"evseId": connector, "chargingProfile": body}
    return ChargingProfile(request, (*_unexpressed(bid, assignment, style), *limits.sentences()))


class _Limits:
    """A schedule in whole amperes. What rounding takes from one slot, the next gives back.

    That lifts a slot by less than 1 A, and so is not done under a limit of the site's.
    """

    def __init__(self, slots: Slots, bid: Bid, watts_per_a: float, may_round_up: bool) -> None:
        self._slots, self._bid, self._watts_per_a = slots, bid, watts_per_a
        self._may_round_up = may_round_up
        self._least_a = max(FLOOR_A, floor(bid.min_power_w / watts_per_a + 0.1))
        self._amperes: dict[int, int] = {}
        self._short_wh, self._lifted = 0.0, False

    def add(self, slot: int, wh: int) -> None:
        if not wh:
            return
        slots, most_w = self._slots, self._bid.max_power_w
        wanted_wh = wh + (self._short_wh if self._may_round_up else 0)
        mean_a = min(wanted_wh / slots.hours, most_w) / self._watts_per_a
        # An "11 kW" charger is one of 16 A, which is a little more.
        most_a = floor(most_w / self._watts_per_a + 0.1)
        amperes = min(ceil(mean_a), most_a) if self._may_round_up else floor(mean_a + 1e-6)
        amperes = max(amperes, self._least_a)
        power_w = min(amperes * self._watts_per_a, most_w)
        # A charger stops when told less than its floor, so a part slot ends early.
        seconds = min(slots.seconds, max(1, round(wanted_wh * SECONDS_PER_HOUR / power_w)))
        self._lifted |= power_w > 1.01 * max(wh / slots.hours, self._bid.min_power_w)
        self._short_wh += wh - power_w * seconds / SECONDS_PER_HOUR
        start = slots.start_of(slot)
        self._amperes[start], self._amperes[start + seconds] = amperes, 0

    def changes(self, start: int) -> list[tuple[int, int]]:
        changes = [(start, 0)]
        for moment, amperes in sorted(self._amperes.items()):
            if amperes != changes[-1][1]:
                changes.append((moment, amperes))
        return changes

    def sentences(self) -> list[str]:
        sentences = []
        if self._short_wh >= 10:
            sentences.append(f"Whole amperes leave it {kilo(round(self._short_wh))} kWh short.")
        if self._lifted and not self._may_round_up:
            sentences.append(
                f"The {FLOOR_A} A floor lifts part of a slot above the schedule, and perhaps above "
                "the site's limit. Give the vehicle a min_power_kw."
            )
        return sentences


def _unexpressed(bid: Bid, assignment: Assignment, style: ProfileStyle) -> list[str]:
    sentences = []
    if total_wh := sum(assignment.energy_wh):
        if bid.side is Side.SELL:
            sentences.append(
                f"OCPP {style.version} cannot ask for discharge. The profile only keeps the "
                f"vehicle from charging; its {kilo(total_wh)} kWh need the charger's own control."
            )
        if bid.phases is Phases.ANY and style.version is OcppVersion.V16:
            sentences.append(
                f"OCPP 1.6 cannot choose a phase. Switch the charger to phase {assignment.phase}."
            )
        elif bid.phases is Phases.ANY and not style.choose_phase:
            sentences.append(f"No phase is chosen. Switch the charger to phase {assignment.phase}.")
    return sentences
