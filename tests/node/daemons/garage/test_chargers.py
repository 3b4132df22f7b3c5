"""Chargers that depart from the book, each beside one that does not, behind one tight fuse."""

import pytest

from phaseledger.node.daemons.garage.attention import needs_attention
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.garage.stays import Request

FUSE_A = 25

DEPARTURES = {
    "none": {},
    "amperes only": {"unit": "A", "whole_amperes": True},
    "watts only": {"unit": "W"},
    "relative only": {"refuses": frozenset({"Absolute", "ChargePointMaxProfile"})},
    "absolute only": {"refuses": frozenset({"Relative"})},
    "no transaction profile": {"refuses": frozenset({"TxProfile"})},
    "maximum only": {"refuses": frozenset({"TxProfile", "TxDefaultProfile"})},
    "stack level 0": {"highest_stack_level": 0},
    "one period": {"most_periods": 1},
    "default waits": {"default_waits_for_plug_in": True},
    "no boot": {"boots": False},
    "replays history": {"replays_history": True},
    "starts twice": {"starts_twice": True},
    "clock ahead": {"clock_ahead_s": 3600},
    "clock behind": {"clock_ahead_s": -7200},
    "clock of 1970": {"clock_ahead_s": -1_800_000_000},
    "site's phases": {"names_site_phases": True},
    "odd values": {"odd_values": True},
    "reboots when configured": {"reboots_when_configured": True},
}
CASES = [(name, Version.V16) for name in DEPARTURES]
CASES += [(name, Version.V201) for name in ("none", "watts only", "maximum only", "starts twice")]
CASES += [("replays history", Version.V201), ("odd values", Version.V21)]


def concerns(bench):
    status = bench.garage.controller.status(bench.clock.now())
    return {(each.concern.value, each.subject) for each in needs_attention(bench.garage, status)}


@pytest.mark.parametrize(("departure", "version"), CASES)
def test_both_cars_charge_under_the_fuse_and_every_wh_is_counted_once(on_bench, departure, version):
    async def scenario(bench):
        odd, plain = bench.add("a", version, **DEPARTURES[departure]), bench.add("b")
        await bench.wait(10)
        await bench.plug_in("a")
        await bench.wait(90)
        assert bench.amperes("a") == FUSE_A - 3
        await bench.plug_in("b")
        await bench.wait(20)
        assert min(bench.amperes("a"), bench.amperes("b")) >= 6
        odd.drop_out(40)
        await bench.wait(60)
        plain.unplug()
        await bench.wait(40)
        assert bench.amperes("a") == FUSE_A - 3
        odd.unplug()
        odd.drop_out(5)
        await bench.wait(20)
        assert bench.counted_wh() == bench.metered_wh()
        assert bench.metered_wh()["a", 1][0] > 500
        assert bench.peak_a <= FUSE_A
        assert concerns(bench) == set()

    on_bench(scenario, ["BCA", "A"])


def test_a_charger_that_answers_after_a_minute_holds_up_no_other(on_bench):
    async def scenario(bench):
        bench.add("a", answers_after_s=60), bench.add("b")
        await bench.wait(600)
        await bench.plug_in("a"), await bench.plug_in("b")
        await bench.wait(3)
        assert (bench.amperes("a"), bench.amperes("b")) == (0, FUSE_A)
        await bench.wait(130)
        assert bench.amperes("a") == FUSE_A - 3

    on_bench(scenario, ["A", "B"])


def test_a_lowering_that_is_accepted_and_not_applied_frees_no_current(on_bench):
    async def scenario(bench):
        liar, _ = bench.add("a"), bench.add("b")
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(30)
        outlet = liar.outlets[1]
        outlet.offered_a = lambda now: 22
        await bench.plug_in("b")
        await bench.wait(400)
        assert (bench.amperes("a"), bench.amperes("b"), bench.peak_a) == (22, 0, FUSE_A)
        assert ("disobeys", "a") in concerns(bench)

    on_bench(scenario, ["A", "A"])


def test_a_kind_that_is_ignored_gives_way_to_one_that_is_obeyed(on_bench):
    async def scenario(bench):
        bench.add("a", ignores=frozenset({"Absolute", "TxDefaultProfile"}))
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(60)
        assert bench.amperes("a") <= FUSE_A - 3
        await bench.wait(400)
        assert (bench.amperes("a"), concerns(bench)) == (FUSE_A - 3, set())

    on_bench(scenario, ["A"])


@pytest.mark.parametrize("version", [Version.V16, Version.V201])
def test_a_charger_that_passes_the_fuse_alone_is_stopped(on_bench, version):
    async def scenario(bench):
        charger = bench.add("a", version)
        await bench.wait(5)
        charger.outlets[1].offered_a = lambda now: 32
        await bench.plug_in("a")
        await bench.wait(70)
        assert charger.outlets[1].visit is None
        assert bench.counted_wh() == bench.metered_wh()

    on_bench(scenario, ["A"])


def test_where_zero_does_not_pause_a_stop_is_kept_for_a_stay_that_nobody_pays(on_bench):
    async def scenario(bench):
        bench.add("a", zero_does_not_pause=True)
        await bench.wait(5)
        await bench.plug_in("a")
        bench.garage.set_cap(2000)
        await bench.wait(30)
        roster = bench.garage.roster
        roster.suspend(roster.drivers["A"], True)
        await bench.wait(200)
        assert bench.amperes("a") == 6
        await bench.wait(200)
        assert bench.amperes("a") == 0

    on_bench(scenario, ["A"])


def test_a_car_that_would_sleep_is_greeted_and_one_with_a_higher_floor_gets_it(on_bench):
    async def scenario(bench):
        bench.add("a"), bench.add("b"), bench.add("c")
        await bench.wait(5)
        await bench.plug_in("a", sleeps_after_s=30)
        await bench.plug_in("b", min_a=8), await bench.plug_in("c")
        await bench.wait(1)
        bench.garage.request("a", Request(1000, bench.clock.now() + 36_000))
        await bench.wait(100)
        assert bench.chargers["a"].outlets[1].visit.has_drawn
        assert bench.amperes("b") >= 8

    on_bench(scenario, ["A", 'phases = "A"\nmin_a = 8', "A"])


@pytest.mark.parametrize(("reports", "quirk"), [("terminals", False), ("site", True)])
def test_a_chargers_lines_are_shown_on_the_sites_phases(on_bench, reports, quirk):
    async def scenario(bench):
        bench.add("a", names_site_phases=quirk)
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(30)
        return bench.garage.bays.by_id["a"].current_a

    assert on_bench(scenario, [f'phases = "CB"\nreports = "{reports}"']) == (0, FUSE_A, FUSE_A)


def test_a_charger_with_two_connectors_is_two_bays(on_bench):
    async def scenario(bench):
        twin = bench.add("twin", Version.V201)
        await bench.wait(5)
        await bench.plug_in("twin", tag="A"), await bench.plug_in("twin", tag="B", number=2)
        await bench.wait(60)
        assert (bench.amperes("twin"), bench.amperes("twin", 2)) == (FUSE_A - 3, FUSE_A)
        twin.unplug(1), twin.unplug(2)
        await bench.wait(2)
        assert [(stay.bay, stay.driver) for stay in bench.stays()] == [("a", "A"), ("b", "B")]
        assert bench.counted_wh() == bench.metered_wh()

    on_bench(
        scenario, [f'phases = "{p}"\ncharger = "twin"\nconnector = {n}' for p, n in ("A1", "B2")]
    )


@pytest.mark.parametrize("version", Version)
def test_only_ocpp_2_1_is_asked_to_discharge_and_that_lapses(on_bench, version):
    async def scenario(bench):
        charger = bench.add("a", version)
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(5)
        try:
            await bench.garage.central.connectors["a"].set_limit(-10)
        except Exception as error:
            return str(error)
        now, outlet = bench.clock.now(), charger.outlets[1]
        return [outlet.current_a(now + later) for later in (0, 700, 86_400)]

    found = on_bench(scenario, ['phases = "ABC"\ndischarge_a = 16'])
    assert found == ([-10, 0, 6] if version is Version.V21 else "discharge needs OCPP 2.1")
