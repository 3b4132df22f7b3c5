"""What a release stored opens whole in every later one, and a newer format is refused by name.

`market-1` is in the first formats, and must never be made again. Its round 1 is a small demo, with
flexibility, balancing and a replan. Its round 2 is open, with twenty bids that only the node holds.
"""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from phaseledger.node import audit_directory
from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import open_market
from phaseledger.optimisation import Effort
from phaseledger.settlement import InputError
from tests.conftest import ROOT

BALANCES = {
    "CSO": 100_081_804_156,
    "Grid": 100_092_562_836,
    "DSO": 100_083_630_661,
    "buyer-1": 3_320_738,
    "seller-1": 4_023_697,
    "aggregator-terrace": 1_557_750,
    "converter F3": 121_125,
}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/market-1", tmp_path / "market")


def test_it_passes_its_audit_and_keeps_its_balances(stored):
    audit = audit_directory(stored)
    assert (audit.findings, audit.unchecked) == ((), [])
    assert [(r.phase, bool(r.outcome)) for r in audit.rounds] == [
        ("settled", True),
        ("open", False),
    ]
    with open_market(stored, read_only=True) as directory:
        names = directory.state.names()
        balances = {name: directory.market.account(a).balance for a, name in names.items()}
    assert balances.items() >= BALANCES.items()


def test_its_open_round_is_carried_on_with_the_bids_that_had_receipts(stored):
    parties = SimulatedParties.of(1)
    with open_market(stored, clock=lambda: 0) as directory:
        market, operator = directory.market, Operator(directory, parties.cso.key)
        market.chain.wait_until(market.round(2).gate_closes_at)
        operator.close(2)
        operator.schedule(2, Effort(work=50))
        operator.post_readings(2, print)
        outcome = audit_round(operator.ledger, 2, operator.propose(2).outcome.result_hash).outcome
        for auditor in parties.auditors:
            operator.add_signature(2, outcome.attest(auditor.key, market.domain))
        operator.pay(2)
        assert len(market.history(2).book) == 20
    assert [bool(each.outcome) for each in audit_directory(stored).rounds] == [True, True]


def test_an_audit_changes_nothing(stored):
    before = {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()}
    assert audit_directory(stored).ok
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("name", ["market.json", "node.sqlite", "chain.sqlite"])
def test_a_newer_format_is_refused_by_name(stored, name):
    path = stored / name
    if name == "market.json":
        path.write_text(json.dumps({**json.loads(path.read_text()), "format": 2}))
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 2")
    with (
        pytest.raises(InputError, match=rf"{name}: .* has format 2, .* Upgrade"),
        open_market(stored) as directory,
    ):
        directory.state.names()


@pytest.mark.parametrize("name", ["market.json", "chain.sqlite"])
@pytest.mark.parametrize("content", [None, b"", b"not what it was" * 100])
def test_a_lost_or_damaged_file_is_bad_input(stored, cli, name, content):
    (stored / name).unlink()
    if content is not None:
        (stored / name).write_bytes(content)
    outcome = cli("audit", stored)
    assert outcome.code == 2
    assert name in outcome.err
