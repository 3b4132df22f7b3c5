"""`bid`, `cancel`, `history`, `statement` and `audit` against a node."""

import csv
import json
import time
from datetime import datetime
from pathlib import Path

import pytest

from phaseledger.node.formats.record_files import Envelope, read_record
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots, iso_time
from tests.support.nodes import auditor_node

ASKED = ("--side", "buy", "--energy-kwh", "5", "--price", "0.25", "--max-power-kw", "7")


@pytest.fixture
def member(cli, monkeypatch, tmp_path):
    """Run a command with a member's key, in an empty folder."""
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")

    def run(actor, *words):
        monkeypatch.setenv("PHASELEDGER_KEY", actor.key.secret.hex())
        return cli(*words)

    return run


def unix(text):
    return int(datetime.fromisoformat(text).timestamp())


def test_bid_and_cancel_save_their_receipts_and_lodge_them(street, live, member, tmp_path):
    round, ann = street.open(), street.actors["ann"]
    with auditor_node(street, tmp_path / "own", street.parties.auditors[0], live.url) as auditor:
        placed = member(ann, "bid", *ASKED, "--node", live.url, "--auditor", auditor.url, "--json")
    assert placed.json["lodged_with"] == [auditor.url]
    assert read_record(Receipt, Path(placed.json["receipt"])).bid == street.intake.standing(
        round, ann.address
    )
    cancelled = member(ann, "cancel", "--node", live.url, "--auditor", auditor.url)
    assert (cancelled.code, "did not take the receipt" in cancelled.err) == (0, True)
    street.finish(round)
    audited = member(ann, "audit", "--node", live.url, "--receipt", "receipts", "--json").json
    assert [each["standing"] for each in audited["receipts"]] == ["honoured"] * 2


def test_times_of_day_are_the_rounds_own_and_a_night_runs_past_midnight(street, live, member):
    noon = unix("2026-01-15T12:00+01:00")
    site = Site(Slots(noon, 3600, 24), ((0, 0, 0),) * 24, (300_000,) * 24, (0,) * 24)
    street.open(site=site, timezone="Europe/Oslo")
    ann, at_node = street.actors["ann"], (*ASKED, "--node", live.url)
    for times, expected in [
        (("--arrival", "18:00", "--departure", "7:00"), ("15T18:00+01:00", "16T07:00+01:00")),
        (("--arrival", "02:00", "--timezone", "UTC"), ("16T02:00Z", "16T12:00+01:00")),
        (("--departure", "2026-01-15 20:00"), ("15T12:00+01:00", "15T20:00+01:00")),
    ]:
        assert member(ann, "bid", *at_node, *times).code == 0
        bid = street.intake.standing(1, ann.address).bid
        assert (bid.arrival, bid.departure) == tuple(unix(f"2026-01-{each}") for each in expected)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (("--energy-kwh", "500"), 2, "--energy-kwh: 500.000 kWh is more than"),
        (("--price", "cheap"), 2, "--price is 'cheap'"),
        (("--arrival", "soon"), 2, "--arrival:"),
        (("--price", "50"), 1, "Deposit more"),
        (("--round", "1"), 1, "has closed"),
        (("--receipt", __file__), 2, "exists already"),
        (("--receipt", f"{__file__}/receipt.json"), 2, "cannot be saved there"),
        (("--out", "bid.json"), 2, "go past any node"),
        (("--join",), 1, "no playground"),
    ],
)
def test_a_bid_that_cannot_stand_gets_a_sentence_and_leaves_nothing(
    settled, member, change, code, words
):
    dan = settled.street.actors["dan"]
    outcome = member(dan, "bid", *ASKED, "--node", settled.url, *change)
    assert (outcome.code, words in outcome.err) == (code, True), outcome.err
    assert settled.street.intake.standing(2, dan.address) is None
    assert list(Path().iterdir()) == []


def test_a_bid_is_written_to_a_file_beside_a_directory_or_wholly_offline(street, member):
    street.market.chain.wait_until(int(time.time()))  # The command goes by the real clock.
    round, ann = street.open(), street.actors["ann"]
    slots = street.market.round(round).slots
    offline = ("--chain-id", 1337, "--market", street.market.address, "--round", round)
    stay = ("--arrival", iso_time(slots.start), "--departure", iso_time(slots.end))
    assert "with its date" in member(ann, "bid", *ASKED, *offline, "--out", "a.json").err
    assert member(ann, "bid", *ASKED, *offline, *stay, "--nonce", 3, "--out", "a.json").code == 0
    assert (
        member(ann, "bid", street.directory.path, *ASKED, "--nonce", 3, "--out", "b.json").code == 0
    )
    assert Path("a.json").read_bytes() == Path("b.json").read_bytes()
    assert street.intake.accept(read_record(Envelope, Path("a.json")).message).bid.nonce == 3


def test_a_direct_bid_overrides_the_nodes_and_is_in_the_book(street, live, member):
    round, ann = street.trade(), street.actors["ann"]
    where = ("--rpc", f"{live.url}/rpc", "--market", street.market.address)
    sent = member(ann, "bid", *ASKED, "--direct", *where, "--json").json
    [standing] = live.get("/v1/me", ann).json()["standing"]
    assert (standing["next_nonce"], standing["receipt"]) == (sent["nonce"] + 1, None)
    street.close(round)
    assert sent["hash"] in [bid.hash for bid in street.market.history(round).book]


def test_history_is_the_same_from_a_node_and_a_directory_and_goes_to_csv(settled, member):
    street, ann = settled.street, settled.street.actors["ann"]
    everyone = member(ann, "history", "--node", settled.url, "--json").json["bids"]
    assert member(ann, "history", street.directory.path, "--json").json["bids"] == everyone
    own = ("history", "--node", settled.url, "--account", ann.address)
    assert member(ann, *own, "--csv", "mine.csv").code == 0
    [row] = csv.DictReader(Path("mine.csv").read_text().splitlines())
    assert (len(everyone), row["outcome"], row["clearing_price"]) == (3, "filled", "0.200000")
    assert member(ann, *own, "--csv", "mine.csv").code == 2
    assert "filled" in member(ann, *own, "--round", 1).out


def test_a_saved_statement_is_verified_against_the_chain(settled, member):
    ann, rpc = settled.street.actors["ann"], f"{settled.url}/rpc"
    saved = Path(member(ann, "statement", "--node", settled.url, "--json").json["file"])
    assert member(ann, "verify", saved, "--rpc", rpc).code == 0
    assert "Total" in member(ann, "statement", settled.street.directory.path, "--out", "d.json").out
    assert json.loads(Path("d.json").read_text()) == json.loads(saved.read_text())
    other = ("--account", settled.street.address("bob"))
    assert member(ann, "statement", "--node", settled.url, *other).code == 1


def test_an_audit_without_an_auditors_key_says_what_it_could_not_check(settled, member, cli):
    street = settled.street
    words = ("audit", "--node", settled.url, "--rpc", f"{settled.url}/rpc")
    words += ("--market", street.market.address)
    public = cli(*words)
    assert (public.code, "Not checked: meter readings" in public.out) == (0, True)
    assert member(street.actors["ann"], *words, "--json").json["unchecked"] != []
    whole = member(street.parties.auditors[0], *words, "--json").json
    assert (whole["unchecked"], whole["rounds"][0]["recomputed"]) == ([], True)


def test_an_audit_finds_a_public_record_that_a_node_hides(street, live, cli):
    street.finish(street.trade())
    record = street.market.history(1).commitments[0].hash
    street.directory.records.path(record).unlink()
    outcome = cli("audit", "--node", live.url, "--json")
    assert (outcome.code, outcome.json["findings"][0]["record"]) == (1, record)
    assert "the word of" in outcome.err
