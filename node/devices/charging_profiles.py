"""A vehicle's schedule as the payload of OCPP's SetChargingProfile request."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.scheduling.schedule import Assignment, PowerRange
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.units import SECONDS_PER_HOUR, kilo

_MOST_PERIODS = 1024  # in a schedule of OCPP 2.0.1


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


def charging_profile(
    slots: Slots,
    bid: Bid,
    assignment: Assignment,
    version: OcppVersion,
    connector: int = 1,
    profile_id: int = 1,
) -> ChargingProfile:
    """An absolute default profile in W for the stay, so it can be sent before the vehicle comes.

    Sending a replan's profile under the same ``profile_id`` replaces the earlier one.
    """
    periods: list[dict[str, Any]] = [
        {"startPeriod": second, "limit": limit_w, "numberPhases": _phase_count(assignment)}
        for second, limit_w in _limits_w(slots, bid, assignment)
    ]
    schedule = {
        "startSchedule": iso_time(bid.arrival),
        "duration": bid.departure - bid.arrival,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": iso_time(bid.arrival),
        "validTo": iso_time(bid.departure),
    }
    if version is OcppVersion.V16:
        body = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        request = {"connectorId": connector, "csChargingProfiles": body}
    else:
        if len(periods) > _MOST_PERIODS:
            raise InputError(
                f"{bid.id} needs {len(periods)} periods, and OCPP 2.0.1 takes {_MOST_PERIODS}",
                "Use longer slots.",
            )
        # Only a charger that can switch may be told a phase.
        if bid.phases is Phases.ANY:
            for period in periods:
                period["phaseToUse"] = PHASE_NAMES.index(assignment.phase) + 1
        body = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
        request = {"evseId": connector, "chargingProfile": body}
    return ChargingProfile(request, _unexpressed(bid, assignment, version))


def _phase_count(assignment: Assignment) -> int:
    return 3 if assignment.phase is Phases.ABC else 1


def _limits_w(slots: Slots, bid: Bid, assignment: Assignment) -> list[tuple[int, float]]:
    """(seconds since arrival, power) at each change. Both versions take one decimal."""
    limits_w, low_wh = {0: 0.0}, PowerRange.of(bid, slots).low_wh
    for slot, wh in enumerate(assignment.energy_wh if bid.side is Side.BUY else ()):
        if wh:
            # A charger stops when told less than its least power, so a part slot ends early.
            part_s = -(-wh * slots.seconds // low_wh)
            seconds, start = min(slots.seconds, part_s), slots.start_of(slot) - bid.arrival
            power_w = max(wh * SECONDS_PER_HOUR / seconds, bid.min_power_w)
            limits_w[start], limits_w[start + seconds] = round(power_w, 1), 0.0
    changes: list[tuple[int, float]] = []
    for second, limit_w in sorted(limits_w.items()):
        if second < bid.departure - bid.arrival and (not changes or limit_w != changes[-1][1]):
            changes.append((second, limit_w))
    return changes


def _unexpressed(bid: Bid, assignment: Assignment, version: OcppVersion) -> tuple[str, ...]:
    sentences = []
    if total_wh := sum(assignment.energy_wh):
        if bid.side is Side.SELL:
            sentences.append(
                f"OCPP {version} cannot ask for discharge. The profile only keeps the vehicle from "
                f"charging; its {kilo(total_wh)} kWh need the charger's own control."
            )
        if version is OcppVersion.V16 and bid.phases is Phases.ANY:
            sentences.append(
                f"OCPP 1.6 cannot choose a phase. Switch the charger to phase {assignment.phase}."
            )
    return tuple(sentences)
