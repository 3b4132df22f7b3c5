"""A playground with a plan, as a process: an outside charger, drivers' requests, and a kill."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from websockets.sync.client import connect

from phaseledger.node.cli.operators.own_keys import house_of
from phaseledger.node.cli.options import KeyOptions
from phaseledger.node.simulation.keys import Actor
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import read_manifest
from tests.support.live import write_plan
from tests.support.nodes import PATIENCE_SECONDS, Web, eventually, served


class Outside:
    """A charger that accepts whatever it is asked, and remembers it."""

    def __init__(self, socket):
        self.socket, self.asked = socket, []

    def call(self, action, **payload):
        self.socket.send(json.dumps([2, "1", action, payload]))
        while (answer := self._next())[0] == 2:
            pass
        return answer[2]

    def until(self, condition):
        while not any(condition(*call) for call in self.asked):
            self._next()

    def _next(self):
        if (frame := json.loads(self.socket.recv(PATIENCE_SECONDS)))[0] == 2:
            self.asked.append(frame[2:])
            self.socket.send(json.dumps([3, frame[1], {"status": "Accepted"}]))
        return frame


@contextmanager
def charger_at(url):
    with connect(
        url.replace("http", "ws") + "/ocpp/a", subprotocols=["ocpp1.6"], proxy=None
    ) as socket:
        yield Outside(socket)


def limit_of(action, payload):
    profile = payload.get("csChargingProfiles", {})
    if profile.get("chargingProfilePurpose") == "TxProfile":
        return profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]
    return None


def stamp(hours=0):
    return (datetime.now(UTC) + timedelta(hours=hours)).isoformat()


def test_an_outside_charger_is_steered_and_its_stay_outlives_a_kill(tmp_path):
    plan, folder = write_plan(tmp_path, ["A", "B"]), tmp_path / "market"
    with served("serve", folder, "--plan", plan) as node, charger_at(node.url) as charger:
        house, web = house_of(folder, KeyOptions()), Web(node.url, None)
        ann, bob = (Actor(name, house.member(name), None) for name in "AB")
        operator = SimulatedParties.of(read_manifest(folder).throwaway_seed).cso

        def put(path, actor, **body):
            return web.http.put(f"/v1/{path}", json=body, headers=web.headers(actor)).status_code

        charger.call("BootNotification", chargePointVendor="<b>V</b>", chargePointModel="M")
        assert charger.call("Authorize", idTag="NEW")["idTagInfo"]["status"] == "Invalid"
        assert web.get("/v1/garage").json()["refused_tags"][0]["tag"] == "NEW"
        tag = {"tag": "NEW", "account": ann.address}
        assert [web.post("/v1/garage/tags", tag, a).status_code for a in (None, ann, operator)] == [
            401,
            403,
            204,
        ]
        assert (
            web.post("/v1/garage/tags", tag | {"account": bob.address}, operator).status_code == 409
        )
        started = charger.call(
            "StartTransaction", connectorId=1, idTag="new", meterStart=1000, timestamp=stamp()
        )
        charger.until(lambda *call: limit_of(*call) == 22)

        wish = {"energy_kwh": "5", "departure": stamp(9)}
        assert [put("bays/a/request", a, **wish) for a in (None, bob, ann)] == [401, 403, 204]
        assert put("bays/a/request", ann, departure=stamp(-1)) in (400, 422)
        assert (put("bays/a/charge-now", ann), put("bays/x/charge-now", ann)) == (204, 404)
        weekly = [{"days": ["mon", "fri"], "ready_at": "07:00:00", "energy_kwh": 12.5}]
        assert put("garage/mine/weekly", ann, plans=weekly) == 200
        assert web.post("/v1/bays/a/start", {}, bob).status_code == 409
        assert "not connected" in web.post("/v1/bays/b/start", {}, bob).json()["detail"]
        assert web.get("/v1/garage/mine", bob).json()["cars"] == []
        assert (
            put("garage/cap", ann, max_kw="2.3"),
            put("garage/cap", operator, max_kw="2.3"),
        ) == (403, 204)
        charger.until(lambda *call: limit_of(*call) == 10)
        assert eventually(lambda: web.get("/v1/rounds").json()["items"])

    with served("serve", folder, "--plan", plan) as node, charger_at(node.url) as charger:
        web = Web(node.url, None)
        charger.asked.clear()
        charger.until(lambda *call: limit_of(*call) == 10)
        mine = web.get("/v1/garage/mine", ann).json()
        assert (mine["cars"][0]["charge_now"], mine["cars"][0]["target_kwh"]) == (True, 5)
        assert (mine["drivers"][0]["weekly"], mine["drivers"][0]["tags"]) == (weekly, ["A", "NEW"])
        number = started["transactionId"]
        charger.call("StopTransaction", transactionId=number, meterStop=51_000, timestamp=stamp())
        [stay] = web.get("/v1/stays").json()["items"]
        assert (stay["bay"], stay["driver"], stay["energy_kwh"]) == ("a", "A", 50)
        assert stay["set_aside_kwh"] > 45  # No bay carries that much so soon.
        assert web.get("/healthz").json()["status"] == "ok", node.log


def test_a_playground_without_a_plan_shows_a_living_garage(tmp_path):
    with served("serve", tmp_path / "playground") as node:
        web = Web(node.url, None)

        def charging():
            garage = web.get("/v1/garage").json()
            return any(bay["limit_a"] for bay in garage["bays"]) and garage

        garage = eventually(charging)
        assert garage["simulated"]
        assert max(garage["counted_a"]) <= garage["fuse_a"]
        assert web.get("/v1/stays").json()["items"]
        assert "ERROR" not in node.log
