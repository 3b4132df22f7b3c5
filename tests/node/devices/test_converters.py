import asyncio
import json
import struct
import subprocess
import sys
from types import SimpleNamespace

import aiomqtt
import pytest

from phaseledger.node.config.devices import ConverterSection
from phaseledger.node.devices import converters
from phaseledger.node.devices.converters import LiveConverter
from phaseledger.node.garage.interfaces import DeviceError
from tests.support.devices import free_port, modbus_server, mosquitto, running, until

HOST = "127.0.0.1"


@pytest.fixture(autouse=True)
def _repeat_quickly(monkeypatch):
    monkeypatch.setattr(converters, "REPEAT_SECONDS", 0.05)


def converter_of(**keys):
    clock = SimpleNamespace(time=1000.0, now=lambda: clock.time)
    return LiveConverter(ConverterSection(id="unit", host=HOST, **keys), clock), clock


def test_modbus_set_points_are_repeated_and_then_lapse_to_zero():
    registers, port = [0] * 6, free_port()
    unit, clock = converter_of(protocol="modbus", port=port, registers=[96, 98, 100], phases="CAB")

    def held():
        return struct.unpack(">3i", struct.pack(">6H", *registers))

    async def scenario():
        async with modbus_server(port, 96, registers):
            async with running(unit.run()):
                await unit.set_power((70_000, -1500.4, 3))
                assert held() == (3, 70_000, -1500)
                registers[:] = [0] * 6  # The unit's own watchdog.
                await until(lambda: held() == (3, 70_000, -1500))
                clock.time += 31
                await until(lambda: held() == (0, 0, 0))
                await unit.set_power((1, 2, 3))
            assert held() == (0, 0, 0)

    asyncio.run(scenario())


def test_a_set_point_that_failed_is_an_error_and_is_not_carried_out_later():
    registers, port = [7, 7, 7], free_port()
    unit, _ = converter_of(protocol="modbus", port=port, registers=[0, 1, 2], register_type="int16")

    async def scenario():
        async with running(unit.run()):
            with pytest.raises(DeviceError, match="cannot be reached"):
                await unit.set_power((100, 200, 300))
            async with modbus_server(port, 50, [0]):
                await until(lambda: "refuses register 0" in unit.problem)
            async with modbus_server(port, 0, registers):
                await until(lambda: registers == [0, 0, 0])
                await unit.set_power((1e6, -1, 0))
                assert registers == [32_767, 65_535, 0]

    asyncio.run(scenario())


DYING = """
import asyncio, os, sys
from phaseledger.node.config.devices import ConverterSection
from phaseledger.node.devices.converters import LiveConverter
from phaseledger.node.garage.interfaces import SystemClock

async def main():
    unit = LiveConverter(ConverterSection.model_validate_json(sys.argv[1]), SystemClock())
    running = asyncio.create_task(unit.run())
    await unit.set_power((100, -200, 0), (5, 6, 7))
    os._exit(0)

asyncio.run(main())
"""


def test_the_broker_zeroes_every_phase_when_the_node_dies():
    keys = {"id": "unit", "protocol": "mqtt", "host": HOST, "port": (port := free_port())}
    keys |= {
        "phases": "AB",
        "topics": ["p/1#value", "p/2#value"],
        "reactive_topics": ["q/1", "q/2"],
    }

    async def scenario():
        seen = {}
        async with aiomqtt.Client(HOST, port) as client, asyncio.timeout(120):
            await client.subscribe("#", qos=1)
            command = [sys.executable, "-c", DYING, json.dumps(keys)]
            await asyncio.to_thread(subprocess.run, command, check=True)
            async for message in client.messages:
                seen.setdefault(message.topic.value, []).append(json.loads(message.payload))
                ended = [v for v in seen.values() if len(v) > 1 and v[-1] in (0, {"value": 0})]
                if len(ended) == 4:
                    return {topic: values[-2] for topic, values in seen.items()}
        return None

    with mosquitto(port):
        before = asyncio.run(scenario())
    assert before == {"p/1": {"value": 100}, "p/2": {"value": -200}, "q/1": 5, "q/2": 6}
