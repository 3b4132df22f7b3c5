"""500 simulated chargers on WebSockets, against a real ``serve`` with a Modbus site meter.

Each reports every 10 s. Cars come and go, and the base load jumps past the fuse now and then. The
times run from the plug-in or the jump to the moment that the charger holds its new limit.
For a plug-in only one above 0 A counts, so the base load always leaves room for every car's floor.
"""

import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from harness import Case, Watch

from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.garage.interfaces import SystemClock
from phaseledger.node.simulation.chargers.charger import SimulatedCharger
from phaseledger.node.simulation.chargers.hardware import Car, Outlet
from phaseledger.node.simulation.chargers.sockets import over_websocket
from tests.support.devices import free_port, modbus_server, running, sunspec_meter, until

COMMAND = (sys.executable, "-m", "phaseledger.node.cli")
SECONDS, PLUG_INS_PER_SECOND, OVERLOAD_EVERY_SECONDS = 40, 2.5, 2.5


class Site:
    def __init__(self, listed: list[dict[str, str]]) -> None:
        self.fuse_a, self.base_a = 4 * len(listed), 10.0
        self.waiting: dict[int, float] = {}
        self.plug_in_s: list[float] = []
        self.overload_s: list[float] = []
        self.overloaded_at: float | None = None
        self.chargers = [
            SimulatedCharger(
                {1: Outlet((n % 3,), 16)},
                (Version.V16, Version.V201)[n % 2],
                over_websocket(each["url"], each["password"]),
                SystemClock(),
                on_profile=lambda _, n=n: self.took_profile(n),
            )
            for n, each in enumerate(listed)
        ]
        self.drawn_a = [0.0] * len(listed)

    def flowing_a(self) -> list[float]:
        return [self.base_a + sum(self.drawn_a[phase::3]) for phase in range(3)]

    def took_profile(self, n: int) -> None:
        now = time.time()
        self.drawn_a[n] = self.chargers[n].outlets[1].current_a(now)
        if self.drawn_a[n] and n in self.waiting:
            self.plug_in_s.append(now - self.waiting.pop(n))
        if self.overloaded_at and max(self.flowing_a()) <= self.fuse_a:
            self.overload_s.append(now - self.overloaded_at)
            self.overloaded_at = None

    async def plug_in(self, n: int) -> None:
        self.waiting[n] = time.time()
        assert await self.chargers[n].plug_in(Car(f"TAG{n}", 60_000))

    async def meter(self, registers: list[int]) -> None:
        while True:
            registers[:] = sunspec_meter([230 * each for each in self.flowing_a()])
            await asyncio.sleep(0.05)

    async def come_and_go(self, chance: random.Random) -> None:
        """One leaves, and two seconds later another comes to its bay."""

        async def swap(n: int) -> None:
            self.chargers[n].unplug()
            self.drawn_a[n] = 0
            await asyncio.sleep(2)
            await self.plug_in(n)

        order = chance.sample(range(len(self.chargers)), len(self.chargers))
        async with asyncio.TaskGroup() as tasks:
            for n in order[: int(SECONDS * PLUG_INS_PER_SECOND)]:
                tasks.create_task(swap(n))
                await asyncio.sleep(1 / PLUG_INS_PER_SECOND)

    async def overload(self) -> None:
        for _ in range(int(SECONDS / OVERLOAD_EVERY_SECONDS)):
            await asyncio.sleep(OVERLOAD_EVERY_SECONDS - 0.37)
            await until(lambda: not self.overloaded_at)
            self.base_a += self.fuse_a - max(self.flowing_a()) + 0.025 * self.fuse_a
            self.overloaded_at = time.time()


async def _run(folder: Path, bays: int, watch: Watch) -> dict[str, object]:
    port, meter_port, chance = free_port(), free_port(), random.Random(1)
    options = ["--bays", bays, "--single-phase", "--fuse", 4 * bays, "--port", port, "--json"]
    options += ["--site-meter", f"sunspec://127.0.0.1:{meter_port}", "--base-load", 2.3]
    options += [word for n in range(bays) for word in ("--driver", f"Driver {n}:TAG{n}")]
    made = subprocess.run(
        [*COMMAND, "init", folder, *map(str, options)], capture_output=True, check=True
    )
    site, registers = Site(json.loads(made.stdout)["chargers"]), sunspec_meter((0, 0, 0))
    with (folder.parent / "log").open("wb") as log:
        node = psutil.Popen(
            [*COMMAND, "serve", folder, "--port", str(port)], stdout=subprocess.PIPE, stderr=log
        )
    try:
        node.stdout.readline()
        async with (
            modbus_server(meter_port, 40_000, registers),
            running(site.meter(registers), *(each.run() for each in site.chargers)),
        ):
            await until(
                lambda: all(
                    each.settings["MeterValueSampleInterval"] == "10" for each in site.chargers
                )
            )
            await asyncio.gather(*map(site.plug_in, range(bays)))
            await until(lambda: not site.waiting)
            all_at_once_s, site.plug_in_s = max(site.plug_in_s), []
            before = sum(node.cpu_times()[:2])
            with watch():
                await asyncio.gather(site.come_and_go(chance), site.overload())
                await until(lambda: not (site.waiting or site.overloaded_at), 30)
            busy = (sum(node.cpu_times()[:2]) - before) / watch.seconds
            memory_mb = sum(each.memory_info().rss for each in (node, *node.children(True))) / 2**20
    finally:
        node.terminate()
        node.wait()
    return {
        "plug-ins": _spread(site.plug_in_s),
        "overloads": _spread(site.overload_s),
        "all plugging in at once": f"{all_at_once_s:.1f} s",
        "the node with its solver": f"{memory_mb:.0f} MB, {busy:.0%} of a core",
    }


def _spread(seconds: list[float]) -> str:
    median, high = np.percentile(seconds, (50, 99))
    return f"{len(seconds)}, median {median:.2f} s, 99th percentile {high:.2f} s"


def _case(bays: int) -> Case:
    def run(watch: Watch) -> dict[str, object]:
        with tempfile.TemporaryDirectory() as folder:
            return asyncio.run(_run(Path(folder, "garage"), bays, watch))

    return Case(f"{bays} chargers, each reporting every 10 s", "Phaseledger", run)


CASES = [_case(500)]
