"""`demo`, `run` and `audit`, as a user calls them."""

import json
import random
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import nullcontext
from decimal import Decimal
from itertools import cycle

import pytest

from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import open_market
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.statements import Item
from tests.conftest import ROOT
from tests.node.chain.provider import in_front_of
from tests.support.anvil import anvil


def command(*words):
    """In a process of its own."""
    line = [sys.executable, "-m", "phaseledger.node.cli", *map(str, words), "--json"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def record_names(directory):
    return sorted(path.name for path in (directory / "records").iterdir())


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo") / "market"
    return out, command("demo", "--out", out)


@pytest.mark.xdist_group("demo")
class TestDemo:
    def test_it_meets_its_targets(self, demo):
        _, figures = demo
        assert 300 < figures["imbalance_before_kwh"] < 340
        assert figures["imbalance_after_kwh"] <= 0.15 * figures["imbalance_before_kwh"]
        assert figures["gas_per_bid"] <= 7_000
        assert figures["gas_per_account"] <= 4_500
        assert (figures["buyers"]["bids"], figures["sellers"]["bids"]) == (150, 120)
        assert min(Decimal(figures["buyers_saved"]), Decimal(figures["sellers_gained"])) > 0
        assert figures["audit_ok"]

    def test_every_car_is_charged_and_fixed_wiring_is_shown_beside_switching(self, demo):
        _, figures = demo
        assert (figures["cars"], figures["cars_served"]) == (150, 150)
        assert Decimal(figures["cso_result"]) >= 0
        assert figures["imbalance_fixed_wiring_kwh"] > 2 * figures["imbalance_after_kwh"]

    def test_every_part_of_the_market_takes_part(self, demo):
        with open_market(demo[0], read_only=True) as directory:
            ledger = Ledger(directory.market, directory.records)
            statements, history = ledger.statements(1).values(), directory.market.history(1)
            assert len(ledger.public_evidence(1).schedules) == 2
        paid = {item for item in Item for statement in statements if statement.amount_for(item)}
        services = {Item.UNBALANCE, Item.FLEXIBILITY, Item.BALANCING}
        assert paid - {Item.DUST} == {Item.AUCTION, Item.POSTED, Item.GRID, *services}
        assert (len(history.attesters), len(history.state.panel.auditors)) == (2, 3)
        assert sum(each.gas for each in history.transactions) <= 3_300_000

    def test_the_same_seed_gives_the_same_records(self, demo, tmp_path, cli):
        assert cli("demo", "--out", tmp_path / "again").code == 0
        assert record_names(tmp_path / "again") == record_names(demo[0])

    def test_the_audit_needs_only_the_chain_and_the_records(self, demo, tmp_path):
        copy = shutil.copytree(demo[0], tmp_path / "copy", ignore=shutil.ignore_patterns("node.*"))
        audit = command("audit", copy)
        assert (audit["ok"], audit["findings"]) == (True, [])
        assert audit["rounds"][0]["recomputed"]

    def test_one_changed_byte_in_any_kind_of_record_is_named(self, demo, tmp_path, cli):
        copy, dice = shutil.copytree(demo[0], tmp_path / "copy"), random.Random(1)
        by_kind = defaultdict(list)
        for path in sorted((copy / "records").iterdir()):
            by_kind[json.loads(path.read_bytes())["kind"]].append(path)
        assert len(by_kind) == 13
        for paths in by_kind.values():
            path = dice.choice(paths)
            original = path.read_bytes()
            altered = bytearray(original)
            altered[dice.randrange(len(altered))] ^= 1
            path.write_bytes(altered)
            outcome = cli("audit", copy, "--json")
            path.write_bytes(original)
            assert outcome.code == 1
            assert [(f["round"], f["record"]) for f in outcome.json["findings"]] == [(1, path.stem)]

    def test_a_missing_record_is_named(self, demo, tmp_path, cli):
        copy = shutil.copytree(demo[0], tmp_path / "copy")
        (gone := copy / "records" / record_names(copy)[0]).unlink()
        outcome = cli("audit", copy)
        assert outcome.code == 1
        assert f"round 1, record {gone.stem}: it is missing" in outcome.out

    def test_the_report_stands_alone(self, demo):
        report = (demo[0] / "report.html").read_text()
        assert report.count("<svg") >= 4
        assert "simulated" in report
        assert "buyer-150" in report
        assert "<script" not in report
        assert 'src="http' not in report


@pytest.mark.parametrize(("buyers", "sellers"), [(0, 0), (3, 0)])
def test_a_demo_without_a_trade_settles(cli, tmp_path, buyers, sellers):
    figures = cli(
        "demo", "--out", tmp_path / "o", "--buyers", buyers, "--sellers", sellers, "--json"
    ).json
    assert (figures["price"], Decimal(figures["volume_kwh"]), figures["audit_ok"]) == (
        None,
        0,
        True,
    )


def test_an_existing_directory_is_left_alone(cli, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    for words in (["demo"], ["run", ROOT / "examples/scenario.toml"]):
        assert cli(*words, "--out", tmp_path).code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def scenario(folder, bids, day="2026-01-15", prices="import_price = 0.3, export_price = 0.1"):
    (folder / "bids.csv").write_text(
        "id,side,energy_kwh,price,arrival,departure,max_power_kw\n" + bids.replace("DAY", day)
    )
    (folder / "day.toml").write_text(
        f'timezone = "Europe/Berlin"\nperiod.date = {day}\nbids.file = "bids.csv"\n'
        f"site.feeder = '{ROOT / 'node/simulation/demo_feeder.dss'}'\ntariffs = {{ {prices} }}\n"
    )
    return folder / "day.toml"


def test_bad_input_is_located_before_anything_is_written(cli, tmp_path):
    file = scenario(tmp_path, "a,buy,lots,0.2,DAY 01:00,DAY 05:00,7\n")
    outcome = cli("run", file, "--out", tmp_path / "out")
    assert outcome.code == 2
    assert "bids.csv, line 2, column energy_kwh" in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("day", "slots"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_clock_change_day_at_negative_prices_settles(cli, tmp_path, day, slots):
    bids = (
        "<b>CSO</b>,buy,20,-0.02,DAY 00:00,DAY 06:00,7\nCSO,sell,20,-0.06,DAY 01:00,DAY 23:00,7\n"
    )
    file = scenario(tmp_path, bids, day, "import_price = -0.01, export_price = -0.08")
    figures = cli("run", file, "--out", tmp_path / "out", "--json").json
    assert (Decimal(figures["price"]), Decimal(figures["volume_kwh"])) == (Decimal("-0.04"), 20)
    assert figures["audit_ok"]
    report = (tmp_path / "out/report.html").read_text()
    assert f"{slots} slots" in report
    assert "&lt;b&gt;CSO" in report
    assert "<b>" not in report


def test_throwaway_keys_are_refused_on_a_chain_that_is_not_local(cli, tmp_path):
    def as_geth(request, forward):
        reply = forward(request)
        return {**reply, "result": "Geth"} if request["method"] == "web3_clientVersion" else reply

    with anvil() as url, in_front_of(url, as_geth) as front:
        outcome = cli("demo", "--out", tmp_path / "out", "--rpc", front)
    assert outcome.code == 2
    assert "not a local test chain" in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("seller_share", [0, 0.3])
@pytest.mark.parametrize("chain", [nullcontext, anvil], ids=["embedded", "anvil"])
def test_real_sessions_on_a_real_feeders_load_are_paid_and_audited(
    cli, shared, tmp_path, chain, seller_share
):
    (file := tmp_path / "norway.toml").write_text(
        f"""
        timezone = "Europe/Oslo"
        period = {{ date = 2020-01-29, starts_at = "12:00" }}
        tariffs = {{ import_price = 0.25, export_price = 0.08 }}
        site.feeder = '{shared}/data/feeder_ieee_european_lv/Master.dss'
        sessions.file = '{shared}/data/ev_norway_apartments/Dataset 1_EV charging reports.csv'
        sessions.seller_share = {seller_share}
        """
    )
    with chain() as url:
        figures = cli(
            "run", file, "--out", tmp_path / "out", "--json", *(["--rpc", url] if url else [])
        ).json
        audit = cli("audit", tmp_path / "out", "--json").json
    counts, buyers, sellers = figures["sessions"], figures["buyers"], figures["sellers"]
    lost_wh = sum(count["energy_wh"] for count in counts["left_out"] + counts["clipped"])
    assert (counts["sessions"], counts["bid_wh"] + lost_wh) == (53, 825_530)
    assert 1000 * (Decimal(buyers["bid_kwh"]) + Decimal(sellers["bid_kwh"])) == counts["bid_wh"]
    assert Decimal(buyers["auction_kwh"]) + Decimal(buyers["cso_kwh"]) > 0
    assert (Decimal(figures["volume_kwh"]) > 0) == (sellers["bids"] > 0) == (seller_share > 0)
    assert figures["imbalance_after_kwh"] < figures["imbalance_before_kwh"]
    assert audit["ok"]
    assert audit["rounds"] == [{"round": 1, "phase": "settled", "recomputed": True, "notes": []}]


def test_a_real_day_on_fixed_wiring_charges_every_car_at_no_more_than_the_tariff(
    cli, shared, tmp_path
):
    site = f"""
        timezone = "Europe/Oslo"
        period = {{ date = 2020-01-14, starts_at = "12:00" }}
        tariffs = {{ import_price = 0.25, export_price = 0.08 }}
        site.feeder = '{shared}/data/feeder_ieee_european_lv/Master.dss'
        """
    log = shared / "data/ev_norway_apartments/Dataset 1_EV charging reports.csv"
    (file := tmp_path / "day.toml").write_text(f"{site}sessions.file = '{log}'")
    rows = [
        "id,side,energy_kwh,price,fallback_price,arrival,departure,max_power_kw,min_power_kw,phases"
    ]
    for bid, phase in zip(read_scenario(file).bids, cycle("ABC"), strict=False):
        prices = f"{bid.price_micro / 1e6},{bid.fallback_price_micro / 1e6}"
        stay = f"{iso_time(bid.arrival)},{iso_time(bid.departure)}"
        power = f"{bid.max_power_w / 1000},{bid.min_power_w / 1000}"
        assert bid.min_power_w == 6 * 230
        rows.append(f"{bid.id},buy,{bid.energy_wh / 1000},{prices},{stay},{power},{phase}")
    (tmp_path / "bids.csv").write_text("\n".join(rows))
    file.write_text(f'{site}bids.file = "bids.csv"')

    figures = cli("run", file, "--out", tmp_path / "out", "--json").json
    assert (figures["cars"], figures["cars_served"], figures["audit_ok"]) == (48, 48, True)
    assert Decimal(figures["served_kwh"]) >= Decimal("0.995") * Decimal("545.27")
    assert Decimal(figures["cso_result"]) >= 0
    with open_market(tmp_path / "out", read_only=True) as directory:
        ledger = Ledger(directory.market, directory.records)
        buyers, statements = ledger.public_evidence(1).bids, ledger.statements(1)
    for statement in (statements[buyer] for buyer in buyers):
        metered_wh = sum(meter.import_wh for meter in statement.meters)
        paid = statement.amount_for(Item.UNBALANCE) - statement.total
        assert 0 < paid <= 250 * (metered_wh + 1)
