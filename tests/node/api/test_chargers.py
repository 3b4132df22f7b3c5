"""The central system on a real port: strict frames, passwords, and callers who misbehave."""

import asyncio
import base64
import json
import shutil
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from phaseledger.node.api.chargers import Doorway
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.listening import listen
from phaseledger.node.devices.ocpp.central import password_hash
from phaseledger.node.devices.ocpp.link import MAX_FRAME_BYTES, Version
from phaseledger.node.store.garage import JOURNAL, Journal
from tests.support.devices import until
from tests.support.live import write_plan

ROOT = Path(__file__).resolve().parents[3]
PASSWORD = "00112233445566778899aabbccddeeff"
LOCKED = f'phases = "ABC"\ndischarge_a = 16\npassword_sha256 = "{password_hash(PASSWORD)}"'


@asynccontextmanager
async def central(folder, published=False):
    """Bay a has a password, and b and c have none."""
    plan = Plan(write_plan(folder, [LOCKED, "B", "C"]))
    with closing(Journal(folder / JOURNAL)) as journal, listen("127.0.0.1", 0) as listener:
        garage = LiveGarage(plan, journal)
        garage.roster.resolve("A", "0xA")
        url = listener.origins[0].replace("http", "ws") + "/ocpp"
        server = listener.server(
            Doorway(garage.central, published), plan.document.chargers, garage.run
        )
        serving = asyncio.create_task(server.serve([listener.bound]))
        try:
            yield garage, url
        finally:
            server.should_exit = True
            await serving


def dial(url, protocols=("ocpp1.6",), **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return connect(url, subprotocols=protocols or None, additional_headers=headers, proxy=None)


def basic(user, password):
    return "Basic " + base64.b64encode(user.encode() + b":" + password).decode()


async def answer_to(socket, frame):
    await socket.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
    while (answer := json.loads(await socket.recv()))[0] == 2:
        await socket.send(json.dumps([4, answer[1], "NotImplemented", "", {}]))
    return answer


@pytest.mark.parametrize("version", Version)
def test_every_frame_passes_ocpp_rpc_in_strict_mode(tmp_path, version):
    if not (shutil.which("node") and (ROOT / "node_modules/ocpp-rpc").is_dir()):
        pytest.skip("ocpp-rpc is not installed: run scripts/contracts install")

    async def scenario():
        async with central(tmp_path) as (garage, url):
            script = ROOT / "tests/node/devices/strict_charger.js"
            process = await asyncio.create_subprocess_exec(
                "node", script, url, "a", PASSWORD, version, stdout=asyncio.subprocess.PIPE
            )
            try:
                station, bay = garage.central.stations["a"], garage.bays.by_id["a"]
                await until(lambda: station.is_ready and station.model)
                await garage.start("a", "0xA")
                await until(lambda: bay.recorded_a > 0)
                await bay.connector.ask_for_sample()
                if version is Version.V21:
                    await bay.connector.set_limit(-10)
                await until(lambda: station._setting_up.done())
                await garage.stop("a")
                output, _ = await asyncio.wait_for(process.communicate(), 120)
            finally:
                with suppress(ProcessLookupError):
                    process.kill()
            return json.loads(output), garage.journal.stays(9)

    seen, [stay] = asyncio.run(scenario())
    assert seen["failures"] == []
    assert len({call["method"] for call in seen["received"]}) == 6
    said = json.dumps(seen["received"])
    assert all(word in said for word in ("TxProfile", "TxDefaultProfile", "MaxProfile", '"W"'))
    assert ("CentralSetpoint" in said) == (version is Version.V21)
    assert (stay.driver, stay.import_mwh, stay.stopped) == ("A", 250_000, True)


def test_who_may_connect(tmp_path):
    async def status(url, protocols=("ocpp1.6",), **headers):
        try:
            async with dial(url, protocols, **headers) as socket:
                return socket.subprotocol
        except InvalidStatus as refusal:
            return refusal.response.status_code

    async def scenario():
        async with central(tmp_path) as (_, url):
            for password in (PASSWORD.encode(), bytes.fromhex(PASSWORD)):
                right = {"Authorization": basic("a", password), "X_Forwarded_For": "127.0.0.2"}
                assert await status(f"{url}/a", **right) == "ocpp1.6"
            for wrong in (basic("a", b"guess"), basic("b", PASSWORD.encode()), "Basic !", ""):
                assert await status(f"{url}/a", Authorization=wrong) == 401
            assert await status(f"{url}/nobody") == await status(url[:-4] + "b") == 401
            assert await status(f"{url}/b", ("ocpp1.6", "ocpp2.0.1")) == "ocpp2.0.1"
            assert await status(f"{url}/b", ()) is None
            assert await status(f"{url}/b", ("ocpp1.5",)) == 400
            for header in ("X_Forwarded_For", "Forwarded", "X_Real_IP", "X_Forwarded_Proto"):
                assert await status(f"{url}/b", **{header: "127.0.0.1"}) == 401
            assert await status(f"{url}/b", Origin="https://example.org") == 401
        async with central(tmp_path, published=True) as (_, url):
            assert await status(f"{url}/b") == 401

    asyncio.run(scenario())


def test_bad_frames_are_refused_and_disturb_no_other_charger(tmp_path, caplog):
    start = {"connectorId": 1, "idTag": "B", "meterStart": 5, "timestamp": "soon"}
    junk = ["{", "", "null", "[" * 100_000, b"\xff\xfe", '[2, "x"]', '[2, "x", "Heartbeat", []]']
    junk += [[2, "x", "StartTransaction", {}], [2, "x", "TransactionEvent", {}], [9]]
    odd = [
        ("Authorize", {"idTag": ["B"]}),
        ("Authorize", {"idTag": "\ud800" * 1000}),
        ("BootNotification", {"chargePointVendor": "\x1b[2J\ud800", "chargePointModel": {}}),
        ("StatusNotification", {"connectorId": [], "status": 5, "timestamp": "0000"}),
        ("StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": "x" * 9999}),
        (
            "MeterValues",
            {"connectorId": 1e30, "meterValue": [{"sampledValue": [{"value": "NaN"}]}]},
        ),
        ("MeterValues", {"meterStart": 1, "meterValue": "none", "transactionId": "\ud800"}),
        ("StopTransaction", {"transactionId": -1, "meterStop": 10**400, "idTag": "\ud800"}),
        ("StartTransaction", start | {"connectorId": 7, "idTag": "\ud800"}),
    ]

    async def scenario():
        async with central(tmp_path) as (garage, url), dial(f"{url}/b") as good:
            async with dial(f"{url}/c") as bad:
                assert [(await answer_to(bad, frame))[0] for frame in junk] == [4] * len(junk)
                assert [(await answer_to(bad, [2, "x", *call]))[0] for call in odd] == [3] * len(
                    odd
                )
                with pytest.raises(ConnectionClosed, match="1009"):
                    await answer_to(bad, "x" * (MAX_FRAME_BYTES + 1))
            async with dial(f"{url}/c") as bad:
                with suppress(ConnectionClosed):
                    for _ in range(5000):
                        await bad.send('[2, "x", "Heartbeat", {}]')
                    while await bad.recv():
                        pass
                assert bad.close_code == 1008
            answer = await answer_to(good, [2, "x", "StartTransaction", start])
            assert answer[2]["idTagInfo"] == {"status": "Accepted"}
            assert [stay.bay for stay in garage.journal.stays(9)] == ["b"]

    asyncio.run(asyncio.wait_for(scenario(), 120))
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []
