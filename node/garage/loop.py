"""The live loop: a controller, its devices and a clock, on asyncio."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import Any, TypeVar

from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.interfaces import (
    Charger,
    Clock,
    Converter,
    DeviceError,
    Meter,
    MeterSample,
    SystemClock,
)
from phaseledger.node.garage.stays import LimitChange
from phaseledger.optimisation.garage.planner import plan

T = TypeVar("T")

TICK_SECONDS = 1.0
SOLVER_SECONDS = 1.2  # After so long the simple rule answers, until the solver does.
ANSWER_SECONDS = 75.0  # Some chargers take a minute.
REFRESH_SECONDS = 3.0  # A converter's set-point lapses unless it is written again.
_BREATH_SECONDS = 0.02  # Lets samples and answers that come together be handled together.

_log = logging.getLogger(__name__)


class LiveLoop:
    """Plans in a worker thread, and sends each limit as soon as the controller allows it.

    ``on_limit`` hears of each limit that a device accepted, and ``on_tick`` of each pass.
    """

    def __init__(
        self,
        controller: Controller,
        chargers: Mapping[str, Charger],
        clock: Clock | None = None,
        meter: Meter | None = None,
        batteries: Mapping[str, Converter] | None = None,
        seller_meters: Mapping[str, Meter] | None = None,
        on_limit: Callable[[LimitChange], None] = lambda change: None,
        on_tick: Callable[[float], None] = lambda now: None,
    ) -> None:
        self.controller, self._clock = controller, clock or SystemClock()
        self._chargers, self._batteries = chargers, batteries or {}
        self._meter, self._seller_meters = meter, seller_meters or {}
        self._on_limit, self._on_tick = on_limit, on_tick
        self._woken = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._planning = False
        self._written_at: dict[str, float] = {}

    def wake(self) -> None:
        """Call this, on the loop's thread, after telling the controller anything."""
        self._woken.set()

    async def make_room(self, bay: str, seconds: float = 5) -> bool:
        """Lower others until a car may start at this bay's default. False if that takes longer."""
        until = self._clock.now() + seconds
        self.controller.reserve(self._clock.now(), bay)
        self.wake()
        while not self.controller.has_room(self._clock.now(), bay):
            if self._clock.now() >= until:
                return False
            await self._clock.sleep(_BREATH_SECONDS)
        return True

    async def run(self) -> None:
        """Until cancelled."""
        self._spawn(self._tick())
        for name, meter in self._seller_meters.items():
            self._spawn(self._poll(meter, partial(self.controller.seller_sample, name)))
        if self._meter:
            self._spawn(self._poll(self._meter, self.controller.site_sample))
        try:
            while True:
                await self._woken.wait()
                self._woken.clear()
                self._pass(self._clock.now())
                await self._clock.sleep(_BREATH_SECONDS)
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _pass(self, now: float) -> None:
        controller = self.controller
        _shielded(self._on_tick, now)
        for name in self._batteries:
            if now - self._written_at.get(name, 0) >= REFRESH_SECONDS:
                controller.assume(now, name, 0)
        for command in controller.commands(now):
            self._written_at[command.bay] = now
            self._spawn(self._send(command.bay, command.limit_a))
        if not self._planning and controller.is_due(now):
            self._planning = True
            self._spawn(self._plan(now))

    async def _tick(self) -> None:
        while True:
            self.wake()
            await self._clock.sleep(TICK_SECONDS)

    async def _poll(self, meter: Meter, tell: Callable[[MeterSample], None]) -> None:
        """A meter that fails is left to go stale."""
        latest = None
        while True:
            try:
                if (sample := await self._within(ANSWER_SECONDS, meter.read())) != latest:
                    tell(latest := sample)
                    self.wake()
            except (DeviceError, TimeoutError):
                pass
            except Exception:
                _log.exception("a meter could not be read")
            await self._clock.sleep(TICK_SECONDS / 2)

    async def _plan(self, now: float) -> None:
        controller, proposal = self.controller, None
        try:
            solving = asyncio.ensure_future(asyncio.to_thread(plan, controller.problem(now), 10))
            # The solver runs in real time, whatever the clock.
            if not (await asyncio.wait([solving], timeout=SOLVER_SECONDS))[0]:
                controller.adopt(self._clock.now(), None)
                self.wake()
            proposal = await solving
        except Exception:
            _log.exception("no plan could be made, so the simple rule decides")
        controller.adopt(self._clock.now(), proposal)
        self.wake()
        # In a large garage a plan is always due, and limits must not wait behind them all.
        if (took_s := self._clock.now() - now) > _BREATH_SECONDS:
            await self._clock.sleep(min(2 * took_s, TICK_SECONDS))
        self._planning = False
        self.wake()

    async def _send(self, name: str, limit_a: int) -> None:
        controller, port = self.controller, self.controller.ports[name]
        try:
            await self._within(ANSWER_SECONDS, self._set(name, limit_a))
        except Exception as error:
            if not isinstance(error, DeviceError | TimeoutError):
                _log.exception("a limit could not be sent")
            controller.failed(self._clock.now(), name)
        else:
            now, is_news = self._clock.now(), name not in self._batteries or limit_a != port.limit_a
            if controller.confirmed(now, name, limit_a) and is_news:
                _shielded(self._on_limit, LimitChange(now, name, limit_a))
        self.wake()

    async def _set(self, name: str, limit_a: int) -> None:
        if name in self._batteries:
            phases = self.controller.ports[name].outlet.phases
            power_w = limit_a * self.controller.garage.layout.voltage_v
            a, b, c = (power_w if phase in phases else 0 for phase in range(3))
            await self._batteries[name].set_power((a, b, c))
        elif name in self._chargers:
            await self._chargers[name].set_limit(limit_a)
        else:
            raise DeviceError(f"{name} is not connected")

    async def _within(self, seconds: float, work: Awaitable[T]) -> T:
        """Like ``asyncio.wait_for``, by the loop's own clock."""
        task, timer = asyncio.ensure_future(work), asyncio.ensure_future(self._clock.sleep(seconds))
        try:
            await asyncio.wait([task, timer], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise TimeoutError
            return task.result()
        finally:
            task.cancel()
            timer.cancel()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def _shielded(listener: Callable[[T], None], news: T) -> None:
    """A full disk or a bad price file must not stop the guarding of the fuse."""
    try:
        listener(news)
    except Exception:
        _log.exception("a listener of the live loop failed")
