"""deploy, enrol and rotate."""

import json

import pytest

from phaseledger.node.chain import RpcChain
from phaseledger.node.simulation.keys import throwaway_actor
from tests.conftest import ROOT
from tests.node.chain.provider import in_front_of
from tests.node.cli.operators.desk import ACTORS, PARTIES, Desk, address, furnish
from tests.support.anvil import anvil

PANEL = [word for auditor in PARTIES.auditors for word in ("--auditor", auditor.address)]
NEW_PANEL = ("--auditor", address("ann"), "--auditor", address("bob"))
EVE = throwaway_actor(1, "eve")


def test_a_market_is_deployed_once_on_the_embedded_chain(cli, monkeypatch, tmp_path):
    desk = Desk(cli, monkeypatch, tmp_path / "market")
    assert "a key is needed" in desk.ask("deploy", *PANEL, code=2)["error"]
    assert desk.ask("deploy", *PANEL, "--dry-run", by="ann")["gas"] > 1_000_000
    assert not desk.path.exists()
    market = desk.ask("deploy", *PANEL, "--decimals", 18, by="ann")["market"]
    status = desk.ask("status")
    assert (status["owner"], status["decimals"]) == (address("ann"), 18)
    assert (status["panel"]["quorum"], desk.next_steps()) == (2, [("enrol", None)])

    assert desk.ask("deploy", *PANEL, by="ann")["market"] == market
    (desk.path / "market.json").unlink()  # as if it was killed just before writing this
    assert desk.ask("deploy", *PANEL, "--decimals", 18, by="ann")["market"] == market
    assert desk.block() == status["block"]
    assert "other auditors" in desk.ask("deploy", *NEW_PANEL, by="ann", code=2)["error"]
    assert "a key is needed" in desk.ask("enrol", EVE.address, code=2)["error"]


@pytest.mark.parametrize(
    "words",
    [(), (*PANEL, "--quorum", 4), (*PANEL, "--decimals", 8), ("--auditor", "0x12"), PANEL * 2],
)
def test_a_deployment_that_makes_no_sense_leaves_nothing_behind(cli, monkeypatch, tmp_path, words):
    desk = Desk(cli, monkeypatch, tmp_path / "market")
    desk.ask("deploy", *words, by="ann", code=2)
    assert not desk.path.exists()


def test_on_a_network_no_secret_is_kept_and_no_throwaway_key_is_used(cli, monkeypatch, tmp_path):
    def as_geth(request, forward):
        if request["method"] == "web3_clientVersion":
            return {"jsonrpc": "2.0", "id": request["id"], "result": "Geth"}
        return forward(request)

    with anvil() as url, RpcChain(url) as chain, in_front_of(url, as_geth) as front:
        simulated = Desk(cli, monkeypatch, tmp_path / "simulated")
        furnish(simulated.path, chain, url)
        assert "not a local test chain" in simulated.ask("open", "--rpc", front, code=2)["error"]

        desk = Desk(cli, monkeypatch, tmp_path / "market")
        monkeypatch.setenv("PHASELEDGER_RPC", f"{front}/v3/sesame-123456")
        wrong = desk.ask("deploy", *PANEL, "--chain-id", 11155111, by="ann", code=1)
        assert "not on chain 11155111" in wrong["error"]
        assert "gas" in desk.ask("deploy", *PANEL, by="ann", code=1)["error"]
        chain.give_gas([address("ann")])
        market = desk.ask("deploy", *PANEL, "--confirmations", 1, by="ann")["market"]
        assert "sesame" not in (desk.path / "market.json").read_text() + json.dumps(wrong)
        assert cli("status", "--market", market, "--json").json["next"] is None
        monkeypatch.delenv("PHASELEDGER_RPC")
        assert "PHASELEDGER_RPC" in desk.ask("status", code=2)["error"]


def test_a_market_on_its_embedded_chain_ignores_the_environments_url(desk, monkeypatch):
    monkeypatch.setenv("PHASELEDGER_RPC", "no url at all")
    assert desk.ask("status")["chain_id"] == 1337


def test_members_are_enrolled_once_from_a_table_as_a_spreadsheet_saves_it(desk, tmp_path):
    table = tmp_path / "members.csv"
    table.write_text(
        f"Address;Name;Meter key\n{EVE.address};Åse;{EVE.meter.key}\n{address('ann')};;\n", "utf-16"
    )
    assert desk.ask("enrol", "--table", table, "--dry-run")["gas"] > 21_000
    assert desk.ask("status", "--member", "Åse", code=2)
    assert desk.ask("enrol", "--table", table)["new"] == [EVE.address]
    assert desk.ask("enrol", "--table", table)["transactions"] == []
    [account] = desk.ask("status", "--member", " a\u030ase")["accounts"]
    assert (account["address"], account["meter_key"]) == (EVE.address, str(EVE.meter.key))
    assert desk.ask("status", "--member", "ann")["accounts"][0]["meter_key"]
    assert len(desk.ask("enrol", "--table", ROOT / "examples/operator/members.csv")["new"]) == 3


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("0x12,x,", "address"),
        (f"{EVE.address},x,", "address"),
        ("0x" + "00" * 20 + ",x,", "address"),
        ("0x" + "12" * 20 + ",EVE,", "name"),
        ("0x" + "12" * 20 + ",0xabc,", "name"),
        ("0x" + "12" * 20 + ",x,p256:0x02", "meter_key"),
        ("0x" + "12" * 20 + f",x,{EVE.meter.key}", "meter_key"),
    ],
)
def test_a_fault_in_the_members_table_is_named_by_line_and_column(desk, tmp_path, row, column):
    table = tmp_path / "members.csv"
    table.write_text(f"address,name,meter_key\n{EVE.address},eve,{EVE.meter.key}\n{row}\n")
    error = desk.ask("enrol", "--table", table, code=2)
    assert (error["line"], error["column"]) == (3, column)


def test_a_meter_key_changes_only_with_its_members_consent_and_not_for_an_open_round(desk):
    new, bobs = str(EVE.meter.key), str(ACTORS["bob"].meter.key)
    assert "rotate" in desk.ask("enrol", address("ann"), "--meter-key", new, code=1)["error"]
    assert "that of" in desk.ask("enrol", EVE.address, "--meter-key", bobs, code=1)["error"]
    assert "is the name of" in desk.ask("enrol", EVE.address, "--name", "Ann", code=1)["error"]
    desk.ask("open")
    command = ("rotate", "--member", "ann", "--meter-key", new)
    assert "not proposed" in desk.ask(*command, by="ann", code=1)["error"]
    assert [len(desk.ask(*command)["transactions"]) for _ in range(2)] == [1, 0]
    [shown] = desk.ask("status", "--member", "ann")["accounts"]
    assert (shown["meter_key"], shown["proposed_meter_key"]) == (str(ACTORS["ann"].meter.key), new)
    printed = desk.run("status", "--member", "ann").out
    assert shown["meter_key"] in printed
    assert new in printed
    assert [len(desk.ask(*command, by="ann")["transactions"]) for _ in range(2)] == [1, 0]
    with desk.ledger() as ledger:
        assert ledger.market.members()[address("ann")] == EVE.meter.key
        assert ledger.market.members(1)[address("ann")] == ACTORS["ann"].meter.key


def test_an_operator_changes_its_own_meter_key_in_one_command(desk):
    changed = desk.ask("rotate", "--member", "CSO", "--meter-key", str(EVE.meter.key))
    assert len(changed["transactions"]) == 2
    assert desk.ask("status", "--member", "CSO")["accounts"][0]["meter_key"] == str(EVE.meter.key)


def test_no_round_opens_while_a_party_has_resigned_its_role(desk):
    def roles():
        return desk.ask("status", "--member", "DSO")["accounts"][0]["roles"]

    assert roles() == ["dso"]
    assert desk.ask("role", "--accept", "dso", "--resign", "grid", by="DSO", code=2)
    resigned = [desk.ask("role", "--resign", "dso", by="DSO") for _ in range(2)]
    assert [len(each["transactions"]) for each in resigned] == [1, 0]
    assert (roles(), desk.next_steps()) == ([], [("role", None)])
    assert "role --accept" in desk.ask("open", code=1)["error"]
    desk.ask("role", "--accept", "DSO", by="DSO")
    assert desk.ask("open")["round"] == 1


def test_a_new_operator_finishes_the_round_that_the_old_one_began(desk):
    desk.trade()
    assert "owner" in desk.ask("rotate", "--operator", address("dan"), by="dan", code=1)["error"]
    desk.ask("rotate", "--operator", address("dan"))
    assert "operator" in desk.ask("settle", code=1)["error"]
    result = desk.ask("settle", by="dan", code=1)["result"]
    desk.ask("settle", desk.sign(result, 1), desk.sign(result, 2), by="dan")
    verdicts = desk.ask("audit", "--receipt", desk.path / "receipts")["receipts"]
    assert [verdict["standing"] for verdict in verdicts] == ["honoured"] * 2


def test_new_auditors_are_announced_or_sit_at_once_with_a_quorums_consent(desk, tmp_path):
    assert desk.ask("rotate", *NEW_PANEL)["sits_from"]
    assert "Announced" in desk.run("status").out
    assert len(desk.ask("status")["panel"]["auditors"]) == 3

    consents = tmp_path / "consents"
    desk.ask("rotate", *NEW_PANEL, "--endorse", consents / "x.json", by="ann", code=1)
    desk.ask("rotate", *NEW_PANEL, "--endorse", consents / "1.json", by="Auditor 1")
    assert "quorum" in desk.ask("rotate", *NEW_PANEL, "--endorsement", consents, code=1)["error"]
    desk.ask("rotate", *NEW_PANEL, "--endorse", consents / "2.json", by="Auditor 2")
    command = ("rotate", *NEW_PANEL, "--endorsement", consents)
    assert [len(desk.ask(*command)["transactions"]) for _ in range(2)] == [1, 0]
    status = desk.ask("status")
    assert (len(status["panel"]["auditors"]), status["announced_panel"]) == (2, None)


def test_ownership_passes_only_when_the_successor_accepts(desk):
    desk.ask("rotate", "--owner", address("dan"))
    assert desk.ask("status")["owner"] == address("CSO")
    desk.ask("rotate", "--owner", address("dan"), by="dan")
    assert desk.ask("status")["owner"] == address("dan")
    desk.ask("rotate", "--owner", address("dan"), "--operator", address("dan"), code=2)
