"""A live garage and its simulated chargers in simulated time: hours pass in a moment."""

import asyncio
import selectors
from contextlib import ExitStack, asynccontextmanager, suppress

from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.operator.plant import open_plant
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.simulation.chargers.charger import SimulatedCharger
from phaseledger.node.simulation.chargers.hardware import Car, Outlet, Quirks
from phaseledger.node.simulation.chargers.sockets import in_process

EPOCH = 1_800_000_000


class _Skipping(selectors.DefaultSelector):
    time = 0.0

    def select(self, timeout=None):
        if not (events := super().select(0)):
            assert timeout is not None, "every task waits for another"
            self.time += timeout
        return events


class SimulatedLoop(asyncio.SelectorEventLoop):
    """It jumps to the next timer, and does a thread's work at once."""

    def __init__(self):
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.time

    def run_in_executor(self, executor, work, *arguments):
        done = self.create_future()
        done.set_result(work(*arguments))
        return done


class LoopClock:
    def __init__(self, epoch=EPOCH):
        self.epoch, self.loop = epoch, asyncio.get_running_loop()

    def now(self):
        return self.epoch + self.loop.time()

    async def sleep(self, seconds):
        await asyncio.sleep(seconds)


def simulate(scenario):
    with asyncio.Runner(loop_factory=SimulatedLoop) as runner:
        return runner.run(scenario)


def write_plan(folder, bays, fuse_a=25, more="", top=""):
    """`bays` are TOML lines or wirings, named a, b, c and so on. Drivers A to H have such tags."""
    text = f'timezone = "UTC"\n{top}\n[site]\nload_kw = [0.69, 0, 0]\nfuse_a = {fuse_a}\n'
    text += f"[tariffs]\nimport_price = 0.3\nexport_price = 0.1\n{more}\n"
    for name, bay in zip("abcdefgh", bays, strict=False):
        keys = bay if "=" in bay else f'phases = "{bay}"'
        text += f'[[bays]]\nid = "{name}"\nmax_a = 32\n{keys}\n'
    text += "".join(f'[[drivers]]\nname = "{tag}"\ntags = ["{tag}"]\n' for tag in "ABCDEFGH")
    (path := folder / "plan.toml").write_text(text)
    return path


class Bench:
    """A node that can be killed, chargers that outlive it, and the highest current that flowed."""

    def __init__(self, plan, epoch=EPOCH):
        self.plan, self.clock = Plan(plan), LoopClock(epoch)
        self.garage, self.chargers, self.peak_a, self.base_a = None, {}, 0, [3, 0, 0]
        self._folder, self._open, self._node, self._tasks = plan.parent, ExitStack(), None, []

    def start(self):
        self.plant = self._open.enter_context(open_plant(self._folder, self.plan, self.clock))
        self.plant.journal.checkpoint = lambda: None  # No power is cut here.
        self.garage, self._node = self.plant.garage, asyncio.create_task(self.plant.run())

    async def kill(self):
        garage, self.garage = self.garage, None
        self._node.cancel()
        with self._open, suppress(asyncio.CancelledError):
            for station in garage.central.stations.values():
                if station.session:
                    await station.session.link.close()
            await asyncio.sleep(0.001)
            await self._node

    def add(self, identity, version=Version.V16, meter=None, **quirks):
        bays = [b for b in self.plan.document.bays if (b.charger or b.id) == identity]
        wiring = self.plan.garage.layout.bay
        outlets = {
            b.connector: Outlet(wiring[b.id].phases, b.max_a, quirks=Quirks(**quirks)) for b in bays
        }

        def dial(version):
            if self.garage is None:
                raise ConnectionError
            return in_process(self.garage.central.stations[identity])(version)

        charger = SimulatedCharger(outlets, version, dial, self.clock, meter, lambda _: self.look())
        self.chargers[identity] = charger
        self._tasks.append(asyncio.create_task(charger.run()))
        return charger

    async def plug_in(self, identity, kwh=100, tag=None, number=1, **car):
        car = Car(tag or identity.upper(), 1000 * kwh, **car)
        accepted = await self.chargers[identity].plug_in(car, number)
        await asyncio.sleep(0.001)
        return accepted

    def amperes(self, identity, number=1):
        return self.chargers[identity].outlets[number].current_a(self.clock.now())

    def flowing_a(self):
        total = list(self.base_a)
        for charger in self.chargers.values():
            for outlet in charger.outlets.values():
                for phase in outlet.phases:
                    total[phase] += outlet.current_a(self.clock.now())
        return total

    def look(self):
        self.peak_a = max(self.peak_a, *self.flowing_a())

    async def wait(self, seconds):
        for _ in range(seconds):
            await asyncio.sleep(1)
            self.look()

    def stays(self):
        return list(reversed(self.garage.journal.stays(1000)))

    def metered_wh(self):
        """By bay and in order: what each ended transaction's registers moved by."""
        return {
            (identity, number): [v.stop_wh - v.start_wh for v in outlet.visits if v.stop_wh]
            for identity, charger in self.chargers.items()
            for number, outlet in charger.outlets.items()
        }

    def counted_wh(self):
        counted = {key: [] for key in self.metered_wh()}
        for stay in self.stays():
            number = self.garage.bays.by_id[stay.bay].section.connector
            counted[stay.charger, number].append(stay.import_mwh / 1000)
        return counted

    async def close(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks) if self._tasks else None
        if self.garage:
            await self.kill()


@asynccontextmanager
async def bench_of(plan, epoch=EPOCH):
    bench = Bench(plan, epoch)
    bench.start()
    try:
        yield bench
    finally:
        await bench.close()
