"""The commands for contract 2, and moving a market there."""

import json
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from eth_account.messages import encode_typed_data

from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.chain import deploy_market
from phaseledger.node.rounds.succession import inheritance
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import open_market
from phaseledger.node.store.garage import JOURNAL, Journal
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import keccak
from tests.support.members import key, second_street
from tests.support.nodes import operator_node
from tests.support.safe import Safe
from tests.support.street import START, Street, street

UNIT = 10**6


@pytest.fixture
def run(cli, monkeypatch, tmp_path):
    """A command with `--json`, by the key of this name, or else the throwaway operator's."""
    monkeypatch.chdir(tmp_path)

    def run(*words, by=None, code=0):
        with monkeypatch.context() as patch:
            if by:
                patch.setenv("PHASELEDGER_KEY", key(by).secret.hex())
            outcome = cli(*words, "--json")
        assert outcome.code == code, outcome.out + outcome.err
        return outcome.json

    return run


@contextmanager
def opened(path):
    with open_market(path, clock=lambda: START) as directory:
        yield Street(directory, SimulatedParties.of(1))


def test_plain_deploy_makes_contract_1_and_says_how_to_get_2(run):
    panel = ("--auditor", key("auditor").address)
    plain = run("deploy", "one", *panel, by="owner")
    assert (plain["contract"], "--contract 2" in " ".join(plain["notes"])) == (1, True)
    assert "contract 2" in run("account", "one", "--recovery", "none", by="owner", code=1)["error"]
    assert (
        "another contract"
        in run("deploy", "one", *panel, "--contract", 2, by="owner", code=2)["error"]
    )
    assert len(run("deploy", "two", *panel, "--contract", 2, by="owner")["contracts"]) == 6
    lost = run("rotate", "two", "--auditor", key("next").address, "--keys-lost", by="owner")
    assert "No round opens" in lost["notes"][-1]
    assert run("status", "two")["announced_panel"]["keys_lost"]


def test_a_member_without_gas_works_by_files(run, desk):
    eve, phone, bank = (key(name).address for name in ("eve", "phone", "bank"))
    run("account", desk.path, "--join", "--add-device", phone, "--out", "files/join.json", by="eve")
    with desk.ledger(read_only=False) as ledger:
        ledger.market.mint(key("CSO"), eve, 5 * UNIT)
    run("deposit", desk.path, "--amount", 5, "--out", "files/deposit.json", by="eve")
    run("role", desk.path, "--accept", "dso", "--out", "files/a-role.json", by="eve")
    assert [len(run("relay", desk.path, "files")["transactions"]) for _ in range(2)] == [4, 0]
    assert run("account", desk.path, by="eve")["devices"] == [phone]

    desk.ask("open")
    wish = (
        "--side",
        "buy",
        "--energy-kwh",
        3,
        "--price",
        0.2,
        "--max-power-kw",
        7,
        "--account",
        eve,
    )
    run("bid", desk.path, *wish, "--order", 1, "--out", "bids/first.json", by="phone")
    run("bid", desk.path, *wish, "--order", 2, "--direct", by="phone")
    assert run("suspend", desk.path, eve)["suspended"]
    run("suspend", desk.path, eve, "--lift")
    run("withdraw", desk.path, "--all", "--to", bank, "--out", "out.json", by="eve")
    forged = json.loads((desk.path.parent / "out.json").read_text()) | {"to": phone}
    (desk.path.parent / "forged.json").write_text(json.dumps(forged))
    assert "not signed by" in run("relay", desk.path, "forged.json", code=2)["error"]
    run("relay", desk.path, "out.json")
    run("close", desk.path, "bids", "--wait")
    assert run("status", desk.path)["rounds"][0]["bids"] == 2

    desk.skip_to(desk.terms().site.slots.start)
    assert "quorum" in run("void", desk.path, "--round", 1, "--early", by="ann", code=1)["error"]
    assert (
        "not an auditor"
        in run("void", desk.path, "--round", 1, "--sign", "x", by="ann", code=1)["error"]
    )
    for seat, code in ((1, 1), (3, 0)):
        run("void", desk.path, "--round", 1, "--sign", f"votes/{seat}.json", by=f"Auditor {seat}")
        run("void", desk.path, "--round", 1, "--vote", "votes", by="ann", code=code)
    run("relay", desk.path, "out.json")
    with desk.ledger() as ledger:
        assert (ledger.market.wallet_balance(bank), ledger.market.chain.nonce(eve)) == (5 * UNIT, 0)


def test_a_member_without_gas_works_through_a_node(run, tmp_path):
    ann, bank = key("ann").address, key("bank").address
    with second_street(tmp_path / "market") as made, operator_node(made) as live:
        node, by_phone = ("--node", live.url), {"by": "phone"}
        run("account", *node, "--add-device", key("phone").address, by="ann")
        wish = ("--energy-kwh", 13, "--price", 0.25, "--max-power-kw", 7, "--account", ann)
        stay = ("--arrival", "18:00", "--departure", "07:00", "--weekdays", "sun-thu")
        placed = run("standing", *node, *wish, *stay, "--order", 1, **by_phone)
        assert [each["weekdays"] for each in placed["orders"]] == [0b100_1111]
        assert (
            "--weekdays"
            in run("standing", *node, *wish, "--weekdays", "x", code=2, **by_phone)["error"]
        )
        made.close(made.open())
        assert [(s.number, s.bid.energy_wh) for s in made.market.history(1).book] == [(1, 4000)]
        [verdict] = run("audit", made.directory.path, "--receipt", placed["receipt"])["receipts"]
        assert verdict["standing"] == "honoured"
        assert run("standing", *node, "--end", "--order", 1, by="ann")["orders"] == []

        made.market.mint(made.key, ann, UNIT)
        assert [
            len(run("deposit", *node, "--amount", 1, by="ann")["relayed"]) for _ in range(2)
        ] == [2, 0]
        run("withdraw", *node, "--all", by="ann")
        run("withdraw", *node, "--to", bank, by="ann")
        made.settle(1)
        live.node.scheduler.tick()
        assert made.market.wallet_balance(bank) == 21 * UNIT


def test_a_safe_audits_by_files(run, desk):
    with desk.ledger(read_only=False) as ledger:
        market, safe = ledger.market, Safe(ledger.market.chain, key("owner"))
        panel = Panel.of([safe.address], 1)
        consents = [panel.endorse(key(f"Auditor {n}"), 1, market.domain) for n in (1, 2)]
        market.rotate_auditors(key("CSO"), panel, consents)
    desk.trade()
    result = desk.ask("settle", desk.readings(), code=1)["result"]
    run("audit", desk.path, "--result", result, "--typed-data", "outcome.json")
    asked = encode_typed_data(full_message=json.loads(Path("outcome.json").read_text()))
    signature = safe.sign(keccak(b"\x19" + asked.version + asked.header + asked.body))
    file = {
        "kind": "attestation",
        "format": 1,
        "round": 1,
        "result": result,
        "signature": signature,
    }
    Path("signed.json").write_text(json.dumps(file))
    assert desk.ask("settle", "signed.json")["signed"] == [safe.address]


@pytest.mark.parametrize("rulebook", [1, 2])
def test_a_market_moves_over_with_its_members_and_debts(run, tmp_path, rulebook):
    old, new, ann = tmp_path / "old", tmp_path / "new", key("ann").address
    with street(old, deposit=1, rulebook=rulebook) as market:
        market.close(market.open(simulated=False))
    (old / "plan.toml").write_text("# the plan")
    with closing(Journal(old / JOURNAL)) as journal:
        journal.keep("meter key", "roof", b"secret")
    assert "round 1 is running" in run("move", old, new, code=1)["error"]
    with opened(old) as market:
        market.market.chain.wait_until(market.ledger.terms(1).readings_due_at)
        assert (
            market.settle(1, [market.real_reading(1, "ann", [2500] * 4)])["ann"].arrears == 2 * UNIT
        )
        billed, members = market.ledger.terms(1).site, dict(market.market.members())
    assert "not the market's owner" in run("move", old, new, by="ann", code=1)["error"]
    assert run("move", old, new, "--dry-run")["gas"] > 0
    assert [bool(run("move", old, new)["transactions"]) for _ in range(2)] == [True, False]
    assert (new / "plan.toml").read_text() == "# the plan"
    with closing(Journal(new / JOURNAL)) as journal:
        assert journal.note("meter key", "roof") == b"secret"

    assert run("withdraw", old, "--all", by="bob")["paid"].startswith("1.0")
    run("deposit", new, "--amount", 1, by="bob")
    run("deposit", new, "--amount", 5, "--mint", by="ann")
    with opened(new) as market:
        assert (market.market.version, dict(market.market.members())) == (2, members)
        market.parties.accept_roles(market.market)
        late = {"gate_closes_at": market.market.chain.now() + 60}
        with pytest.raises(RefusedError, match="the earlier market has billed"):
            market.open(simulated=False, site=billed, **late)
        market.close(market.open(simulated=False))
        market.market.chain.wait_until(market.ledger.terms(1).readings_due_at)
        statements = market.settle(1, [market.real_reading(1, "ann", [250] * 4)])
        assert (statements["ann"].total, statements["ann"].arrears) == (-2.3 * UNIT, 0)
        assert market.directory.state.names()[market.key.address] == "CSO"
        assert audit_market(market.market, market.directory.records).ok
    with opened(old) as market:
        assert audit_market(market.market, market.directory.records).ok
        with pytest.raises(RefusedError, match=r"not the market's operator|role"):
            market.open()
        assert market.market.account(ann).balance == 0


def test_no_debt_comes_from_a_market_that_goes_on_or_that_other_auditors_signed(tmp_path):
    with street(tmp_path, deposit=1, rulebook=2) as old:
        old.close(old.open(simulated=False))
        old.market.chain.wait_until(old.ledger.terms(1).readings_due_at)
        old.settle(1, [old.real_reading(1, "ann", [2500] * 4)])
        chain, earlier, honest = old.market.chain, old.market, Panel.of([key("honest").address], 1)
        new = deploy_market(
            chain, old.key, honest, earlier.token, contract=2, predecessor=earlier.address
        )
        with pytest.raises(RefusedError, match="has not been retired"):
            inheritance(new, old.directory.records)
        earlier.retire(old.key, new.address)
        assert inheritance(new, old.directory.records).carry.arrears == {}
