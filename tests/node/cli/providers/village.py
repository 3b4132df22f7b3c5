"""A real round with both services: Dan is an aggregator, and Cat has a converter."""

import csv
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from phaseledger.node.store.directory import open_market
from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.slots import iso_time
from tests.node.cli.operators.desk import ACTORS, PARTIES, REAL_PLAN, Desk, address
from tests.support.nodes import operator_node

# Phase A at the far end sags below the limit all day, and the spur has that phase alone.
FEEDER = """\
New Circuit.village bus1=station basekv=0.4 pu=1.0 mvasc3=50 mvasc1=50
New LineCode.cable nphases=3 r1=0.32 x1=0.075 r0=1.28 x0=0.3 c1=0 c0=0 units=km
New Line.street bus1=station bus2=farm linecode=cable length=250 units=m
New Line.spur bus1=farm.1 bus2=barn.1 phases=1 r1=0.3 x1=0.1 r0=0.3 x0=0.1 length=0.01 units=km
New Load.pump bus1=farm.1 phases=1 kv=0.23 kw=20 pf=1 vminpu=0.7
New Line.lane bus1=station bus2=mill linecode=cable length=100 units=m
New Load.mill bus1=mill.1 phases=1 kv=0.23 kw=9 pf=1
Set VoltageBases=[0.4]
CalcVoltageBases
"""
SERVICES = """\
[flexibility]
bus = "station"
feeder = "village.dss"
loss_weight = 0
price_cap = 1
[flexibility.aggregators]
dan = ["farm", "barn"]
[balancing]
rating_a = 100
asset_cost = 0
positions = { cat = 0.9 }
buses = { cat = "mill" }
"""
OFFERS = """\
id,bus,phase,up_kw,down_kw,up_price,down_price
spare,Farm,B,1,0,0.90,0
pump,Farm,A,15,0,0.40,0
"""
CONVERTER = ("--kind", "load", "--phases", "ABC", "--rating-a", 32, "--dedication", 0.3)
CURRENTS = ("ip_a", "ip_b", "ip_c", "iq_a", "iq_b", "iq_c")
NETWORK_A, OWN_A = (90, 60, 30, 0, 0, 0), (10, 10, 10, 0, 0, 0)


def write_plan(path):
    (path / "village.dss").write_text(FEEDER)
    (path / "plan.toml").write_text(REAL_PLAN + SERVICES)


def written(name, text):
    Path(name).write_text(text)
    return name


def rows_of(name):
    with Path(name).open() as file:
        return list(csv.DictReader(file))


class Village(Desk):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        with self.ledger() as ledger:
            self.round, self.domain = ledger.terms(1), ledger.market.domain
        self.times = [iso_time(self.round.site.slots.start_of(slot)) for slot in range(4)]

    def member(self, name, *words, code=0):
        """A command with the keys of a member's wallet and meter. Returns its outcome."""
        actor = ACTORS[name]
        secret = "00" + keccak(actor.key.secret)[1:].hex()  # as throwaway_actor derives it
        with self.monkeypatch.context() as patch:
            patch.setenv("PHASELEDGER_KEY", actor.key.secret.hex())
            patch.setenv("PHASELEDGER_METER_KEY", f"{actor.meter.key.curve}:{secret}")
            outcome = self.cli(*words)
        assert outcome.code == code, outcome.err + outcome.out
        return outcome

    def meter(self, name, *words, code=0):
        return self.member(name, "readings", *words, "--member", address(name), "--json", code=code)

    @property
    def offline(self):
        Path("terms.json").write_bytes(encode_record(self.round))
        domain = self.domain
        return "--terms", "terms.json", "--chain-id", domain.chain_id, "--market", domain.market

    def table(self, name, header, rows):
        """A row for each slot, after its time."""
        lines = [("time", *header), *((t, *row) for t, row in zip(self.times, rows, strict=False))]
        return written(name, "".join(",".join(map(str, line)) + "\n" for line in lines))

    def power(self, values_kw, name="power.csv"):
        return self.table(
            name, ("bus", "phase", "power_kw"), [("farm", "L1", v) for v in values_kw]
        )

    @contextmanager
    def live(self):
        with (
            open_market(self.path) as directory,
            operator_node(SimpleNamespace(directory=directory, key=PARTIES.cso.key)) as served,
        ):
            yield served
