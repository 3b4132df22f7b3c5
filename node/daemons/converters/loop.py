"""Measure, dispatch and command, every interval. It needs no chain while a round runs.

A converter's meter measures that converter alone, so what it shows is what was delivered. Rewards
come from that, and never from the commands. The customer's own currents have a meter of their own.
"""

import asyncio
import json
import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from phaseledger.node.config.devices import SUBSTATION
from phaseledger.node.config.plan import Plan
from phaseledger.node.devices.converters import REPEAT_SECONDS, LiveConverter
from phaseledger.node.devices.meters.live import LiveMeter
from phaseledger.node.garage.interfaces import Clock, DeviceError
from phaseledger.node.store.garage import Journal
from phaseledger.optimisation.balancing.round_dispatch import LiveDispatch
from phaseledger.settlement.balancing.currents import NO_CURRENT, Currents, currents_of, minus
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.units import Address

STEP_SECONDS = 0.5
STALE_SECONDS = 15

_log = logging.getLogger(__name__)


@dataclass
class Running:
    """One round's dispatch. ``accounts`` are the enrolled converters', by id."""

    round: int
    dispatch: LiveDispatch
    accounts: Mapping[str, Address]
    voltage_v: int
    interval: int = -1
    commands: Mapping[str, Currents] = field(default_factory=dict)
    sums: dict[str, list[float]] = field(default_factory=dict)  # Six in mA s, and the seconds.
    is_over: bool = False


class ConverterLoop:
    """Whoever follows the rounds puts each in ``rounds``, and takes it out once it ``is_over``."""

    def __init__(self, plan: Plan, journal: Journal, clock: Clock) -> None:
        document, self._journal, self.clock = plan.document, journal, clock
        batteries = {each.id for each in document.batteries}
        self.sections = {each.id: each for each in document.converters if each.id not in batteries}
        self.converters = {name: LiveConverter(each, clock) for name, each in self.sections.items()}
        self.meters = {
            each.id: LiveMeter(each.id, each, clock)
            for each in document.meters
            if each.id
            in (SUBSTATION, *self.sections, *(s.own_meter for s in self.sections.values()))
        }
        self.rounds: dict[int, Running] = {}
        self.solver = ThreadPoolExecutor(1, "converters")  # A dispatch is used from one thread.
        self._sent: dict[str, tuple[asyncio.Task[None], Currents, float]] = {}

    async def run(self) -> None:
        """Until it is cancelled, which leaves every converter at zero."""
        async with asyncio.TaskGroup() as tasks:
            for meter in self.meters.values():
                tasks.create_task(meter.run())
            for converter in self.converters.values():
                tasks.create_task(converter.run())
            before = self.clock.now()
            while True:
                await self.clock.sleep(STEP_SECONDS)
                commands: Mapping[str, Currents] = {}
                now, voltage_v = self.clock.now(), 0
                for running in list(self.rounds.values()):
                    try:
                        await self._follow(running, before, now)
                    except Exception:
                        _log.exception("The converters could not be dispatched, and so rest.")
                        running.commands = {}
                    if running.commands:
                        commands, voltage_v = dict(running.commands), running.voltage_v
                self._command(commands, voltage_v, tasks)
                before = now

    async def _follow(self, running: Running, before: float, now: float) -> None:
        intervals = running.dispatch.intervals
        if running.is_over or now < intervals.start:
            return
        seen = self._seen(running, now)
        # Without its meter or the substation's, nobody knows what a command does.
        running.commands = {name: each for name, each in running.commands.items() if name in seen}
        if running.interval >= 0:
            seconds = min(now, intervals.start_of(running.interval + 1)) - before
            for name, currents in seen.items() if 0 < seconds <= STALE_SECONDS else ():
                sums = running.sums.setdefault(name, [0.0] * 7)
                sums[:] = [
                    sum_ + seconds * each for sum_, each in zip(sums, (*currents, 1), strict=True)
                ]
        if (interval := int(now - intervals.start) // intervals.seconds) <= running.interval:
            return
        running.commands = {}
        self._keep_measured(running)
        running.interval = interval
        if interval >= intervals.count:
            running.is_over = True
        elif seen and interval >= running.dispatch.next_interval:
            await self._dispatch(running, seen)

    def _seen(self, running: Running, now: float) -> dict[str, Currents]:
        """The fresh meters' currents. Without the substation's there are none."""
        seen = {}
        for name, meter in self.meters.items():
            sample = meter.newest
            if sample and now - sample.at <= STALE_SECONDS:
                powers = (*sample.power_w, *(sample.reactive_var or (0, 0, 0)))
                seen[name] = currents_of(round(1000 * each / running.voltage_v) for each in powers)
        return seen if SUBSTATION in seen else {}

    async def _dispatch(self, running: Running, seen: Mapping[str, Currents]) -> None:
        network = seen[SUBSTATION]
        for name in seen.keys() & running.accounts.keys():
            network = minus(network, seen[name])
        ready = {
            name: account
            for name, account in running.accounts.items()
            if {name, self.sections[name].own_meter or name} <= seen.keys()
            and not self.converters[name].problem
        }

        def step() -> tuple[Mapping[Address, Currents], bytes]:
            baselines = {
                m: seen.get(self.sections[name].own_meter or "", NO_CURRENT)
                for name, m in ready.items()
            }
            changes = running.dispatch.step(running.interval, network, baselines)
            return changes, encode_record(running.dispatch.record(ZERO_HASH))

        changes, record = await asyncio.get_running_loop().run_in_executor(self.solver, step)
        # No command goes out that the record lacks.
        self._journal.keep("dispatch", str(running.round), record)
        running.commands = {name: changes[m] for name, m in ready.items() if m in changes}

    def _keep_measured(self, running: Running) -> None:
        """A converter's mean is over the whole interval, so unmeasured time earns nothing."""
        sums, running.sums = running.sums, {}
        whole_s = running.dispatch.intervals.seconds
        means = {
            name: [
                round(each / (whole_s if name in self.sections else seconds)) for each in charges
            ]
            for name, (*charges, seconds) in sums.items()
        }
        if means:
            kind = f"measured {running.round}"
            self._journal.keep(kind, str(running.interval), json.dumps(means).encode())

    def _command(
        self, commands: Mapping[str, Currents], voltage_v: int, tasks: asyncio.TaskGroup
    ) -> None:
        """One that does not answer holds up no other."""

        async def send(converter: LiveConverter, currents: Currents) -> None:
            a, b, c, qa, qb, qc = (each * voltage_v / 1000 for each in currents)
            with suppress(DeviceError):  # Its ``problem`` keeps it out of the next dispatch.
                await converter.set_power((a, b, c), (qa, qb, qc))

        for name, converter in self.converters.items():
            currents, now = commands.get(name, NO_CURRENT), self.clock.now()
            sending, sent, sent_at = self._sent.get(name, (None, None, 0.0))
            is_due = currents != sent or now - sent_at >= REPEAT_SECONDS
            if is_due and (sending is None or sending.done()):
                self._sent[name] = tasks.create_task(send(converter, currents)), currents, now
