import asyncio
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import pytest
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, validate_payload

from phaseledger.node.devices.charging_profiles import OcppVersion, ProfileStyle, charging_profile
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import plan_round
from phaseledger.settlement import Bid, Phases, Side, Slots
from phaseledger.settlement.scheduling.schedule import Assignment
from phaseledger.settlement.site import Site, SiteLimits
from tests.optimisation.match.cases import awkward_round

START = 1_800_000_000
SITE = Site(Slots(START, 900, 4), ((0, 0, 0),) * 4, (0,) * 4, (0,) * 4, SiteLimits())
LIMITED = replace(SITE, limits=SiteLimits(phase_import_w=4000))


def validate(request, version):
    asyncio.run(validate_payload(Call("1", "SetChargingProfile", request), version.value))


def schedule_in(request):
    if "csChargingProfiles" in request:
        return request["csChargingProfiles"]["chargingSchedule"]
    return request["chargingProfile"]["chargingSchedule"][0]


def profile(
    version, side=Side.BUY, phases=Phases.ANY, energy_wh=(0, 920, 920, 0), site=SITE, **style
):
    bid = Bid("car", side, sum(energy_wh), 0, START + 600, START + 3600, 7400, 0, phases)
    assignment = Assignment(Phases.B, energy_wh, sum(energy_wh))
    return charging_profile(site, bid, assignment, ProfileStyle(version, **style))


def limits_in(found):
    schedule = schedule_in(found.request)
    start = datetime.fromisoformat(schedule["startSchedule"]).timestamp() - START
    return [(start + p["startPeriod"], p["limit"]) for p in schedule["chargingSchedulePeriod"]]


@pytest.mark.parametrize("version", OcppVersion)
def test_profiles_pass_the_ocpp_schemas_and_carry_the_scheduled_energy(version):
    terms, bids, clearing = awkward_round(5, vehicles=40, slots=12)
    assignments = plan_round(terms, bids, clearing, effort=Effort(work=300)).schedule.assignments
    site, whole = replace(terms.site, limits=SiteLimits()), 0
    for bid in bids:
        found = charging_profile(site, bid, assignments[bid.id], ProfileStyle(version))
        validate(found.request, version)
        periods = schedule_in(found.request)["chargingSchedulePeriod"]
        joules = sum(
            min(a["limit"] * 230 * a["numberPhases"], bid.max_power_w)
            * (b["startPeriod"] - a["startPeriod"])
            for a, b in pairwise(periods)
        )
        charged_wh = sum(assignments[bid.id].energy_wh) if bid.side is Side.BUY else 0
        short = [float(each.split()[-3]) for each in found.unexpressed if "short" in each]
        assert joules / 3600 + 1000 * sum(short) == pytest.approx(charged_wh, abs=10)
        assert all(p["limit"] == 0 or p["limit"] in range(6, 81) for p in periods)
        whole += charged_wh > 0 and not short
    assert whole


@pytest.mark.parametrize("version", OcppVersion)
def test_a_car_that_comes_early_or_stays_late_is_held_at_zero(version):
    found = profile(version)
    assert limits_in(found) == [(-7 * 86_400, 0), (900, 16), (2700, 0)]
    assert not any(key in str(found.request) for key in ("duration", "validTo", "validFrom"))
    assert limits_in(profile(version, in_watts=True))[1] == (900, 3680)


def test_the_schemas_refuse_the_other_versions_request():
    with pytest.raises(OCPPError):
        validate(profile(OcppVersion.V201).request, OcppVersion.V16)


def test_less_than_the_floor_runs_at_6_a_and_ends_early():
    found = profile(OcppVersion.V16, phases=Phases.B, energy_wh=(0, 115, 0, 0), site=LIMITED)
    assert limits_in(found)[1:] == [(900, 6), (1200, 0)]
    assert "6 A floor" in found.unexpressed[0]


def test_amperes_are_rounded_down_under_a_limit_of_the_sites():
    found = profile(OcppVersion.V16, phases=Phases.B, energy_wh=(0, 1000, 0, 0), site=LIMITED)
    assert limits_in(found)[1:] == [(900, 17), (1800, 0)]
    assert found.unexpressed == ("Whole amperes leave it 0.022 kWh short.",)


def test_a_phase_is_told_only_when_asked_to_a_switchable_charger_in_2_0_1():
    def phase_told(found):
        return schedule_in(found.request)["chargingSchedulePeriod"][1].get("phaseToUse")

    assert phase_told(profile(OcppVersion.V201, choose_phase=True)) == 2
    assert profile(OcppVersion.V201, choose_phase=True).unexpressed == ()
    assert phase_told(profile(OcppVersion.V201)) is None
    assert phase_told(profile(OcppVersion.V201, phases=Phases.B, choose_phase=True)) is None
    assert all("to phase B" in profile(version).unexpressed[0] for version in OcppVersion)


@pytest.mark.parametrize("version", OcppVersion)
def test_discharge_is_said_to_be_beyond_both_versions(version):
    assert "cannot ask for discharge" in profile(version, Side.SELL).unexpressed[0]
