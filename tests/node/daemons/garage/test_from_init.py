"""From `init`, real rounds on anvil: the node and two auditors are processes of their own."""

import asyncio
import random
import time
from collections import Counter
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import httpx

from phaseledger.node.chain import Phase
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.garage.interfaces import SystemClock
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation.chargers.charger import SimulatedCharger
from phaseledger.node.simulation.chargers.hardware import Car, Outlet, Quirks
from phaseledger.node.simulation.chargers.messages import SigningMeter
from phaseledger.node.simulation.chargers.sockets import over_websocket
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.store.directory import open_market
from phaseledger.settlement.rulebook2.statements import Source
from tests.support.anvil import anvil
from tests.support.devices import free_port, modbus_server, running, sunspec_meter, until
from tests.support.nodes import PATIENCE_SECONDS, served

ROUND_SECONDS, FUSE_A, BASE_A, PRICE = 5, 63, 4, 0.5
DRIVERS = ("Ann", "Bob", "Cat")
WIRING = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


class Line:
    """The node's way to the chain, which can be cut."""

    def __init__(self, rpc):
        self.port, self.is_up, self._chain_port = free_port(), True, urlsplit(rpc).port

    async def run(self):
        async with await asyncio.start_server(self._relay, "127.0.0.1", self.port):
            await asyncio.Future()

    async def _relay(self, reader, writer):
        async def pump(source, sink):
            with suppress(OSError):
                while (data := await source.read(65_536)) and self.is_up:
                    sink.write(data)
            sink.close()

        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._chain_port)
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))


class Garage:
    """Three chargers, the site's meter, and the highest current that has flowed."""

    def __init__(self, listed, signing):
        self.peak_a, self.registers = 0, sunspec_meter((0, 0, 0))
        quirks = Quirks(replays_history=True), Quirks(replays_history=True, starts_twice=True)
        self.chargers = [
            SimulatedCharger(
                {1: Outlet(WIRING[n], 32, quirks=quirks[n % 2])},
                (Version.V16, Version.V201, Version.V21)[n],
                over_websocket(each["url"], each["password"]),
                SystemClock(),
                signing if n == 0 else None,
                lambda _: self.measure(),
            )
            for n, each in enumerate(listed)
        ]

    def measure(self):
        amperes = BASE_A + sum(each.outlets[1].current_a(time.time()) for each in self.chargers)
        self.peak_a, self.registers[:] = (
            max(self.peak_a, amperes),
            sunspec_meter([230 * amperes] * 3),
        )

    async def run(self):
        async with running(*(each.run() for each in self.chargers)):
            await until(self.measure, 10 * PATIENCE_SECONDS, every=0.1)

    async def plug_in(self, n):
        await self.chargers[n].plug_in(Car(DRIVERS[n].upper(), 50_000, max_a=26))

    def is_charging(self, n):
        return self.chargers[n].outlets[1].current_a(time.time()) > 0

    def metered_wh(self):
        visits = (each.outlets[1].visits for each in self.chargers)
        return [sum(visit.stop_wh - visit.start_wh for visit in each) for each in visits]


def test_every_wh_is_paid_once_in_calm_rounds_and_then_through_chaos(tmp_path, cli):
    folder, port, meter_port, signing = (
        tmp_path / "garage",
        free_port(),
        free_port(),
        SigningMeter("M1"),
    )
    auditors = [throwaway_actor(1, f"auditor {n}").key for n in (1, 2)]
    url = f"http://127.0.0.1:{port}"

    async def scenario(stack, rpc, made):
        line, garage, chance = Line(rpc), Garage(made["chargers"], signing), random.Random(15)
        accounts = [each["account"] for each in made["drivers"]]
        market = stack.enter_context(open_market(folder, read_only=True))
        ledger = Ledger(market.market, market.records)

        def start_node():
            words = ("serve", folder, "--rpc", f"http://127.0.0.1:{line.port}")
            return stack.enter_context(served(*words, port=port))

        def paid():
            rounds = [n for n in ledger.rounds() if ledger.market.round(n).phase is Phase.SETTLED]
            return [ledger.statements(n) for n in rounds]

        def billed_wh():
            lines = [(m, meter) for each in paid() for m, s in each.items() for meter in s.meters]
            return [sum(meter.import_wh for m, meter in lines if m == own) for own in accounts]

        async def everything_is_paid():
            for charger in garage.chargers:
                charger.unplug()
            with suppress(TimeoutError):
                await until(lambda: billed_wh() == garage.metered_wh(), PATIENCE_SECONDS, every=1)
            assert billed_wh() == garage.metered_wh(), node.log
            assert garage.peak_a <= FUSE_A

        async with running(line.run(), garage.run()):
            node = start_node()
            await asyncio.to_thread(lambda: node.url)
            for seat, key in enumerate(auditors):
                where = ("--rpc", rpc, "--market", made["market"], "--node", url)
                stack.enter_context(served("auditor", tmp_path / str(seat), *where, key=key))
            async with modbus_server(meter_port, 40_000, garage.registers):
                await until(lambda: all(each.link for each in garage.chargers))
                for n in range(3):
                    await garage.plug_in(n)
                    await until(lambda n=n: garage.is_charging(n))
                await asyncio.sleep(2 * ROUND_SECONDS + 1)
                await everything_is_paid()
                assert sum(any(s.meters for s in each.values()) for each in paid()) >= 3
                calm_wh = garage.metered_wh()
                await garage.plug_in(0), await garage.plug_in(1)
                await until(lambda: garage.is_charging(0) and garage.is_charging(1))
                line.is_up = False
                await garage.plug_in(2)
                await until(lambda: garage.is_charging(2))  # It controls without the chain.
                await stir(garage, chance, 3)
            node.process.kill()
            await stir(garage, chance, 3)
            node = start_node()  # With the chain away, and the meter quiet.
            await until(lambda: all(each.link for each in garage.chargers))
            await until(lambda: not any(map(garage.is_charging, range(3))))
            async with httpx.AsyncClient(trust_env=False) as http:
                assert (await http.get(f"{url}/healthz")).status_code == 503
            async with modbus_server(meter_port, 40_000, garage.registers):
                await stir(garage, chance, ROUND_SECONDS)
                line.is_up = True
                await stir(garage, chance, 3)
                await everything_is_paid()
        assert all(
            after > before > 0 for before, after in zip(calm_wh, garage.metered_wh(), strict=True)
        )
        sources = Counter(m.source for each in paid() for s in each.values() for m in s.meters)
        assert sources[Source.CHARGER]
        for account, wh in zip(accounts, garage.metered_wh(), strict=True):
            assert ledger.market.account(account).free == 100_000_000 - wh * PRICE * 1000

    with ExitStack() as stack:
        rpc = stack.enter_context(anvil())
        made = cli(
            *("init", folder, "--rpc", rpc, "--port", port, "--every", f"{ROUND_SECONDS} s"),
            *("--fuse", FUSE_A, "--bays", 3, "--bay-a", 32, "--price", PRICE, "--json"),
            *("--site-meter", f"sunspec://127.0.0.1:{meter_port}", "--quorum", 2),
            *(word for key in auditors for word in ("--auditor", key.address)),
            *(word for name in DRIVERS for word in ("--driver", f"{name}:{name.upper()}")),
        ).json
        plan = folder / "plan.toml"
        text = plan.read_text().replace('"bay-1"', f'"bay-1"\nmeter_key = "{signing.public_key}"')
        plan.write_text(text + '[chargers]\nreport_every = "1 s"\n')
        asyncio.run(scenario(stack, rpc, made))
        assert made["independent_auditors"]
        assert cli("audit", folder, "--json").json["findings"] == []


async def stir(garage, chance, seconds):
    """Chargers drop out, and so replay their history, and cars leave and come."""
    for _ in range(seconds):
        n = chance.randrange(3)
        if chance.random() < 0.6:
            garage.chargers[n].drop_out(chance.uniform(0, 2))
        else:
            garage.chargers[n].unplug()
            await garage.plug_in(n)
        await asyncio.sleep(1)
