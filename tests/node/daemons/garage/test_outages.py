"""The fuse holds and no energy is lost while the node, a charger or the site's meter is away."""

import asyncio
import random

import pytest

from phaseledger.node.daemons.garage.roster import Allowance
from phaseledger.node.devices.meters import live
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.garage.stays import Activity, Request

FUSE_A = 25
QUICK_LAPSE = '[chargers]\nlapse_after = "60 s"\n'
SITE_METER = '[site_meter]\nprotocol = "sunspec"\nhost = "127.0.0.1"'


@pytest.fixture
def site_meter(monkeypatch):
    """Stands in for the Modbus line. Put the bench in the list, and take it out for silence."""
    measuring = []

    async def measurements(section):
        while True:
            await asyncio.sleep(1)
            if measuring:
                yield Terminals([230 * amperes for amperes in measuring[0].flowing_a()])

    monkeypatch.setitem(live.PROTOCOLS, "sunspec", measurements)
    return measuring


@pytest.mark.parametrize("dies_after_s", [5, 19, 28, 42])
def test_with_the_node_dead_every_car_falls_back_and_the_fuse_holds(on_bench, dies_after_s):
    async def scenario(bench):
        for name in "abcd":
            bench.add(name)
        await bench.wait(5)
        await bench.plug_in("b")
        bench.garage.roster.suspend(bench.garage.roster.drivers["B"], True)
        await bench.wait(10)
        await bench.plug_in("a")
        await bench.wait(dies_after_s)
        assert (bench.amperes("a"), bench.amperes("b")) == (22, 0)
        await bench.kill()
        await bench.wait(2)
        await bench.plug_in("c"), await bench.plug_in("d")
        await bench.wait(130)
        assert [bench.amperes(name) for name in "abcd"] == [6, 6, 6, 0]
        assert bench.peak_a <= FUSE_A

    on_bench(scenario, "AAAA", more=QUICK_LAPSE)


def test_a_limit_is_renewed_and_a_silent_chargers_current_stays_set_aside(on_bench):
    async def scenario(bench):
        quiet, _ = bench.add("a"), bench.add("b")
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(150)
        assert bench.amperes("a") == 22
        quiet.drop_out(40)
        await bench.wait(2)
        await bench.plug_in("b")
        await bench.wait(20)
        assert bench.amperes("b") == 0
        await bench.wait(30)
        assert min(bench.amperes("a"), bench.amperes("b")) >= 6
        assert bench.peak_a <= FUSE_A

    on_bench(scenario, "AA", more=QUICK_LAPSE)


def test_a_restart_keeps_the_stay_its_request_and_the_limit_of_an_absent_charger(on_bench):
    async def scenario(bench):
        absent, _ = bench.add("a"), bench.add("b")
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(1)
        bench.garage.request("a", asked := Request(50_000, charge_now=True))
        await bench.wait(60)
        absent.drop_out(100)
        await bench.kill()
        bench.start()
        await bench.wait(5)
        await bench.plug_in("b")
        await bench.wait(60)
        assert (bench.garage.request_of("a"), bench.amperes("b")) == (asked, 0)
        absent.unplug(), bench.chargers["b"].unplug()
        await bench.wait(60)
        assert bench.counted_wh() == bench.metered_wh()
        assert bench.peak_a <= FUSE_A

    on_bench(scenario, "AA")


def test_a_rise_in_base_load_is_answered_and_a_quiet_meter_is_a_full_fuse(on_bench, site_meter):
    async def scenario(bench):
        site_meter.append(bench)
        bench.add("a")
        await bench.wait(5)
        await bench.plug_in("a")
        await bench.wait(60)
        assert bench.amperes("a") == 22
        bench.base_a[0] = 12
        await bench.wait(3)
        assert bench.amperes("a") == 13
        site_meter.clear()
        await bench.wait(65)
        car = bench.garage.controller.status(bench.clock.now()).bays[0].car
        assert (bench.amperes("a"), car.activity) == (0, Activity.WAITING_FOR_METER)
        site_meter.append(bench)
        await bench.wait(10)
        assert bench.amperes("a") == 13

    on_bench(scenario, "A", more=SITE_METER)


def test_unknown_tags_and_empty_deposits_get_no_current(on_bench):
    async def scenario(bench):
        charger, roster = bench.add("a"), bench.garage.roster
        roster.resolve("A", "0xA")
        await bench.wait(5)
        assert not await bench.plug_in("a", tag="STRANGER")
        assert list(roster.refused_tags) == ["STRANGER"]
        assert await bench.plug_in("a", tag="a")
        await bench.wait(5)
        roster.allowances = {"0xA": Allowance(0, "The deposit is used up.")}
        await bench.wait(3)
        car = bench.garage.controller.status(bench.clock.now()).bays[0].car
        assert (bench.amperes("a"), car.note) == (0, "The deposit is used up.")
        roster.allowances = {"0xA": Allowance(30_000, "It is used up again.")}
        await bench.wait(3)
        assert bench.amperes("a") == 22
        await bench.wait(100)
        assert bench.amperes("a") == 0
        assert 100 <= bench.stays()[0].import_mwh / 1000 <= 120
        charger.unplug()
        assert not await bench.plug_in("a")

    on_bench(scenario, "A")


@pytest.mark.parametrize("seed", range(3))
def test_through_seeded_chaos_the_fuse_holds_and_every_wh_is_counted(on_bench, site_meter, seed):
    chance = random.Random(seed)

    async def scenario(bench):
        site_meter.append(bench)
        for name in "abcde":
            version = chance.choice(list(Version))
            bench.add(name, version, replays_history=True, starts_twice=chance.random() < 0.5)
        await bench.wait(5)
        for _ in range(50):
            name, event = chance.choice("abcde"), chance.random()
            charger = bench.chargers[name]
            if event < 0.4:
                await bench.plug_in(name, kwh=chance.choice([0.05, 50]))
            elif event < 0.6:
                charger.unplug()
            elif event < 0.8:
                charger.drop_out(chance.choice([3, 20, 150]))
            elif event < 0.87:
                site_meter[:] = [] if site_meter else [bench]
            elif bench.garage:
                await bench.kill()
            if not bench.garage and chance.random() < 0.4:
                bench.start()
            await bench.wait(chance.choice([1, 1, 4, 10, 70]))
        if not bench.garage:
            bench.start()
        for charger in bench.chargers.values():
            charger.unplug(), charger.drop_out(0)
        await bench.wait(60)
        assert bench.counted_wh() == bench.metered_wh()
        assert sum(map(sum, bench.metered_wh().values())) > 200
        assert bench.peak_a <= FUSE_A

    on_bench(scenario, ["A", "A", "BCA", "B", "CAB"], more=QUICK_LAPSE + SITE_METER)
