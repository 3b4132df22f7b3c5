import asyncio
from itertools import pairwise

import pytest
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, validate_payload

from phaseledger.node.devices.charging_profiles import OcppVersion, charging_profile
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import plan_round
from phaseledger.settlement import Bid, Phases, Side, Slots
from phaseledger.settlement.scheduling.schedule import Assignment
from tests.optimisation.match.cases import awkward_round

SLOTS = Slots(0, 900, 4)


def validate(request, version):
    asyncio.run(validate_payload(Call("1", "SetChargingProfile", request), version.value))


def schedule_in(request):
    if "csChargingProfiles" in request:
        return request["csChargingProfiles"]["chargingSchedule"]
    return request["chargingProfile"]["chargingSchedule"][0]


def profile(version, side=Side.BUY, phases=Phases.ANY, energy_wh=(0, 1000, 1000, 0)):
    bid = Bid("car", side, sum(energy_wh), 0, 600, 3600, 4000, 4000, phases)
    return charging_profile(SLOTS, bid, Assignment(Phases.B, energy_wh, sum(energy_wh)), version)


@pytest.mark.parametrize("version", OcppVersion)
def test_profiles_pass_the_ocpp_schemas_and_carry_the_scheduled_energy(version):
    terms, bids, clearing = awkward_round(5, vehicles=40, slots=12)
    assignments = plan_round(terms, bids, clearing, effort=Effort(work=300)).schedule.assignments
    for bid in bids:
        request = charging_profile(terms.site.slots, bid, assignments[bid.id], version).request
        validate(request, version)
        schedule = schedule_in(request)
        periods = [*schedule["chargingSchedulePeriod"], {"startPeriod": schedule["duration"]}]
        joules = sum(
            a["limit"] * (b["startPeriod"] - a["startPeriod"]) for a, b in pairwise(periods)
        )
        charged_wh = sum(assignments[bid.id].energy_wh) if bid.side is Side.BUY else 0
        assert joules / 3600 == pytest.approx(charged_wh, abs=2)
        assert periods[0]["startPeriod"] == 0
        assert all(p["limit"] == 0 or p["limit"] >= bid.min_power_w for p in periods[:-1])


def test_the_schemas_refuse_the_other_versions_request():
    with pytest.raises(OCPPError):
        validate(profile(OcppVersion.V201).request, OcppVersion.V16)


def test_a_part_slot_runs_at_the_least_power_and_ends_early():
    schedule = schedule_in(profile(OcppVersion.V16, energy_wh=(0, 1000, 500, 0)).request)
    periods = [(p["startPeriod"], p["limit"]) for p in schedule["chargingSchedulePeriod"]]
    assert schedule["startSchedule"] == "1970-01-01T00:10:00Z"
    assert periods == [(0, 0), (300, 4000), (1650, 0)]


def test_only_a_switchable_charger_is_told_its_phase_and_only_in_2_0_1():
    def phase_told(found):
        return schedule_in(found.request)["chargingSchedulePeriod"][1].get("phaseToUse")

    assert phase_told(profile(OcppVersion.V201)) == 2
    assert profile(OcppVersion.V201).unexpressed == ()
    assert phase_told(profile(OcppVersion.V201, phases=Phases.B)) is None
    assert "to phase B" in profile(OcppVersion.V16).unexpressed[0]


@pytest.mark.parametrize("version", OcppVersion)
def test_discharge_is_said_to_be_beyond_both_versions(version):
    assert "cannot ask for discharge" in profile(version, Side.SELL).unexpressed[0]
