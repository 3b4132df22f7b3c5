"""A served garage in Oslo with simulated chargers, on a clock that runs and can be put forward."""

import asyncio
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from phaseledger.node.api.common import Exposure
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage import books
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.listening import listen
from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.daemons.operator.own_auditors import audit_in_house
from phaseledger.node.daemons.operator.plant import open_plant
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.simulation.chargers.charger import SimulatedCharger
from phaseledger.node.simulation.chargers.hardware import Car, Outlet
from phaseledger.node.simulation.chargers.sockets import in_process
from phaseledger.node.web.app import create_app
from phaseledger.settlement.slots import iso_time
from tests.support.nodes import PATIENCE_SECONDS, UNLIMITED, Web, eventually
from tests.support.street import HOUR, START
from tests.support.street import street as new_street

THURSDAY = START - HOUR  # Its midnight in Oslo.
FRIDAY, SATURDAY = THURSDAY + 24 * HOUR, THURSDAY + 48 * HOUR
NIGHT_PRICE, DAY_PRICE = 0.2, 0.4
HOUSE = House(b"house")

PLAN = """
timezone = "Europe/Oslo"
currency = "EUR"
period = { slot = "1 h" }
site = { load_kw = [1, 1, 1], fuse_a = 63 }
tariffs = { file = "prices.csv", export_price = 0.05 }
bays = [
  { id = "Bay 1", phases = "A", max_a = 32 },
  { id = "Bay 2", phases = "B", max_a = 32, discharge_a = 16 },
]
drivers = [{ name = "Hilde", tags = ["HILDE"] }]
"""


class Clock:
    def __init__(self, start):
        self.put(start)

    def put(self, moment):
        self._ahead = moment - time.monotonic()

    def now(self):
        return self._ahead + time.monotonic()

    async def sleep(self, seconds):
        await asyncio.sleep(seconds)


class Station(Web):
    """It is 18:00 on Thursday. Nothing is billed but by `tick` and `go_to`."""

    def __init__(self, stack, folder, **market):
        self.street = street = stack.enter_context(new_street(folder / "market", **market))
        street.directory.manifest = replace(street.directory.manifest, throwaway_seed=None)
        self.market, self.operator = street.market, street.parties.cso
        self.market.chain.wait_until(THURSDAY + 18 * HOUR)
        self.clock, plan = Clock(THURSDAY + 18 * HOUR), _plan(folder)
        plant = stack.enter_context(open_plant(folder / "market", plan, self.clock))
        self.garage, self.chargers = plant.garage, {}
        opened = open_node(street.directory, street.key, plan, garage=self.garage, house=HOUSE)
        self.node = stack.enter_context(opened)
        self._books = plant.books(self.node, street.key, HOUSE)
        self.tick()

        plant.beside.append(self._run_chargers)
        listener = stack.enter_context(listen("127.0.0.1", 0))
        self.app = create_app(self.node, Exposure(listener.origins, UNLIMITED))
        server = listener.server(self.app, None, plant.run)
        thread = threading.Thread(target=server.run, args=([listener.bound.dup()],))
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        super().__init__(listener.origins[0], None)
        stack.enter_context(self.http)
        eventually(lambda: all(each.is_ready for each in self.garage.central.stations.values()))

    def ask(self, method, path, actor, body=None, **query):
        return self.http.request(method, path, json=body, params=query, headers=self.headers(actor))

    def invite(self, name="Eva", **terms):
        made = self.post("/v1/invitations", {"name": name, **terms}, self.operator)
        assert made.status_code == 200, made.text
        return made.json()["code"]

    def account_of(self, name):
        [account] = (a for a, n in self.node.directory.state.names().items() if n == name)
        return account

    def tick(self):
        """Until there is nothing more to do at this time."""
        auditors = [auditor.key for auditor in self.street.parties.auditors]
        for _ in range(4):
            self.node.scheduler.tick()
            audit_in_house(self.node, auditors)
            for tick in self._books:
                tick()
        assert self.node.faults.current() == []

    def go_to(self, moment, bay=None, kwh=0):
        """The car in `bay` has by then taken this much in all."""

        async def jump():
            seconds = moment - self.clock.now()
            self.clock.put(moment)
            for name, charger in self.chargers.items():
                outlet = charger.outlets[1]
                before_wh = outlet.import_wh
                outlet.advance(moment)
                outlet.import_wh = outlet.visit.start_wh + 1000 * kwh if name == bay else before_wh
                # A limit is a lease, which the node would have renewed all the while.
                if (held := outlet.profiles.get("TxProfile")) and held.start is not None:
                    outlet.profiles["TxProfile"] = replace(held, start=held.start + seconds)
                elif outlet.visit:
                    outlet.visit.began += seconds
                charger.sample()

        self._on_loop(jump())
        self._hear_chargers()
        self.market.chain.wait_until(moment)
        self.tick()

    def plug_in(self, bay, tag, kwh=1000):
        """A car that is full at `kwh` takes no more, however slow the machine is."""
        accepted = self._on_loop(self.chargers[bay].plug_in(Car(tag, 1000 * kwh)))
        self._hear_chargers()
        return accepted

    def unplug(self, bay):
        async def unplug():
            self.chargers[bay].unplug()

        self._on_loop(unplug())
        self._hear_chargers()

    def amperes(self, bay):
        return self.chargers[bay].outlets[1].offered_a(self.clock.now())

    def _hear_chargers(self):
        eventually(lambda: not any(charger.queue for charger in self.chargers.values()))

    def _on_loop(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE_SECONDS)

    async def _run_chargers(self):
        self._loop, layout = asyncio.get_running_loop(), self.garage.controller.garage.layout
        for name, central in self.garage.central.stations.items():
            outlets = {1: Outlet(layout.bay[name].phases, 32)}
            self.chargers[name] = SimulatedCharger(
                outlets, Version.V16, in_process(central), self.clock
            )
        await asyncio.gather(*(charger.run() for charger in self.chargers.values()))


def _plan(folder):
    """Power is cheap from 01:00 to 05:00."""
    rows = (
        f"{iso_time(THURSDAY + hour * HOUR)},{NIGHT_PRICE if 1 <= hour % 24 < 5 else DAY_PRICE}\n"
        for hour in range(7 * 24)
    )
    (folder / "prices.csv").write_text("time,price\n" + "".join(rows))
    (folder / "plan.toml").write_text(PLAN)
    return Plan(folder / "plan.toml")


@contextmanager
def open_station(folder, monkeypatch, contract=2, **market):
    monkeypatch.setattr(books, "ACCOUNTS_SECONDS", 0)
    with ExitStack() as stack:
        yield Station(stack, folder, rulebook=2, contract=contract, **market)
