"""replan and dispatch, and a round with both of the network's services."""

import csv
from decimal import Decimal

from phaseledger.node.formats.record_files import write_record
from phaseledger.settlement.balancing.customers import Converter, Kind
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.slots import iso_time
from tests.conftest import ROOT
from tests.node.cli.operators.desk import ACTORS, DEPOSITS, PLAN, REAL_PLAN, address

CURRENTS = "ip_a,ip_b,ip_c,iq_a,iq_b,iq_c"


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_replan_moves_a_late_vehicle_once_and_not_after_billing(desk, tmp_path):
    (desk.path / "plan.toml").write_text(REAL_PLAN)
    desk.ask("open")
    terms, stays = desk.terms(), tmp_path / "stays.csv"
    slots = terms.site.slots
    bids = desk.bid("ann", "buy", 20, 0.25), desk.bid("bob", "sell", 20, 0.15)
    desk.skip_to(terms.gate_closes_at)
    desk.ask("close", *bids, "--arrived-in-time")

    stays.write_text(f"id,arrival\ncat,{iso_time(slots.start_of(2))}\n")
    assert desk.ask("replan", stays, code=2)["line"] == 2
    stays.write_text(f"id,arrival\nAnn,{iso_time(slots.start_of(2))}\n")
    assert desk.ask("replan", stays, "--dry-run")["gas"] > 21_000
    command = ("replan", stays, "--out", tmp_path / "new.csv")
    assert [len(desk.ask(*command)["transactions"]) for _ in range(2)] == [1, 0]
    anns = {r["time"]: r["energy_kwh"] for r in rows_of(command[-1]) if r["name"] == "ann"}
    assert anns == {iso_time(slots.start_of(slot)): "7.000" for slot in (2, 3)}

    desk.skip_to(terms.readings_due_at)
    result = desk.ask("settle", code=1)["result"]
    assert "has been billed" in desk.ask("replan", stays, "--from-slot", 3, code=1)["error"]
    desk.sign(result, 1)


def test_an_enrolled_converter_is_dispatched_and_rewarded(desk, tmp_path):
    (desk.path / "plan.toml").write_text(
        PLAN + "[balancing]\nrating_a = 100\npositions = { cat = 0.9 }\n"
    )
    desk.ask("open")
    converter = Converter(Kind.LOAD, Phases.ABC, 32_000, 300_000)
    desk.ask("close", desk.send("cat", Enrolment(1, address("cat"), converter)), "--wait")
    assert desk.next_steps()[0] == ("dispatch", 1)

    times = [iso_time(desk.terms().site.slots.start_of(slot)) for slot in range(4)]
    network, currents, out = (tmp_path / name for name in ("n.csv", "c.csv", "out.csv"))
    command = ("dispatch", network, "--currents", currents, "--out", out)
    network.write_text(f"time,{CURRENTS}\n" + "".join(f"{t},90,60,30,0,0,0\n" for t in times[:3]))
    assert "3 rows" in desk.ask(*command, code=2)["error"]
    network.write_text(f"time,{CURRENTS}\n" + "".join(f"{t},90,60,30,0,0,0\n" for t in times))
    own = f"time,id,{CURRENTS}\n" + "".join(f"{t},cat,10,10,10,0,0,0\n" for t in times)
    currents.write_text(own.replace("cat", "dan"))
    assert "has enrolled no converter" in desk.ask(*command, code=2)["error"]
    currents.write_text(own)
    assert [len(desk.ask(*command)["transactions"]) for _ in range(2)] == [1, 0]
    commanded = [
        tuple(int(Decimal(r[n]) * 1000) for n in CURRENTS.split(",")) for r in rows_of(out)
    ]
    assert all(a < min(10_000, c) for a, _, c, *_ in commanded)

    before = ((10_000,) * 3 + (0,) * 3,) * 4
    rest = (80_000, 50_000, 20_000, 0, 0, 0)
    substation = tuple(tuple(map(sum, zip(rest, each, strict=True))) for each in commanded)
    with desk.ledger() as ledger:
        for name, *series in (("cat", tuple(commanded), before), ("DSO", substation, ())):
            reading = ConverterReading(1, address(name), *series, hash_of(name.encode()))
            signed = ACTORS[name].meter.sign(reading, ledger.market.domain)
            write_record(tmp_path / "measured" / f"{name}.json", signed)
    desk.settle(tmp_path / "measured")
    assert desk.balances()["cat"] - DEPOSITS["cat"] == DEPOSITS["DSO"] - desk.balances()["DSO"] > 0


def test_close_takes_offers_and_clears_the_plans_flexibility_market(desk):
    feeder = (ROOT / "examples/feeders/modified13.dss").as_posix()
    plan = PLAN.replace("slots = 4", "slots = 1") + f'[flexibility]\nbus = 671\nfeeder = "{feeder}"'
    (desk.path / "plan.toml").write_text(plan)
    assert "flexibility.price_cap" in desk.ask("open", code=2)["error"]
    plan += "\nprice_cap = 0.5\n[flexibility.aggregators]\n"
    (desk.path / "plan.toml").write_text(plan + "eve = [675]")
    assert "no member is named 'eve'" in desk.ask("open", code=2)["error"]
    (desk.path / "plan.toml").write_text(plan + f'Dan = [675]\n{address("cat")} = ["611", 652]')
    desk.ask("open")
    register = {address("dan"): ("675",), address("cat"): ("611", "652")}
    assert desk.terms().flexibility.aggregators == register
    slots, dan = desk.terms().site.slots, address("dan")
    offer = Offer(offer_id(dan, 0), "675", "A", 50_000, 0, 200_000, 0, slots.start, slots.end)
    closed = desk.ask("close", desk.send("dan", SignedOffer(1, dan, 0, offer)), "--wait")
    assert [t["step"] for t in closed["transactions"]] == ["book", "offers", "commit", "commit"]
    assert sum(closed["flexibility"].values()) == 1
    desk.settle()
    [verdict] = desk.ask("audit", "--receipt", desk.path / "receipts")["receipts"]
    assert verdict["standing"] == "honoured"
