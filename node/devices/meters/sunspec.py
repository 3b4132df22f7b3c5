"""A SunSpec meter or inverter over Modbus TCP."""

import asyncio
from collections.abc import AsyncGenerator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from phaseledger.node.config.devices import MeterSection
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.garage.interfaces import DeviceError

MODBUS_PORT = 502
POLL_SECONDS = 0.5
TIMEOUT_SECONDS = 3

_METERS = (213, 203, 214, 204, 212, 202, 211, 201)
_INVERTER, _STORAGE = 701, 713


async def sunspec_measurements(section: MeterSection) -> AsyncGenerator[Terminals, None]:
    device = SunSpecModbusClientDeviceTCP(
        section.unit, section.host, section.port or MODBUS_PORT, timeout=TIMEOUT_SECONDS
    )
    # The library blocks, and a thread of its own keeps a dead meter from holding up others.
    thread, loop = ThreadPoolExecutor(1, "sunspec"), asyncio.get_running_loop()
    try:
        await loop.run_in_executor(thread, _scan, device)
        while True:
            yield await loop.run_in_executor(thread, _measure, device)
            await asyncio.sleep(POLL_SECONDS)
    finally:
        thread.submit(device.disconnect)
        thread.shutdown(wait=False)


def _scan(device: Any) -> None:
    device.connect(TIMEOUT_SECONDS)
    device.scan(connect=False, full_model_read=False)


def _measure(device: Any) -> Terminals:
    charge = _points(device, _STORAGE).get("WHAvail")
    if number := next((each for each in _METERS if each in device.models), None):
        points = _points(device, number)
        power_w = [points.get(f"Wph{line}") for line in "ABC"]
        if number in (201, 211) and power_w[0] is None:
            power_w[0] = points.get("W")
        # Some makers count the export register downwards.
        drawn, given = (points[key] and abs(points[key]) for key in ("TotWhImp", "TotWhExp"))
        return Terminals(
            power_w,
            [points.get(f"Aph{line}") for line in "ABC"],
            [points.get(f"VARph{line}") for line in "ABC"],
            drawn,
            given,
            stored_wh=charge,
        )
    if points := _points(device, _INVERTER):
        # This model counts generation as positive.
        power_w, reactive_var = (
            [None if (value := points[f"{key}L{line}"]) is None else -value for line in "123"]
            for key in ("W", "Var")
        )
        current_a = [points[f"AL{line}"] for line in "123"]
        registers = points["TotWhAbs"], points["TotWhInj"]
        return Terminals(power_w, current_a, reactive_var, *registers, stored_wh=charge)
    raise DeviceError("it has no SunSpec meter model (201 to 214) and no model 701")


def _points(device: Any, number: int) -> dict[str, Any]:
    """Scaled, and None where the device does not implement one."""
    if number not in device.models:
        return {}
    model = device.models[number][0]
    model.read()
    return {name: point.cvalue for name, point in model.points.items()}
