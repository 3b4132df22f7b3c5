"""open, close, settle, void and status."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from decimal import Decimal

import pytest

from phaseledger.node.cli.operators import closing as close_command
from phaseledger.node.store.directory import open_market
from tests.node.cli.operators.desk import DEPOSITS, REAL_PLAN, Desk, address


def test_a_round_runs_on_files_alone_and_each_command_can_be_run_again(desk, tmp_path):
    assert desk.next_steps() == [("open", None)]
    assert [t["step"] for t in desk.ask("open")["transactions"]] == ["open"]
    assert desk.ask("open")["transactions"] == []
    assert desk.next_steps() == [("close", 1)]

    desk.bid("ann", "buy", 10, 0.25)
    desk.bid("bob", "sell", 10, 0.15)
    command = ("close", desk.files / "messages", "--wait", "--out", tmp_path / "schedule.csv")
    closed = desk.ask(*command)
    assert (closed["bids"], Decimal(closed["price"]), closed["volume_kwh"]) == (
        2,
        Decimal("0.2"),
        "10.000",
    )
    assert desk.ask(*command)["transactions"] == []
    with (tmp_path / "schedule.csv").open() as file:
        assert (
            sum(Decimal(r["energy_kwh"]) for r in csv.DictReader(file) if r["name"] == "ann") == 10
        )
    assert desk.next_steps() == [("settle", 1), ("open", None)]

    waiting = desk.ask("settle", desk.readings(), code=1)
    assert (waiting["signed"], len(waiting["missing"])) == ([], 3)
    first = desk.sign(waiting["result"], 1)
    assert desk.ask("settle", first, code=1)["signed"] == [address("Auditor 1")]
    assert "1 of the 2 signatures" in desk.run("status").out
    assert desk.balances() == DEPOSITS

    command = ("settle", desk.sign(waiting["result"], 3), "--statements", tmp_path / "out")
    assert [t["step"] for t in desk.ask(*command)["transactions"]] == ["pay"]
    assert desk.ask(*command)["transactions"] == []
    balances = desk.balances()
    assert sum(balances.values()) == sum(DEPOSITS.values())
    # Ten kWh at 0.20, give or take the unbalance that a single-phase vehicle is billed for.
    assert abs(balances["ann"] - 18) < 0.1
    assert abs(balances["bob"] - 22) < 0.1
    assert desk.ask("audit")["ok"]


def test_before_the_gate_close_only_gives_receipts(desk):
    desk.ask("open")
    block, answer = desk.block(), desk.ask("close", desk.bid("ann", "buy", 10, 0.25), code=1)
    assert (answer["done"], desk.block()) == (False, block)
    [receipt] = (desk.path / "receipts").iterdir()
    assert receipt.name == f"1-{address('ann')}-bid-0.json"
    assert desk.ask("close", "--wait")["bids"] == 1


def test_files_count_in_the_order_of_their_nonces_and_a_bad_one_holds_nobody_up(desk):
    desk.ask("open")
    files = [
        desk.bid("ann", "buy", 4, 0.25, nonce=1),
        desk.bid("ann", "buy", 10, 0.25),
        desk.bid("bob", "sell", 10, 0.15),
        desk.cancel("cat", 1),
        desk.bid("cat", "buy", 5, 0.29),
        desk.bid("dan", "buy", 5, 0.29, signer="ann"),
        desk.bid("dan", "buy", 70, 5, nonce=1, max_power_w=20_000),
    ]
    closed = desk.ask("close", *files, "--wait")
    assert (closed["bids"], closed["volume_kwh"]) == (2, "4.000")
    assert [each["reason"] for each in closed["left_out"]] == ["signature", "deposit"]
    assert len(list((desk.path / "receipts").iterdir())) == 5


def test_files_given_after_the_gate_are_neither_dropped_nor_taken_unasked(desk):
    desk.ask("open")
    bid, later = desk.bid("ann", "buy", 10, 0.25), desk.bid("bob", "sell", 10, 0.15)
    desk.skip_to(desk.terms().gate_closes_at)
    block = desk.block()
    assert "--arrived-in-time" in desk.ask("close", bid, code=1)["error"]
    assert desk.block() == block
    assert desk.ask("close", bid, "--arrived-in-time")["bids"] == 1
    again = desk.ask("close", later, "--arrived-in-time")
    assert (again["bids"], again["left_out"][0]["reason"]) == (1, "deadline")


@pytest.mark.parametrize(
    "content", ["", "[]", '{"kind": "terms", "format": 1}', '{"kind": "message", "format": 1}']
)
def test_a_file_that_is_no_message_stops_close_before_anything_is_sent(desk, tmp_path, content):
    (tmp_path / "bid.json").write_text(content)
    assert desk.ask("close", tmp_path / "bid.json", code=2)["file"] == str(tmp_path / "bid.json")


def test_a_dry_run_shows_the_gas_that_the_real_one_uses_and_changes_nothing(desk):
    def state():
        with closing(sqlite3.connect(desk.path / "node.sqlite")) as database:
            rows = list(database.iterdump())
        return desk.block(), rows, sorted(desk.path.glob("re*/*"))

    def dry_run_first(*command):
        before, dry = state(), desk.ask(*command, "--dry-run")
        assert (state(), dry["done"]) == (before, False)
        real = desk.run(*command, "--json").json["transactions"]
        assert dry["gas"] == pytest.approx(real[0]["gas"], rel=0.01)

    dry_run_first("open")
    bids = desk.bid("ann", "buy", 10, 0.25), desk.bid("bob", "sell", 10, 0.15)
    desk.skip_to(desk.terms().gate_closes_at)
    dry_run_first("close", *bids, "--arrived-in-time")
    dry_run_first("settle", desk.readings())
    result = desk.ask("settle", code=1)["result"]
    dry_run_first("settle", desk.sign(result, 1), desk.sign(result, 2))
    desk.ask("open")
    dry_run_first("void", "--round", 2, "--early")


def test_only_the_operator_gives_receipts(desk):
    desk.ask("open")
    refused = desk.ask("close", desk.bid("ann", "buy", 10, 0.25), by="ann", code=1)
    assert "is not the market's operator" in refused["error"]
    assert not (desk.path / "receipts").exists()


def test_a_strangers_signature_does_not_count(desk):
    desk.trade()
    result = desk.ask("settle", code=1)["result"]
    good = desk.sign(result, 1)
    forged = json.loads(good.read_text()) | {"signature": "0x" + "11" * 64 + "1b"}
    (desk.files / "forged.json").write_text(json.dumps(forged))
    answer = desk.ask("settle", good, good, desk.files / "forged.json", code=1)
    assert (len(answer["signed"]), len(answer["left_out"])) == (1, 1)


def test_settle_run_again_with_its_signatures_does_not_bill_the_next_round(desk):
    desk.trade()
    desk.ask("open")
    desk.ask("close", "--wait")
    result = desk.ask("settle", code=1)["result"]
    signatures = desk.sign(result, 1), desk.sign(result, 2)
    assert desk.ask("settle", *signatures)["estimated"] == sorted(map(address, ("ann", "bob")))
    assert desk.ask("settle", *signatures)["round"] == 1
    assert "ready to be billed" in desk.ask("status")["next"][0]["reason"]


def test_a_real_round_keeps_to_its_deadlines(desk, monkeypatch):
    (desk.path / "plan.toml").write_text(REAL_PLAN)
    desk.ask("open")
    terms, slept = desk.terms(), []

    def sleep(seconds):
        slept.append(seconds)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(close_command.time, "sleep", sleep)
        desk.run("close", "--wait")
    assert slept, "--wait must not move the clock of a real market"
    desk.skip_to(terms.gate_closes_at)
    desk.ask("close")
    assert "Meters have until" in desk.ask("settle", code=1)["notes"][0]
    desk.skip_to(terms.readings_due_at)
    assert desk.settle()["done"]


@pytest.mark.parametrize(("rulebook", "step"), [(1, "void"), (2, "close")])
def test_status_says_what_becomes_of_a_real_round_that_was_not_scheduled_in_time(
    first_desk, rulebook, step
):
    desk = first_desk
    with open_market(desk.path) as directory:
        directory.set_rulebook(rulebook)
    (desk.path / "plan.toml").write_text(REAL_PLAN)
    desk.ask("open")
    desk.skip_to(desk.terms().site.slots.start_of(1))
    assert desk.next_steps()[0] == (step, 1)


def test_several_days_are_opened_by_name_and_none_twice(desk):
    days = [desk.ask("open", "--day", f"2026-03-0{day}") for day in (1, 2, 2, 1)]
    assert [(d["round"], len(d["transactions"])) for d in days] == [(1, 1), (2, 1), (2, 0), (1, 0)]
    assert "The next day is 2026-03-03" in desk.ask("open", "--day", "2026-02-01", code=1)["error"]
    desk.ask("void", "--round", 2, "--early")
    assert desk.ask("open", "--day", "2026-03-02")["round"] == 3


@pytest.mark.parametrize("kind", ["desk", "first_desk"])
def test_the_operator_voids_early_only_when_it_says_so_and_anyone_after_the_deadline(request, kind):
    desk = request.getfixturevalue(kind)
    desk.trade()
    assert "--early" in desk.ask("void", "--round", 1, code=1)["error"]
    assert "the operator" in desk.ask("void", "--round", 1, "--early", by="ann", code=1)["error"]
    desk.skip_to(desk.terms().settle_by + 1)
    assert desk.ask("status")["rounds"][0]["overdue"]
    assert len(desk.ask("void", "--round", 1, by="ann")["transactions"]) == 1
    assert desk.ask("void", "--round", 1, by="ann")["transactions"] == []
    assert desk.balances() == DEPOSITS
    for command in ("close", "settle"):
        assert "void" in desk.ask(command, code=1)["error"]


def test_a_backup_taken_while_bids_come_in_settles_like_the_original(desk, tmp_path):
    desk.ask("open")
    desk.ask("close", desk.bid("ann", "buy", 10, 0.25), desk.bid("bob", "sell", 9, 0.15), code=1)
    restored = Desk(desk.cli, desk.monkeypatch, tmp_path / "elsewhere" / "market")
    restored.path.mkdir(parents=True)
    for name in ("chain.sqlite", "node.sqlite"):  # as docs/operator.md has it
        with closing(sqlite3.connect(desk.path / name)) as database:
            database.execute("VACUUM INTO ?", [str(restored.path / name)])
    shutil.copy(desk.path / "market.json", restored.path)
    shutil.copytree(desk.path / "records", restored.path / "records")
    for each in (desk, restored):
        each.ask("close", "--wait")
        each.settle(each.readings())
    assert restored.balances() == desk.balances() != DEPOSITS
    assert restored.ask("audit")["ok"]
