"""audit --receipt, audit --sign and verify."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from phaseledger.node.formats.record_files import read_record, write_record
from phaseledger.node.rounds.proofs import prove_statement
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.merkle import every_proof, merkle_proof
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.records import canonical_json
from tests.node.cli.operators.desk import ACTORS, address

ANN = address("ann")


def cheat(desk, nonce):
    """The operator gave Ann a receipt for her message of this nonce, and now forgets it."""
    with closing(sqlite3.connect(desk.path / "node.sqlite")) as database, database:
        query = "DELETE FROM inbox WHERE member = ? AND nonce = ?"
        assert database.execute(query, (ANN, nonce)).rowcount == 1


def bidding(desk, second):
    """Ann bids, and then perhaps says a second thing. Returns her receipts, oldest first."""
    desk.ask("open")
    files = [desk.bid("ann", "buy", 10, 0.25), desk.bid("bob", "sell", 10, 0.15)]
    if second == "replacement":
        files.append(desk.bid("ann", "buy", 3, 0.25, nonce=1))
    if second == "cancellation":
        files.append(desk.cancel("ann", 1))
    desk.ask("close", *files, code=1)
    return sorted((desk.path / "receipts").glob(f"*{ANN}*"), key=lambda path: path.stem[-1])


@pytest.mark.parametrize(
    ("second", "proof"),
    [(None, "was dropped"), ("replacement", "was replaced"), ("cancellation", "was cancelled")],
)
def test_a_receipt_proves_what_a_cheating_operator_did_and_stops_the_signature(desk, second, proof):
    receipt = bidding(desk, second)[-1]
    cheat(desk, nonce=int(second is not None))
    desk.ask("close", "--wait")
    assert desk.ask("audit")["ok"], "without the receipt nothing shows"

    audit = desk.ask("audit", "--receipt", receipt, code=1)
    [finding], [verdict] = audit["findings"], audit["receipts"]
    assert proof in finding["difference"]
    assert verdict["standing"] == "broken"
    assert address("CSO") in verdict["reason"]

    result, signature = desk.ask("settle", code=1)["result"], desk.files / "signature.json"
    words = ("--receipt", receipt, "--result", result, "--sign", signature)
    assert proof in desk.run("audit", *words, by="Auditor 1").out
    assert not signature.exists()


@pytest.mark.parametrize("second", ["replacement", "cancellation"])
def test_an_honest_operator_is_cleared_when_a_member_shows_only_the_older_receipt(desk, second):
    older = bidding(desk, second)[0]
    assert desk.ask("audit", "--receipt", older)["receipts"][0]["standing"] == "undecided"
    desk.ask("close", "--wait")
    assert desk.ask("audit", "--receipt", older)["receipts"][0]["standing"] == "honoured"


def test_a_receipt_that_is_not_genuine_is_bad_input(desk, tmp_path):
    [path] = bidding(desk, None)
    desk.ask("close", "--wait")
    altered = json.loads(path.read_text())
    altered["bid"]["bid"]["energy_wh"] += 1
    (tmp_path / "altered.json").write_text(json.dumps(altered))
    genuine = read_record(Receipt, path)
    with desk.ledger() as ledger:
        own = genuine.acknowledgement.signed_by(ACTORS["ann"].key, ledger.market.domain)
    write_record(tmp_path / "home-made.json", Receipt(own, genuine.bid))
    for name, fault in (("altered", "another message"), ("home-made", "round's operator")):
        error = desk.ask("audit", "--receipt", tmp_path / f"{name}.json", code=2)
        assert (fault in error["error"], error["file"]) == (True, str(tmp_path / f"{name}.json"))
    (tmp_path / "empty").mkdir()
    assert desk.ask("audit", "--receipt", tmp_path / "empty", code=2)["file"]


def test_an_auditor_signs_no_altered_statement_and_a_stranger_signs_nothing(desk):
    desk.trade()
    proposed = desk.ask("settle", desk.readings(), code=1)["result"]
    signature = desk.files / "signature.json"

    def stored(plain):
        record = hash_of(canonical_json(plain))
        (desk.path / "records" / f"{record}.json").write_bytes(canonical_json(plain))
        return record

    result = json.loads((desk.path / "records" / f"{proposed}.json").read_text())
    anns = json.loads((desk.path / "records" / f"{result['statements'][ANN]}.json").read_text())
    anns["lines"][0]["amount"] = "-2000001"
    result["statements"][ANN] = stored(anns)
    refused = desk.ask(
        "audit", "--result", stored(result), "--sign", signature, by="Auditor 1", code=1
    )
    assert "-2.000001" in refused["findings"][0]["difference"]
    stranger = desk.ask("audit", "--result", proposed, "--sign", signature, by="ann", code=1)
    assert "is not an auditor" in stranger["error"]
    assert not signature.exists()


def test_verify_needs_the_chain_alone_and_notices_any_change(desk, tmp_path):
    desk.trade()
    desk.settle(desk.readings(without=["bob"]), options=("--statements", tmp_path / "out"))
    shutil.rmtree(desk.path / "records")
    (desk.path / "node.sqlite").unlink()

    def verify(name, change=lambda plain: None):
        plain = json.loads((tmp_path / "out" / f"1-{address(name)}.json").read_text())
        change(plain)
        (tmp_path / "given.json").write_text(json.dumps(plain, indent=2), "utf-16")
        outcome = desk.cli("verify", tmp_path / "given.json", desk.path, "--json")
        assert outcome.code == (0 if outcome.json["ok"] else 1)
        return " ".join(outcome.json["findings"])

    assert [verify(name) for name in ("ann", "bob", "CSO", "Grid")] == [""] * 4
    anns = tmp_path / "out" / f"1-{ANN}.json"
    assert [name for name in ACTORS if address(name)[2:] in anns.read_text()] == ["ann"]
    assert "at 0.300 per kWh" in desk.cli("verify", anns, desk.path).out, "Bob's meter was silent"

    assert "contract moved" in verify(
        "ann", lambda p: p["statement"]["lines"][0].update(amount="1")
    )
    assert "root" in verify("ann", lambda p: p["statement"].update(cut_wh=1))
    assert "root" in verify("ann", lambda p: p["proof"].pop())
    assert "root" in verify("ann", lambda p: p["proof"].append("not hex"))
    assert "not posted" in verify("ann", lambda p: p["readings"][0].update(sequence=1))
    assert "lacks its reading" in verify("ann", lambda p: p["readings"].clear())
    assert "no round 2" in verify("ann", lambda p: p["statement"].update(round=2))
    assert "on chain 1" in verify("ann", lambda p: p.update(chain_id=1))
    assert desk.cli("verify", anns).code == 2


def test_a_late_reading_is_in_the_proof_of_the_round_that_billed_it(desk, tmp_path):
    desk.trade()
    late = desk.readings()
    desk.settle()
    desk.ask("open")
    desk.ask("close", "--wait")
    desk.settle(late, options=("--statements", tmp_path))
    checked = desk.cli("verify", tmp_path / f"2-{ANN}.json", desk.path, "--json").json
    assert (checked["ok"], checked["readings"]) == (True, 1)
    with desk.ledger() as ledger:
        assert prove_statement(ledger, 2, ANN) == read_record(
            ProvenStatement, tmp_path / f"2-{ANN}.json"
        )


@pytest.mark.parametrize("count", [0, 1, 2, 3, 7, 8, 21])
def test_proofs_made_together_equal_those_made_one_by_one(count):
    leaves = [hash_of(bytes([number])) for number in range(count)]
    assert every_proof(leaves) == [merkle_proof(leaves, leaf) for leaf in leaves]
