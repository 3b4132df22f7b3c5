"""Real Modbus and MQTT servers on loopback, and ways to wait for what devices do."""

import asyncio
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager, suppress

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

PATIENCE_SECONDS = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


async def until(condition, seconds=PATIENCE_SECONDS, every=0.02):
    async with asyncio.timeout(seconds):
        while not (found := condition()):
            await asyncio.sleep(every)
    return found


@asynccontextmanager
async def running(*works):
    """Coroutines that run until the block ends. One that fails, fails the test."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with suppress(asyncio.CancelledError):
                await task


@asynccontextmanager
async def modbus_server(port, address, registers, unit=1):
    """pymodbus, serving the list `registers`: change it, and read in it what clients wrote."""

    async def share(code, start, first, count, current, written):
        if written is not None:
            registers[first - address : first - address + len(written)] = written
        current[: len(registers)] = registers

    block = SimData(address, values=list(registers), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(unit, [block], action=share), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()


@contextmanager
def mosquitto(port):
    """Without a configuration file it listens on loopback alone."""
    binary = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if binary is None:
        pytest.skip("mosquitto is not installed")
    process = subprocess.Popen([binary, "-p", str(port)], stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.02)
        yield
    finally:
        process.kill()
        process.wait()


def sunspec_meter(power_w, import_wh=0, export_wh=0):
    """The registers from 40000 of a three-phase meter (model 203), laid out by hand."""
    body = [0x8000] * 105
    body[1:5] = [abs(round(watts / 23)) for watts in power_w] + [-1]  # AphA to C, and A_SF
    scale = 1 if max(map(abs, power_w)) < 300_000 else 2
    body[17:21] = [round(watts / 10**scale) for watts in power_w] + [scale]  # WphA to C, and W_SF
    body[27:31] = [10, 20, 30, 0]  # VARphA to C, and VAR_SF
    body[36:52] = [0] * 16
    body[36:38], body[44:46], body[52] = divmod(export_wh, 65536), divmod(import_wh, 65536), 0
    return [word & 0xFFFF for word in (0x5375, 0x6E53, 203, len(body), *body, 0xFFFF, 0)]
