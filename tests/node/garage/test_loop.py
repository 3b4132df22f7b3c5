import asyncio
import threading
from contextlib import suppress

from phaseledger.node.garage import loop as live
from phaseledger.node.garage.interfaces import DeviceError, MeterSample
from phaseledger.node.garage.loop import LiveLoop
from phaseledger.node.garage.stays import Request
from phaseledger.optimisation.garage.layout import Battery
from tests.support.garages import HOUR, NOON, bay, controller_of


class HandClock:
    """Time moves only when the test moves it. A short breath takes none."""

    def __init__(self):
        self.time = NOON

    def now(self):
        return self.time

    async def sleep(self, seconds):
        until = self.time + (seconds if seconds >= 0.5 else 0)
        await asyncio.sleep(0.001)
        while self.time < until:
            await asyncio.sleep(0.001)


class FakeCharger:
    def __init__(self):
        self.limit_a, self.asked, self.answers = 0, [], asyncio.Event()
        self.answers.set()

    async def set_limit(self, limit_a):
        self.asked.append(limit_a)
        await self.answers.wait()
        self.limit_a = limit_a


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.001)


def running(controller, scene, **devices):
    async def main():
        chargers = {name: FakeCharger() for name in controller.garage.layout.bay}
        clock = HandClock()
        loop = LiveLoop(controller, chargers, clock, **devices)
        task = asyncio.create_task(loop.run())
        try:
            await scene(loop, chargers, clock)
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    asyncio.run(main())


def test_a_slow_charger_holds_back_only_the_raise_that_needs_its_room():
    controller, heard = controller_of(bay("a"), bay("b"), bay("c", "B")), []

    async def scene(loop, chargers, clock):
        a, b, _ = chargers.values()
        controller.plug_in(NOON, "a", "1", "Ada")
        await until(lambda: controller.ports["a"].limit_a == 32)
        a.answers.clear()
        controller.suspend("a", "no deposit")
        controller.plug_in(NOON, "b", "2", "Bo")
        controller.plug_in(NOON, "c", "3", "Cy")
        loop.wake()
        await until(lambda: controller.ports["c"].limit_a == 32)
        assert (a.asked[-1], a.limit_a, set(b.asked)) == (0, 32, {0})
        a.answers.set()
        await until(lambda: heard[-1].bay == "b" and b.limit_a == 32)

    running(controller, scene, on_limit=heard.append)
    assert [(each.bay, each.limit_a) for each in heard[-2:]] == [("a", 0), ("b", 32)]


def test_the_rule_answers_while_the_solver_is_late(monkeypatch):
    controller = controller_of(bay("a"), prices=[0.9] * 6 + [0.1] * 42)
    solver, released = live.plan, threading.Event()
    monkeypatch.setattr(live, "plan", lambda *given: released.wait(60) and solver(*given))
    monkeypatch.setattr(live, "SOLVER_SECONDS", 0.01)
    controller.plug_in(NOON, "a", "1", "Ada", Request(5000, NOON + 12 * HOUR))

    async def scene(loop, chargers, clock):
        await until(lambda: chargers["a"].limit_a == 32)
        assert controller.status(NOON).by_rule
        released.set()
        await until(lambda: chargers["a"].limit_a == 0)
        assert not controller.status(NOON).by_rule

    running(controller, scene)


def test_a_failing_solver_and_a_failing_listener_stop_nothing(monkeypatch):
    controller = controller_of(bay("a"))
    monkeypatch.setattr(live, "plan", lambda *given: 1 / 0)
    controller.plug_in(NOON, "a", "1", "Ada")

    async def scene(loop, chargers, clock):
        await until(lambda: chargers["a"].limit_a == 32)

    running(controller, scene, on_tick=lambda now: 1 / 0, on_limit=lambda change: 1 / 0)


def test_charging_stops_when_the_meter_goes_quiet():
    controller = controller_of(bay("a"), metered=True)
    controller.plug_in(NOON, "a", "1", "Ada")
    samples = iter([MeterSample(NOON, (2300, 0, 0))])

    class Meter:
        async def read(self):
            if sample := next(samples, None):
                return sample
            raise DeviceError

    async def scene(loop, chargers, clock):
        await until(lambda: chargers["a"].limit_a == 22)
        clock.time += 61
        await until(lambda: chargers["a"].limit_a == 0)

    running(controller, scene, meter=Meter())


def test_room_is_made_before_a_car_starts_at_its_default():
    controller = controller_of(bay("a"), bay("b"))
    assert controller.defaults(NOON) == {"a": 16, "b": 16}
    controller.plug_in(NOON, "a", "1", "Ada")

    async def scene(loop, chargers, clock):
        await until(lambda: controller.ports["a"].limit_a == 32)
        assert await loop.make_room("b")
        assert chargers["a"].limit_a == 16

    running(controller, scene)


def test_a_battery_is_written_again_before_its_set_point_lapses():
    layout = {"batteries": (Battery("store", (1,), 10_000, 2300),)}
    controller, written = controller_of(bay("a"), prices=[0.11] + [0.9] * 47, layout=layout), []
    controller.seller_sample("store", MeterSample(NOON, (0, 0, 0), stored_wh=0))

    class Converter:
        async def set_power(self, power_w):
            written.append(power_w)

    async def scene(loop, chargers, clock):
        await until(lambda: controller.ports["store"].limit_a == 10)
        clock.time += 4
        await until(lambda: written.count((0, 2300, 0)) == 2)

    running(controller, scene, batteries={"store": Converter()})
