"""A real round with both services, from the members' tables to their pay, by commands alone."""

from decimal import Decimal
from pathlib import Path

import pytest

from phaseledger.node.formats.record_files import Attestation, read_record
from phaseledger.node.rounds.operator import Operator
from tests.node.cli.operators.desk import ACTORS, DEPOSITS, PARTIES, address
from tests.node.cli.providers.village import (
    CONVERTER,
    CURRENTS,
    FEEDER,
    NETWORK_A,
    OFFERS,
    OWN_A,
    rows_of,
    written,
)
from tests.node.formats.meters.devices import flow_of, phasor_table
from tests.optimisation.feeder.samples import fresh_opendss

# How much of what was asked each provider does, slot by slot. More than all is not paid.
SHARES = (1, Decimal("0.5"), 0, 2)
DSO_SHARE, ENERGY_PRICE = 0.3, 0.15


def dispatch(village, *options):
    network = village.table("network.csv", CURRENTS, [NETWORK_A] * 4)
    own = village.table("own.csv", ("id", *CURRENTS), [("cat", *OWN_A)] * 4)
    village.ask("dispatch", network, "--currents", own, *options, by="CSO")


def deliver_power(village):
    """The pump's table, from what `offer --show` wrote, and what it earns at 0.40 a kWh."""
    rows = [row for row in rows_of("activations.csv") if row["phase"] == "A"]
    asked_w = [int(Decimal(row["activated_kw"]) * 1000) for row in rows]
    assert [(row["time"], row["baseline_kw"]) for row in rows] == [
        (time, "20.000") for time in village.times
    ]
    assert all(1000 < power_w < 15_000 for power_w in asked_w)
    moved_w = [int(power_w * share) for power_w, share in zip(asked_w, SHARES, strict=True)]
    table = village.power(Decimal(20_000 - power_w) / 1000 for power_w in moved_w)
    return table, sum(map(min, asked_w, moved_w)) * Decimal("0.40") / 1000


def deliver_currents(village):
    """The three tables, from what `converter --show` wrote, and the reward by OpenDSS."""
    measured, substation, saved_wh = [], [], 0
    for row, share in zip(rows_of("commands.csv"), SHARES, strict=True):
        asked = [Decimal(row[f"change_{name}"]) for name in CURRENTS]
        assert [Decimal(row[name]) for name in CURRENTS] == added(OWN_A, asked)
        assert asked[0] < 0 < asked[2]
        done = [round(change * min(share, 1), 3) for change in asked]
        measured.append(added(OWN_A, [round(change * share, 3) for change in asked]))
        substation.append(added(NETWORK_A, done))
        unshed = added(done, [-sum(done[:3]) / 3] * 3 + [0] * 3)
        saved_wh += losses_w([0] * 6) - max(losses_w(done), losses_w(unshed))
    village.table("measured.csv", CURRENTS, measured)
    village.table("before.csv", CURRENTS, [OWN_A] * 4)
    village.table("substation.csv", CURRENTS, substation)
    return saved_wh / 1000 * ENERGY_PRICE * (1 - DSO_SHARE)


def losses_w(changes):
    loads = (
        f"new load.c{n} bus1=mill.{n + 1} phases=1 kv=0.2 model=5 vmaxpu=2 "
        f"kw={changes[n] / 5} kvar={changes[n + 3] / 5}"
        for n in range(3)
    )
    return fresh_opendss(FEEDER, *loads).Circuit.Losses()[0]


def added(currents, changes):
    return [current + change for current, change in zip(currents, changes, strict=True)]


def check_paid(village, for_power, for_currents):
    gains = {name: held - DEPOSITS.get(name, 0) for name, held in village.balances().items()}
    assert gains["dan"] == for_power > 1
    assert float(gains["cat"]) == pytest.approx(for_currents, rel=0.01)
    assert for_currents > 0.001
    assert gains["DSO"] == -gains["dan"] - gains["cat"]
    audit = village.ask("audit")
    assert (audit["ok"], audit["unchecked"]) == (True, [])


@pytest.mark.parametrize("offline", [False, True], ids=["with the directory", "offline"])
def test_both_services_are_paid_through_files(village, offline):
    def at_market(*words):
        return (*words, *village.offline) if offline else (village.path, *words)

    table = written("offers.csv", OFFERS)
    village.member("dan", "offer", *at_market(table, "--out", "inbox"))
    village.member("cat", "converter", *at_market(*CONVERTER, "--out", "inbox/cat.json"))
    village.skip_to(village.round.gate_closes_at)
    assert village.ask("close", "inbox", "--arrived-in-time")["flexibility"] == {"cleared": 4}
    dispatch(village)

    village.member("dan", "offer", village.path, "--show", "--csv", "activations.csv")
    shown = ("--show", "--account", address("cat"), "--csv", "commands.csv")
    village.ask("converter", *shown)
    (power, for_power), for_currents = deliver_power(village), deliver_currents(village)
    village.skip_to(village.round.readings_due_at)

    signing = (power, "--out", "signed", *(("--offers", "inbox", "--allow-gaps") * offline))
    first = village.meter("dan", *at_market(*signing)).json
    assert len(first["readings"]) == 1 + offline
    assert village.meter("dan", *at_market(*signing)).json == first
    village.meter("cat", *at_market("measured.csv", "--baseline", "before.csv", "--out", "signed"))
    village.meter("DSO", *at_market("substation.csv", "--out", "signed"))
    village.settle("signed")
    check_paid(village, for_power, for_currents)


def test_the_operator_replans_by_command_beside_its_live_node(village):
    bids = village.bid("ann", "buy", 10, 0.25), village.bid("bob", "sell", 10, 0.15)
    village.skip_to(village.round.gate_closes_at)
    village.ask("close", *bids, "--arrived-in-time")
    stays = written("stays.csv", f"id,arrival\nann,{village.times[2]}\n")
    with village.live() as live:
        village.ask("replan", stays, "--rpc", f"{live.url}/rpc", by="CSO")
        planned = live.node.ledger.public_evidence(1).schedule.assignments[address("ann")].energy_wh
    assert (planned[:2], sum(planned)) == ((0, 0), 10_000)


def test_both_services_are_paid_through_a_live_node(village, monkeypatch):
    with village.live() as live:
        monkeypatch.setenv("PHASELEDGER_NODE", live.url)
        chain, scheduler = live.node.market.chain, live.node.scheduler
        offering = ("dan", "offer", written("offers.csv", OFFERS), "--json")
        assert village.member(*offering).json == village.member(*offering).json
        village.member("cat", "converter", *CONVERTER[:-1], 0.9)
        village.member("cat", "converter", *CONVERTER)
        waiting = village.member("cat", "converter", "--show").out
        assert "30% dedicated. The round is not dispatched yet" in waiting
        assert "has not cleared" in village.member("dan", "offer", "--show", code=1).err

        chain.wait_until(village.round.gate_closes_at)
        scheduler.tick()
        assert (
            "gate of round 1"
            in village.member("ann", "converter", *CONVERTER, "--round", 1, code=1).err
        )
        dispatch(village, "--rpc", f"{live.url}/rpc")
        village.member("dan", "offer", "--show", "--csv", "activations.csv")
        village.member("cat", "converter", "--show", "--csv", "commands.csv")
        assert "4 activations" in village.member("dan", "offer", "--show").out
        cats = f"/v1/rounds/1/converters/{address('cat')}"
        readers = None, ACTORS["dan"], PARTIES.dso, ACTORS["cat"], PARTIES.auditors[0]
        assert [live.get(cats, each).status_code for each in readers] == [401, 403, 403, 200, 200]

        (power, for_power), for_currents = deliver_power(village), deliver_currents(village)
        chain.wait_until(village.round.site.slots.end)
        assert village.meter("dan", power).json == village.meter("dan", power).json
        wrong_key = ("readings", "substation.csv", "--member", address("DSO"))
        assert "signature" in village.member("ann", *wrong_key, code=1).err
        village.meter("DSO", "substation.csv")
        village.meter("cat", "measured.csv", "--baseline", "before.csv")
        assert len(list(Path("readings").iterdir())) == 3

        start = village.round.site.slots.start
        written("ann.csv", phasor_table(*flow_of(*[(500, 500, 500)] * 4), start=start))
        signing = ("--sign", "ann.json", "--first", "--member", address("ann"), *village.offline)
        anns = village.member("ann", "meter", "ann.csv", *signing, "--json").json["reading_hash"]
        assert "took 4 of 4" in village.cli("readings", "ann.json", "readings").out

        chain.wait_until(village.round.readings_due_at)
        scheduler.tick()
        for auditor in (1, 2):
            signature = read_record(
                Attestation, village.sign(scheduler.proposed(1), auditor)
            ).signature
            Operator(live.node.directory, PARTIES.cso.key).add_signature(1, signature)
        scheduler.tick()
        assert live.node.ledger.statement(1, address("ann")).metering.reading == anns
    check_paid(village, for_power, for_currents)
    receipts = village.ask("audit", "--receipt", "receipts")["receipts"]
    assert [each["standing"] for each in receipts] == ["honoured"] * 3
