import asyncio
import json
import os
import pty
import tty

import aiomqtt
import pytest
from fastcrc import crc16

from phaseledger.node.config.devices import MeterSection
from phaseledger.node.config.plan import Plan
from phaseledger.node.devices.meters import live
from phaseledger.node.devices.meters.live import LiveMeter
from phaseledger.node.garage.interfaces import DeviceError, SystemClock
from phaseledger.settlement.errors import InputError
from tests.support.devices import free_port, modbus_server, mosquitto, running, sunspec_meter, until

HOST = "127.0.0.1"


@pytest.fixture(autouse=True)
def _reconnect_at_once(monkeypatch):
    monkeypatch.setattr(live, "RECONNECT_SECONDS", 0.05)


def meter_of(**keys):
    return LiveMeter("test", MeterSection(**keys), SystemClock())


def telegram(l1_kw="00.045", checksum=None):
    lines = ["/ISK5\\2M550T-1012", "", "1-3:0.2.8(50)", "1-0:1.8.1(000010.500*kWh)"]
    lines += ["1-0:1.8.2(000002.000*kWh)", "1-0:2.8.1(000001.250*kWh)"]
    lines += [f"1-0:{n}2.7.0(225.0*V)" for n in (3, 5, 7)]
    lines += ["1-0:31.7.0(000*A)", "1-0:51.7.0(010*A)", "1-0:71.7.0(009*A)"]
    lines += [f"1-0:21.7.0({l1_kw}*kW)", "1-0:41.7.0(00.000*kW)", "1-0:61.7.0(00.225*kW)"]
    lines += ["1-0:22.7.0(00.000*kW)", "1-0:42.7.0(02.250*kW)", "1-0:62.7.0(00.000*kW)", "!"]
    body = "\r\n".join(lines).encode()
    return body + f"{checksum or crc16.arc(body):04X}\r\n".encode()


def test_a_sunspec_meter_is_read_on_the_sites_phases_and_again_after_an_outage():
    async def scenario():
        port, registers = free_port(), sunspec_meter((2300, -460, 0), 70_000, 5)
        meter = meter_of(protocol="sunspec", host=HOST, port=port, unit=3, phases="BCA")
        async with running(meter.run()):
            await until(lambda: meter.problem)
            with pytest.raises(DeviceError):
                await meter.read()
            async with modbus_server(port, 40_000, registers, unit=3):
                first = await until(lambda: meter.newest)
            await until(lambda: meter.problem)
            async with modbus_server(port, 40_000, sunspec_meter((0, 0, 690)), unit=3):
                await until(lambda: meter.newest.power_w == (690, 0, 0))
        assert (first.power_w, first.current_a) == ((0, 2300, -460), (0, 10, -2))
        assert (first.import_wh, first.export_wh, first.reactive_var) == (70_000, 5, (30, 10, 20))

    asyncio.run(scenario())


def test_a_modbus_device_that_is_no_meter_says_so():
    async def scenario():
        meter = meter_of(protocol="sunspec", host=HOST, port=(port := free_port()))
        async with modbus_server(port, 40_000, [0x5375, 0x6E53, 0xFFFF, 0]), running(meter.run()):
            assert "no SunSpec meter model" in await until(lambda: meter.problem)

    asyncio.run(scenario())


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_p1_over_tcp_skips_noise_and_takes_current_from_power(line_end):
    async def send(reader, writer):
        noise = telegram()[40:] + b"\xff\x00" + telegram("09.000", checksum=1) + telegram()[:90]
        data = (noise + telegram()).replace(b"\r\n", line_end)
        for start in range(0, len(data), 50):
            writer.write(data[start : start + 50])
            await asyncio.sleep(0)
        await reader.read()

    async def scenario():
        async with await asyncio.start_server(send, HOST, 0) as server:
            meter, heard = meter_of(protocol="p1", host=HOST, port=port_of(server)), []
            async with running(meter.run(heard.append)):
                return (await until(lambda: heard))[0]

    sample = asyncio.run(scenario())
    assert sample.power_w == (45, -2250, 225)
    assert sample.current_a == pytest.approx((0.2, -10, 8.5))
    assert (sample.import_wh, sample.export_wh) == (12_500, 1250)


def port_of(server):
    return server.sockets[0].getsockname()[1]


def test_p1_on_a_serial_line_of_a_meter_that_is_wired_backwards():
    async def scenario(near, far):
        meter = meter_of(protocol="p1", device=os.ttyname(far), inverted=True)
        async with running(meter.run()):
            return await until(lambda: os.write(near, telegram()) and meter.newest, every=0.2)

    near, far = pty.openpty()
    tty.setraw(far)
    try:
        sample = asyncio.run(scenario(near, far))
    finally:
        os.close(near), os.close(far)
    assert sample.power_w == (-45, 2250, -225)
    assert (sample.import_wh, sample.export_wh) == (1250, 12_500)


def test_mqtt_ignores_retained_power_and_junk_and_outlives_its_broker():
    port, heard = free_port(), []
    topics = ["em/a", "em/rest#b.kw", "em/rest#c.0"]
    meter = meter_of(
        protocol="mqtt", host=HOST, port=port, power=topics, power_unit="kW", imported="em/total"
    )

    async def publish_until(a_kw):
        async with aiomqtt.Client(HOST, port) as client, asyncio.timeout(120):
            while not (heard and heard[-1].power_w[0] == a_kw * 1000):
                for junk in ("nan", "[" * 5000, b"\xff", '{"value": null}'):
                    await client.publish("em/a", junk)
                await client.publish("em/a", json.dumps({"value": a_kw}))
                await client.publish("em/rest", json.dumps({"b": {"kw": "-0.5"}, "c": [2]}))
                await asyncio.sleep(0.05)

    async def retain():
        async with aiomqtt.Client(HOST, port) as client:
            rest = '{"b": {"kw": 9}, "c": [9]}'
            for topic, payload in (("em/total", 1234), ("em/a", 9), ("em/rest", rest)):
                await client.publish(topic, payload, qos=1, retain=True)

    async def scenario():
        with mosquitto(port):
            await retain()
            reading = asyncio.create_task(meter.run(heard.append))
            await publish_until(1)
        await until(lambda: meter.problem)
        with mosquitto(port):
            await publish_until(3)
            reading.cancel()
            await asyncio.wait([reading])

    asyncio.run(scenario())
    assert {sample.power_w for sample in heard} == {(1000, -500, 2000), (3000, -500, 2000)}
    assert heard[0].import_wh == 1234


BAY = '[[bays]]\nid = "{}"\nphases = "A"\nmax_a = 16\n'


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('[site_meter]\nprotocol = "sunspec"', "line 7: site_meter: sunspec needs host"),
        ('[site_meter]\nprotocol = "p1"\nhost = "localhost"', "needs port"),
        ('[site_meter]\nprotocol = "mqtt"\nhost = "localhost"\npower = ["a"]', "each phase"),
        ('[site_meter]\nprotocol = "mqtt"\nhost = "localhost"\npower = ["a/#"]', "wildcards"),
        (
            '[[converters]]\nid = "b"\nprotocol = "modbus"\nhost = "localhost"\n'
            "registers = [1, 2, 3]",
            "line 8: converters.0.id: it has no meter",
        ),
        (BAY.format("a") + BAY.format("b") + 'charger = "a"', "is another bay's"),
    ],
)
def test_a_plan_names_the_device_that_cannot_work(tmp_path, text, problem):
    head = (
        'timezone = "UTC"\n[site]\nload_kw = [0, 0, 0]\nfuse_a = 25\n[tariffs]\nimport_price = 1\n'
    )
    (path := tmp_path / "plan.toml").write_text(head + text)
    with pytest.raises(InputError, match=problem):
        Plan(path)
