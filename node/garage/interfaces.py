"""What the live loop asks of a device. It knows no protocol and no brand."""

import asyncio
import time
from dataclasses import dataclass
from typing import Protocol

Three = tuple[float, float, float]  # On the site's phases A, B and C.


class DeviceError(Exception):
    """A device did not answer, or refused."""


@dataclass(frozen=True)
class BaySample:
    """What a charger measured. The energies count from the start of the stay."""

    energy_wh: float | None = None
    current_a: float | None = None  # On its most loaded phase; negative when discharging.
    returned_wh: float | None = None
    full: bool = False  # The charger says that the car takes no more.


@dataclass(frozen=True)
class MeterSample:
    """What a meter measured. Consumption is positive."""

    at: float
    power_w: Three
    current_a: Three | None = None  # Signed as the power is. None: power over the plan's voltage.
    import_wh: int | None = None
    export_wh: int | None = None
    stored_wh: float | None = None  # A battery's charge.
    reactive_var: Three | None = None


class Charger(Protocol):
    """One bay. What it measures, and who plugs in, it tells the controller by itself."""

    async def set_limit(self, limit_a: int) -> None:
        """Return once the charger has accepted, or raise ``DeviceError``. Negative discharges."""


class Meter(Protocol):
    """The site's meter, or a seller's."""

    async def read(self) -> MeterSample:
        """The newest sample, or ``DeviceError``."""


class Converter(Protocol):
    """A battery's inverter or a balancing converter, which falls to zero when left alone."""

    async def set_power(self, power_w: Three) -> None:
        """Return once it has accepted, or raise ``DeviceError``. Consumption is positive."""


class Clock(Protocol):
    """Time as the loop sees it."""

    def now(self) -> float:
        """Unix seconds."""

    async def sleep(self, seconds: float) -> None: ...


class SystemClock:
    """The time of day."""

    def now(self) -> float:
        return time.time()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
