"""A converter's set-points, one a phase, over Modbus TCP or MQTT."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiomqtt
from pymodbus.client import AsyncModbusTcpClient

from phaseledger.node.config.devices import ConverterSection
from phaseledger.node.devices.broker import broker_client
from phaseledger.node.garage.interfaces import Clock, DeviceError, Three
from phaseledger.settlement.site import PHASE_NAMES

MODBUS_PORT = 502
REPEAT_SECONDS = 2  # Units in the field drop a set-point after 10 s.
TIMEOUT_SECONDS = 3

_ZERO: Three = (0.0, 0.0, 0.0)
_Write = Callable[[Sequence[int]], Awaitable[None]]  # Watts on each terminal, then any vars.

_log = logging.getLogger(__name__)


class LiveConverter:
    """A ``Converter``. A set-point is repeated until it is ``lapse_after`` old, and then is zero.

    If the node itself dies, the unit's own watchdog ends the set-point; over MQTT the broker also
    publishes a zero as the node's last will.
    """

    def __init__(self, section: ConverterSection, clock: Clock) -> None:
        self.name = section.id
        self.takes_reactive = bool(section.reactive_registers or section.reactive_topics)
        self.problem: str | None = None
        self._section, self._clock = section, clock
        self._wanted, self._wanted_at = self._on_terminals(_ZERO, _ZERO), 0.0
        self._changed = asyncio.Event()
        self._waiting: list[asyncio.Future[None]] = []

    async def set_power(self, power_w: Three, reactive_var: Three = _ZERO) -> None:
        self._wanted = self._on_terminals(power_w, reactive_var)
        self._wanted_at = self._clock.now()
        written = asyncio.get_running_loop().create_future()
        self._waiting = [each for each in self._waiting if not each.done()] + [written]
        self._changed.set()
        try:
            await asyncio.wait_for(written, 3 * TIMEOUT_SECONDS)
        except (TimeoutError, DeviceError):
            # The caller counts on it not being carried out, so a reconnection must not do so.
            self._wanted_at = 0.0
            raise DeviceError(self.problem or "it does not answer") from None

    async def run(self) -> None:
        """Until it is cancelled, when it writes zeros."""
        connect = _modbus if self._section.protocol == "modbus" else _mqtt
        while True:
            try:
                async with connect(self._section) as write:
                    await self._keep(write)
            except Exception as error:  # Each library has errors of its own, and none is final.
                if self.problem is None:
                    _log.warning("The converter %s takes no set-point: %s", self.name, error)
                self.problem = str(error)[:200] or "it does not answer"
                self._fail()
            await asyncio.sleep(REPEAT_SECONDS / 2)

    async def _keep(self, write: _Write) -> None:
        zeros = self._on_terminals(_ZERO, _ZERO)
        try:
            while True:
                self._changed.clear()
                waiting = list(self._waiting)
                lapsed = self._clock.now() - self._wanted_at > self._section.lapse_after
                await write(zeros if lapsed else self._wanted)
                self.problem = None
                for written in waiting:
                    if not written.done():
                        written.set_result(None)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), REPEAT_SECONDS)
        finally:
            with suppress(Exception):
                await asyncio.wait_for(write(zeros), TIMEOUT_SECONDS)

    def _fail(self) -> None:
        for written in self._waiting:
            if not written.done():
                written.set_exception(DeviceError(self.problem))

    def _on_terminals(self, power_w: Three, reactive_var: Three) -> list[int]:
        sign = -1 if self._section.inverted else 1
        return [
            sign * round(values[PHASE_NAMES.index(phase)])
            for values in ((power_w, reactive_var) if self.takes_reactive else (power_w,))
            for phase in self._section.phases
        ]


@asynccontextmanager
async def _modbus(section: ConverterSection) -> AsyncIterator[_Write]:
    addresses = [*(section.registers or ()), *(section.reactive_registers or ())]
    client = AsyncModbusTcpClient(
        section.host or "",
        port=section.port or MODBUS_PORT,
        timeout=TIMEOUT_SECONDS,
        retries=0,
        reconnect_delay=0,
    )
    kind, most = {
        "int16": (client.DATATYPE.INT16, 2**15 - 1),
        "int32": (client.DATATYPE.INT32, 2**31 - 1),
    }[section.register_type]

    async def write(values: Sequence[int]) -> None:
        for address, value in zip(addresses, values, strict=True):
            words = client.convert_to_registers(max(-most, min(most, value)), kind)
            answer = await client.write_registers(address, words, device_id=section.unit)
            if answer.isError():
                raise DeviceError(f"it refuses register {address} (code {answer.exception_code})")

    try:
        if not await client.connect():
            raise DeviceError("it cannot be reached")
        yield write
    finally:
        client.close()


@asynccontextmanager
async def _mqtt(section: ConverterSection) -> AsyncIterator[_Write]:
    async with AsyncExitStack() as stack:
        # A connection has one last will, so each topic gets a connection.
        outlets = []
        for name in (*(section.topics or ()), *(section.reactive_topics or ())):
            topic, _, key = name.partition("#")
            will = aiomqtt.Will(topic, _payload(key, 0), qos=1)
            outlets.append(
                (await stack.enter_async_context(broker_client(section, will)), topic, key)
            )

        async def write(values: Sequence[int]) -> None:
            for (client, topic, key), value in zip(outlets, values, strict=True):
                await client.publish(topic, _payload(key, value), qos=1)

        yield write


def _payload(key: str, value: int) -> str:
    return json.dumps({key: value} if key else value)
