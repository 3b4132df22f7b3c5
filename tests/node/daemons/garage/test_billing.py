"""Whole rounds in simulated time, on the embedded chain, with the node's own auditors."""

import asyncio
import logging
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace
from decimal import Decimal

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain import EmbeddedChain, Phase
from phaseledger.node.daemons.garage.accounts import CAP_REACHED, DEPOSIT_USED_UP
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.installation import founding
from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.daemons.operator.own_auditors import audit_in_house
from phaseledger.node.devices import converters
from phaseledger.node.devices.meters import live
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.garage.stays import Request
from phaseledger.node.rounds.chargers import check_charger
from phaseledger.node.simulation.chargers.messages import SigningMeter
from phaseledger.node.store.directory import CHAIN, adopt_market
from phaseledger.settlement.rulebook2.garage import Bay
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, Source
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.signing import Key
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.statements import Item
from tests.support.live import EPOCH, bench_of, simulate, write_plan

KEYS = founding.Keys(Key(b"\1" * 32), House(b"\2" * 32))
ROUNDS = '[period]\nevery = "2 min"\nslot = "1 min"\n'
ROUNDS += '[deadlines]\nbidding = "30 s"\ngate = "20 s"\nreadings = "30 s"\n'


def account(name):
    return KEYS.house.member(name).address


class Market:
    """The node's other half, which a test ticks."""

    def __init__(self, stack, bench, folder, credit):
        chain = stack.enter_context(EmbeddedChain(folder / CHAIN, bench.clock.now))
        deployed = founding.deploy(chain, KEYS, KEYS.own_panel, None)
        self.bench, self.directory = bench, stack.enter_context(adopt_market(folder, deployed))
        founding.seat_everyone(self.directory, bench.plan, KEYS, Decimal(credit))
        self._stack = stack
        self.connect()

    def connect(self):
        self.node = self._stack.enter_context(
            open_node(self.directory, KEYS.operator, self.bench.plan)
        )
        self.books = self.bench.plant.books(self.node, KEYS.operator, KEYS.house)

    async def wait(self, seconds):
        for _ in range(seconds // 10):
            for tick in self.books:
                tick()
            audit_in_house(self.node, KEYS.house.auditors(3))
            self.node.scheduler.tick()
            await self.bench.wait(10)

    def statements(self, name):
        ledger = self.node.ledger
        paid = [n for n in ledger.rounds() if ledger.market.round(n).phase is Phase.SETTLED]
        return [each for n in paid if (each := ledger.statements(n).get(account(name)))]

    def meters(self, name):
        return [meter for each in self.statements(name) for meter in each.meters]

    def amount(self, name, item):
        return sum(each.amount_for(item) for each in self.statements(name))


@pytest.fixture
def in_market(tmp_path, caplog):
    def run(scenario, bays, more="", credit=100, edit=str, files=()):
        for name in files:
            (tmp_path / name).write_text(files[name])

        async def whole():
            plan = write_plan(tmp_path, bays, more=ROUNDS + more)
            plan.write_text(edit(plan.read_text()))
            with ExitStack() as stack:
                async with bench_of(plan) as bench:
                    market = Market(stack, bench, tmp_path, credit)
                    await scenario(bench, market)
                    assert market.node.faults.current() == []

        simulate(whole())
        assert [r.getMessage() for r in caplog.records if r.levelno >= logging.ERROR] == []

    return run


def test_charging_stops_before_a_deposit_or_a_cap_is_passed_and_a_top_up_resumes_it(in_market):
    async def scenario(bench, market):
        bench.add("a"), bench.add("b")
        await market.wait(10)
        await bench.plug_in("a"), await bench.plug_in("b")
        await market.wait(240)
        notes = [bay.car.note for bay in bench.garage.controller.status(bench.clock.now()).bays]
        assert (notes, bench.amperes("a"), bench.amperes("b")) == (
            [DEPOSIT_USED_UP, CAP_REACHED],
            0,
            0,
        )
        await market.wait(160)
        contract = market.node.market
        assert 0 < contract.account(account("A")).free < 70_000
        assert [meter.waived_wh for meter in market.meters("B") if meter.waived_wh] == []
        contract.fund(KEYS.operator, {account("A"): 10**6}, reference="more")
        await market.wait(20)
        assert (bench.amperes("a"), bench.amperes("b")) == (22, 0)

    def with_cap(text):
        return text.replace('name = "B"', 'name = "B"\ncap_per_day = 0.1')

    in_market(scenario, "AB", credit="0.14", edit=with_cap)


def test_a_late_report_is_billed_late_and_only_a_true_signature_counts_as_the_chargers(in_market):
    true, false = SigningMeter("true"), SigningMeter("false")

    async def scenario(bench, market):
        late, forged = bench.add("a", Version.V201, true), bench.add("b", meter=false)
        await market.wait(10)
        await bench.plug_in("a"), await bench.plug_in("b")
        await market.wait(60)
        late.drop_out(240)
        await market.wait(90)
        late.unplug(), forged.unplug()
        await market.wait(370)
        for name, last in (("A", Source.CHARGER), ("B", Source.OPERATOR)):
            meters = market.meters(name)
            assert [sum(each.import_wh for each in meters)] == bench.metered_wh()[name.lower(), 1]
            assert max(meters, key=lambda each: each.round).source is last
        assert [each.round for each in market.meters("A")] == [1, 1, 2]
        assert [stay.verified for stay in bench.stays()] == [True, False]
        assert "do not hold" in bench.stays()[1].note
        assert bench.garage.journal.pending_stays() == bench.garage.journal.open_parts() == []
        limits = market.node.ledger.meter_evidence(market.node.market.history(1)).limits
        assert {(each.bay, each.limit_a) for each in limits.changes} >= {("a", 22), ("b", 25)}
        assert audit_round(market.node.ledger, 1).findings == ()

    in_market(scenario, [f'phases = "{p}"\nmeter_key = "{true.public_key}"' for p in "AB"])


def test_an_auditor_holds_all_parts_of_a_stay_against_what_its_charger_signed():
    meter = SigningMeter("M1")
    bay = Bay("a", "A", 32, signing_key=meter.public_key)
    signed = meter.sign("TAG", ("B", EPOCH, 1000), ("E", EPOCH + 7200, 6000))
    first = BayReading(1, account("A"), "a", "7", EPOCH, EPOCH + 3600, (3000,), (0,))
    last = BayReading(2, account("A"), "a", "7", EPOCH + 3600, EPOCH + 7200, (2000,), (0,))
    last = replace(last, signed_values=(signed,))
    apart = meter.sign("TAG", ("B", EPOCH, 1000)), meter.sign("TAG", ("E", EPOCH + 7200, 6000))
    assert check_charger(last, bay, [first]) == []
    assert check_charger(replace(last, signed_values=apart), bay, [first]) == []
    for reading, own, earlier, fault in (
        (replace(last, import_wh=(2001,)), bay, [first], "5.001 kWh of import"),
        (replace(last, export_wh=(1,)), bay, [first], "of export"),
        (replace(last, import_wh=(5000,)), bay, [], "another stay"),
        (replace(last, signed_values=(signed.replace("6000", "9000"),)), bay, [first], "sign"),
        (replace(last, signed_values=apart[1:]), bay, [first], "one beginning"),
        (replace(last, signed_values=("junk",)), bay, [first], "not an OCMF record"),
        (last, replace(bay, signing_key=SigningMeter("M2").public_key), [first], "sign"),
        (last, replace(bay, signing_key=None), [first], "no meter_key"),
    ):
        [found] = check_charger(reading, own, earlier)
        assert fault in found.partition(": ")[2]


@pytest.fixture
def wires(monkeypatch):
    """Stands in for Modbus. A meter reads the function under its port; set-points are listed."""
    wired = {"written": []}

    async def measurements(section):
        while True:
            await asyncio.sleep(1)
            if read := wired.get(section.port):
                yield Terminals(read(), stored_wh=wired.get("stored_wh"))

    @asynccontextmanager
    async def modbus(section):
        async def write(values):
            wired["written"].append(tuple(values))

        yield write

    monkeypatch.setitem(live.PROTOCOLS, "sunspec", measurements)
    monkeypatch.setattr(converters, "_modbus", modbus)
    return wired


def meter(name, port):
    return f'[[meters]]\nid = "{name}"\nprotocol = "sunspec"\nhost = "127.0.0.1"\nport = {port}\n'


def test_a_generators_meter_makes_its_readings_and_its_energy_is_traded_locally(in_market, wires):
    async def scenario(bench, market):
        wires[1] = lambda: (-1200, -1200, -1200)
        bench.add("a")
        await market.wait(10)
        await bench.plug_in("a")
        await market.wait(280)
        sold = [each.export_wh for each in market.meters("Roof")]
        assert sold[1] == pytest.approx(120, abs=1)
        assert market.amount("Roof", Item.AUCTION) == -market.amount("A", Item.AUCTION) > 0
        assert any(
            each.amount_for(*ENERGY_ITEMS) > each.at_posted for each in market.statements("A")
        )

    in_market(
        scenario, "A", '[[generators]]\nid = "pv"\nmax_kw = 5\nowner = "Roof"\n' + meter("pv", 1)
    )


BALANCING = (
    '[balancing]\nrating_a = 100\ninterval = "10 s"\npositions = {unit = 1}\n'
    + meter("substation", 1)
    + meter("unit", 2)
)
BALANCING += '[[converters]]\nid = "unit"\nprotocol = "modbus"\nhost = "127.0.0.1"\n'
BALANCING += "registers = [0, 2, 4]\nrating_a = 10\n"
BALANCING += 'kind = "renewable"\nown_meter = "roof"\n' + meter("roof", 3)


@pytest.mark.parametrize("obeys", [True, False])
def test_a_converter_follows_the_substation_and_is_paid_for_what_was_measured(
    in_market, wires, obeys
):
    async def scenario(bench, market):
        load_w, written = [18_000, 6000, 6000], wires["written"]
        wires[3] = lambda: (-600, -600, -600)
        wires[2] = lambda: written[-1] if obeys else (0, 0, 0)
        wires[1] = substation = lambda: [sum(pair) for pair in zip(load_w, wires[2](), strict=True)]
        await market.wait(140)
        assert written[-1][0] < -500 < 0 < min(written[-1][1:])
        load_w[:] = 6000, 6000, 18_000
        await market.wait(20)
        assert written[-1][2] < -500 < 0 < min(written[-1][:2])
        del wires[1]
        await market.wait(20)
        assert written[-1] == (0, 0, 0)
        wires[1] = substation
        await bench.kill()
        bench.start()
        market.connect()
        await market.wait(30)
        assert written[-1][2] < -500
        await market.wait(90)
        assert market.node.market.round(2).phase is Phase.SETTLED
        assert (market.amount("unit", Item.BALANCING) > 0) == obeys

    in_market(scenario, "A", BALANCING)


def test_a_battery_and_a_car_discharge_for_a_buyer_and_are_paid_by_their_meters(in_market, wires):
    battery = '[[batteries]]\nid = "store"\ncapacity_kwh = 10\nmax_kw = 2.07\nowner = "Cellar"\n'
    battery += '[[converters]]\nid = "store"\nprotocol = "modbus"\nhost = "127.0.0.1"\n'
    battery += "registers = [0, 2, 4]\n" + meter("store", 1)

    async def scenario(bench, market):
        written = wires["written"]
        wires[1], wires["stored_wh"] = lambda: written[-1], 9000
        bench.add("a"), bench.add("b", Version.V21)
        await market.wait(10)
        await bench.plug_in("a"), await bench.plug_in("b")
        bench.garage.request("b", Request(1000, EPOCH + 8 * 3600, sell_wh=2000, ask_micro=1000))
        await market.wait(170)
        assert max(written[-1]) < 0
        assert bench.amperes("b") < 0 < bench.amperes("a")
        await market.wait(110)
        for seller in ("Cellar", "B"):
            assert sum(each.export_wh for each in market.meters(seller)) > 20
            assert market.amount(seller, Item.AUCTION) > 0
        assert bench.peak_a <= 25

    def with_a_dear_hour(text):
        return text.replace(
            "import_price = 0.3\nexport_price = 0.1", 'file = "p.csv"\nexport_price = 0.01'
        )

    rows = [f"{iso_time(EPOCH + 3600 * h)},{0.05 if h else 0.9}" for h in range(-9, 60)]
    files = {"p.csv": "\n".join(["time,price", *rows])}
    bays = ["ABC", 'phases = "A"\ndischarge_a = 16']
    in_market(
        scenario,
        bays,
        battery + "[market]\nswitch_weight = 0\nimbalance_weight = 0",
        edit=with_a_dear_hour,
        files=files,
    )
