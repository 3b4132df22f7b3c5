"""What the first release stored opens whole, passes its audit, and is carried on."""

import json
from decimal import Decimal
from types import SimpleNamespace

from phaseledger.node import audit_directory
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import open_market
from phaseledger.settlement import clear_auction
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.slots import iso_time
from tests.released.stored import ACTORS, RELEASE, released
from tests.released.surface import broken, json_keys
from tests.support.nodes import auditor_node, operator_node

BALANCES = {
    "CSO": "997.6",
    "Grid": "1005.6997",
    "DSO": "995.74892",
    "ann": "15.24",
    "bob": "24.4003",
    "cat": "20.00788",
    "dan": "24.3032",
    "eve": "0",
}
SEALS = {
    "feeder-1": "0x098e5c3b4f37445c2dfaa624c0f377a0c8512d0d12f7e8149652f58f309ab95d",
    "market-1": "0x12c58bc0b9eff337ecd26aa0dc1c6a6cb16f7f70a902df37809c35bdf056ebd6",
    "release-1": "0x10c75337e9c96009d81f0a6c94b0b2a7872c8d0b3c45ea213d01b1dad5da9b7d",
}
CURRENTS = "ip_a,ip_b,ip_c,iq_a,iq_b,iq_c"


def gains(stored):
    now = stored.balances()
    return {
        n: float(now[n] - Decimal(was)) for n, was in BALANCES.items() if now[n] != Decimal(was)
    }


def test_no_fixture_has_been_made_again_or_changed_by_a_checkout():
    fixtures, sealed = RELEASE.parent, {}
    for folder in SEALS:
        paths = (path for path in (fixtures / folder).rglob("*") if path.is_file())
        hashes = {p.relative_to(fixtures).as_posix(): hash_of(p.read_bytes()) for p in paths}
        sealed[folder] = hash_of(json.dumps(hashes, sort_keys=True).encode())
    assert sealed == SEALS


def test_the_market_passes_its_audit_and_keeps_its_names_money_and_next_steps(stored):
    audit = audit_directory(stored.market)
    assert (audit.findings, audit.unchecked) == ((), [])
    assert [(each.phase, bool(each.outcome)) for each in audit.rounds] == [
        ("settled", True),
        ("void", False),
        ("settled", True),
        ("cleared", False),
        ("open", False),
    ]
    assert gains(stored) == {}
    steps = stored.ask("status")["next"]
    assert [(step["command"], step["round"]) for step in steps] == [("settle", 4), ("close", 5)]


def test_members_statements_receipts_and_keystore_still_hold(stored, cli, monkeypatch):
    for name in ("statement-ann-1.json", "statement-bob-3.json"):
        assert cli("verify", stored.files / name, stored.market).code == 0
    receipts = stored.ask("audit", "--receipt", stored.market / "receipts")["receipts"]
    standings = [each["standing"] for each in receipts]
    assert (len(standings), standings.count("honoured")) == (13, 11)

    monkeypatch.delenv("PHASELEDGER_KEY")
    monkeypatch.setenv("PHASELEDGER_PASSWORD", "released")
    key = stored.files / "keystore-ann.json"
    assert cli("withdraw", stored.market, "--amount", 1, "--key", key).code == 0
    again = stored.folder / "again.json"
    assert cli("statement", stored.market, "--round", 1, "--key", key, "--out", again).code == 0
    assert again.read_bytes() == (stored.files / "statement-ann-1.json").read_bytes()


def test_the_billed_round_is_paid_and_the_open_one_settles_and_corrects_an_old_one(stored):
    assert len(stored.ask("settle", stored.files / "attestation-4.json")["signed"]) == 2
    assert gains(stored) == {"ann": -1.2, "bob": 1.2}

    with open_market(stored.market, read_only=True) as directory:
        terms = Ledger(directory.market, directory.records).terms(5)
    stored.ask("deposit", "--for", "eve", "--amount", 10, "--mint")
    stored.skip_to(terms.gate_closes_at)
    closed = stored.ask("close", stored.files / "bid-dan-5.json", "--arrived-in-time")
    assert closed["flexibility"] == {"cleared": 4}
    times = [iso_time(terms.site.slots.start_of(slot)) for slot in range(4)]
    network, own = stored.folder / "network.csv", stored.folder / "own.csv"
    network.write_text(f"time,{CURRENTS}\n" + "".join(f"{t},90,60,30,0,0,0\n" for t in times))
    own.write_text(f"time,id,{CURRENTS}\n" + "".join(f"{t},cat,10,10,10,0,0,0\n" for t in times))
    stored.ask("dispatch", network, "--currents", own)

    stored.skip_to(terms.readings_due_at)
    result = stored.ask("settle", stored.files / "reading-ann-3.json", code=1)["result"]
    stored.ask("settle", *(signature(stored, result, f"Auditor {n}") for n in (1, 2)))
    # Ann buys 8 kWh and Dan 2 from Bob at 0.20. In round 3 Ann drew 2 kWh more than was estimated
    # and Cat 1, at 0.30. Eve repays the last 3 of her arrears.
    assert gains(stored) == {
        "ann": -3.4,
        "bob": 3.2,
        "cat": -0.3,
        "dan": -0.4,
        "eve": 7,
        "Grid": 0.9,
        "CSO": 3,
    }
    audit = stored.ask("audit", "--receipt", stored.files / "receipt-ann-5.json")
    assert (audit["ok"], audit["unchecked"]) == (True, [])
    assert [each["standing"] for each in audit["receipts"]] == ["honoured"]
    stored.ask("withdraw", by="bob")
    assert gains(stored)["bob"] == -1.8


def signature(stored, result, auditor):
    path = stored.folder / f"{result}-{auditor}.json"
    stored.ask("audit", "--result", result, "--sign", path, by=auditor)
    return path


def test_the_auditor_keeps_its_verdicts_records_and_receipt(stored):
    auditor, ann = ACTORS["Auditor 1"], ACTORS["ann"]
    with open_market(stored.market) as directory:
        market = directory.market
        site = SimpleNamespace(
            directory=directory, market=market, domain=market.domain, key=ACTORS["CSO"].key
        )
        with (
            operator_node(site) as operator,
            auditor_node(site, stored.folder / "auditor", auditor, operator.url) as node,
        ):
            verdicts = {n: node.get(f"/v1/rounds/{n}/verdicts").json() for n in (1, 3, 4)}
            assert operator.get("/v1/rounds/4/verdicts").json() == verdicts[4]
            assert all(verdict["outcome_hash"] for [verdict] in verdicts.values())
            proof = node.get(f"/v1/rounds/1/statements/{ann.address}/proof", ann).json()
            assert proof == json.loads((stored.files / "statement-ann-1.json").read_text())

            market.chain.wait_until(market.round(5).gate_closes_at)
            market.post_book(site.key, 5, [], clear_auction([]))
            node.follower.tick()
            [refusal] = node.get("/v1/rounds/5/verdicts").json()
            assert f"of {ann.address} was dropped" in refusal["findings"][0]


def test_the_plan_opens_a_round_on_its_terms(stored):
    stored.ask("open", "--plan", stored.folder / "plan/plan.toml", "--day", "2090-02-01")
    with open_market(stored.market, read_only=True) as directory:
        terms = Ledger(directory.market, directory.records).terms(6)
    site = terms.site
    assert (iso_time(site.slots.start), site.slots.count) == ("2090-02-01T11:00:00Z", 96)
    assert terms.gate_closes_at == site.slots.start - 3600
    assert (terms.readings_due_at, terms.settle_by) == tuple(
        site.slots.end + hours * 3600 for hours in (2, 74)
    )
    assert {*site.import_price_micro, *site.export_price_micro} == {300_000, 80_000}
    assert (site.limits.phase_import_w, terms.cso_prices.margin_micro) == (40_000, 40_000)
    assert site.base_load_w[0] == (16_500, 12_000, 7000)


def test_the_scenario_runs_and_prints_the_keys_that_it_did(stored, cli):
    outcome = cli(
        "run", stored.folder / "scenario/scenario.toml", "--out", stored.folder / "day", "--json"
    )
    assert outcome.code == 0, outcome.err
    day = outcome.json
    assert (float(day["price"]), float(day["volume_kwh"]), day["audit_ok"]) == (0.2, 10, True)
    assert broken(released("output run"), set(json_keys("output run", day))) == []
