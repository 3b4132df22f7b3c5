"""A meter that is kept connected, and the protocols that it may speak."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from phaseledger.node.config.devices import MeterSection
from phaseledger.node.devices.meters.mqtt import mqtt_measurements
from phaseledger.node.devices.meters.p1 import p1_measurements
from phaseledger.node.devices.meters.sunspec import sunspec_measurements
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.garage.interfaces import Clock, DeviceError, MeterSample

RECONNECT_SECONDS = 1
QUIET_SECONDS = 30  # Old P1 ports send every 10 s.

PROTOCOLS: dict[str, Callable[[MeterSection], AsyncGenerator[Terminals, None]]] = {
    "sunspec": sunspec_measurements,
    "p1": p1_measurements,
    "mqtt": mqtt_measurements,
}

_log = logging.getLogger(__name__)


class LiveMeter:
    """A ``Meter``. A sample bears the time of its receipt, since meters' clocks cannot be trusted.

    ``problem`` says why there is no new sample, and is None while all is well.
    """

    def __init__(self, name: str, section: MeterSection, clock: Clock) -> None:
        self.name = name
        self.newest: MeterSample | None = None
        self.problem: str | None = None
        self._section, self._clock = section, clock

    async def read(self) -> MeterSample:
        if self.newest is None:
            raise DeviceError(self.problem or "it has not answered yet")
        return self.newest

    async def run(self, heard: Callable[[MeterSample], None] = lambda sample: None) -> None:
        """Until it is cancelled."""
        while True:
            try:
                await self._listen(heard)
            except Exception as error:  # Each library has errors of its own, and none is final.
                problem = " ".join(str(error).split())[:200] or "it has gone quiet"
                if self.problem is None:
                    _log.warning("The meter %s cannot be read: %s", self.name, problem)
                self.problem = problem
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _listen(self, heard: Callable[[MeterSample], None]) -> None:
        async with aclosing(PROTOCOLS[self._section.protocol](self._section)) as measurements:
            while True:
                async with asyncio.timeout(QUIET_SECONDS):
                    measured = await anext(measurements)
                self.newest = measured.on_site(self._section, self._clock.now())
                if self.problem is not None:
                    _log.info("The meter %s is read again.", self.name)
                self.problem = None
                heard(self.newest)
