"""A smart meter's P1 port, on a serial line or behind a serial-to-TCP bridge."""

import asyncio
import re
from collections.abc import AsyncGenerator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing, suppress
from decimal import Decimal
from math import copysign
from typing import Any

import serial
from dsmr_parser.exceptions import InvalidChecksumError, ParseError
from dsmr_parser.parsers import CosemParser, TelegramParser, ValueParser

from phaseledger.node.config.devices import MeterSection
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.garage.interfaces import DeviceError

MAX_TELEGRAM_BYTES = 16_384
NOMINAL_V = 230.0

_BASES = (20, 40, 60)  # The OBIS codes of L1, L2 and L3 count from these.
_CODES = [
    *(f"{base + offset}.7.0" for base in _BASES for offset in (1, 2, 3, 4, 11, 12)),
    *(f"{way}.7.0" for way in (1, 2)),
    *(f"{way}.8.{tariff}" for way in (1, 2) for tariff in range(5)),
]
# One specification for every country: the library's own differ in what they leave out.
_SPECIFICATION = {
    "checksum_support": False,
    "objects": [
        {
            "obis_reference": rf"^1-0:{re.escape(code)}(?:\*255)?\(.+?\r\n",
            "value_parser": CosemParser(ValueParser(Decimal)),
            "value_name": code,
        }
        for code in _CODES
    ],
}
_TELEGRAM = re.compile(r"/[A-Za-z]{3}\d(?:[^!/]++|/(?![A-Za-z]{3}\d))*+!([^\n/]{0,8})\n")


async def p1_measurements(section: MeterSection) -> AsyncGenerator[Terminals, None]:
    parser, text = TelegramParser(_SPECIFICATION), ""
    async with aclosing(_serial(section) if section.device else _tcp(section)) as chunks:
        async for chunk in chunks:
            # Some bridges drop the carriage returns, which the checksum covers.
            text = text[-MAX_TELEGRAM_BYTES:] + chunk.decode("latin-1").replace("\r", "")
            while found := _TELEGRAM.search(text):
                text, telegram = text[found.end() :], found[0].replace("\n", "\r\n")
                # Line noise spoils one telegram, and the next is a second away.
                with suppress(InvalidChecksumError, ParseError, ArithmeticError):
                    if found[1].strip() or "1-3:0.2.8(" in telegram:  # DSMR 2 and 3 have none.
                        parser.validate_checksum(telegram)
                    yield _terminals(parser.parse(telegram, throw_ex=True))


async def _tcp(section: MeterSection) -> AsyncGenerator[bytes, None]:
    reader, writer = await asyncio.open_connection(section.host, section.port)
    with closing(writer):
        while chunk := await reader.read(4096):
            yield chunk
    raise DeviceError("it closed the connection")


async def _serial(section: MeterSection) -> AsyncGenerator[bytes, None]:
    baud, (bits, parity, stop_bits) = section.serial.split()[0], tuple(section.serial[-3:])
    port = serial.Serial(section.device, int(baud), int(bits), parity, int(stop_bits), timeout=0.2)
    thread, loop = ThreadPoolExecutor(1, "p1"), asyncio.get_running_loop()
    try:
        while True:
            yield await loop.run_in_executor(thread, port.read, 4096)
    finally:
        thread.submit(port.close)
        thread.shutdown(wait=False)


def _terminals(telegram: Any) -> Terminals:
    values = {
        code: float(each.value) * (1000 if (each.unit or "").lower().startswith("k") else 1)
        for code, each in telegram
        if each.value is not None
    }

    def net(drawn: int) -> float | None:
        taken, given = values.get(f"{drawn}.7.0"), values.get(f"{drawn + 1}.7.0")
        return None if taken is None and given is None else (taken or 0) - (given or 0)

    power_w: list[float | None] = []
    current_a: list[float | None] = []
    for base in _BASES:
        watts, amperes = net(base + 1), values.get(f"{base + 11}.7.0")
        volts = values.get(f"{base + 12}.7.0") or NOMINAL_V
        if watts is None and amperes is not None:
            watts = copysign(amperes * volts, net(1) or 0)
        power_w.append(watts)
        # Dutch meters give whole amperes, so these count only where they show reactive current.
        current_a.append(None if watts is None else max(abs(watts) / volts, (amperes or 0) - 0.5))
    reactive_var = [net(base + 3) for base in _BASES]
    return Terminals(power_w, current_a, reactive_var, *(_register(values, way) for way in (1, 2)))


def _register(values: dict[str, float], way: int) -> float | None:
    """The total, or else the sum of the tariffs' registers."""
    tariffs = [values[code] for tariff in range(1, 5) if (code := f"{way}.8.{tariff}") in values]
    return values.get(f"{way}.8.0", sum(tariffs) if tariffs else None)
