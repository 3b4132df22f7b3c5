"""A copy of what the first release stored, worked through the commands as its users would."""

import json
import shutil
from decimal import Decimal

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.store.directory import open_market
from tests.conftest import ROOT

RELEASE = ROOT / "tests/fixtures/release-1"
NAMES = ("CSO", "Grid", "DSO", "ann", "bob", "cat", "dan", "eve")
AUDITORS = ("Auditor 1", "Auditor 2", "Auditor 3")
ACTORS = {name: throwaway_actor(1, name) for name in (*NAMES, *AUDITORS)}


def released(*beginnings):
    """Those lines of the release's surface that begin so."""
    lines = (RELEASE / "surface.txt").read_text().splitlines()
    found = {line for line in lines if line.startswith(beginnings)}
    assert found
    return found


def vectors(name):
    lines = (RELEASE / f"vectors/{name}.jsonl").read_text().splitlines()
    return list(map(json.loads, lines))


class Stored:
    def __init__(self, folder, cli, monkeypatch):
        self.folder = shutil.copytree(RELEASE, folder)
        self.market, self.files = folder / "market", folder / "files"
        self.cli, self.monkeypatch = cli, monkeypatch

    def ask(self, command, *words, by="CSO", code=0):
        self.monkeypatch.setenv("PHASELEDGER_KEY", ACTORS[by].key.secret.hex())
        outcome = self.cli(command, self.market, *words, "--json")
        assert outcome.code == code, outcome.err + outcome.out
        return outcome.json

    def balances(self):
        accounts = self.ask("status")["accounts"]
        return {a["name"]: Decimal(a["free"]) + Decimal(a["leaving"]) for a in accounts}

    def skip_to(self, moment):
        with open_market(self.market) as directory:
            directory.market.chain.wait_until(moment)
