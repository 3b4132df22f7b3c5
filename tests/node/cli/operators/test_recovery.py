"""Commands that are killed, or meet a reorganisation, end where undisturbed ones do."""

import json
import os
import signal
import subprocess
import sys
from itertools import cycle
from queue import SimpleQueue

import pytest

from phaseledger.node.chain import RpcChain
from tests.conftest import ROOT, Outcome
from tests.node.chain.crashing import use_small_chunks
from tests.node.chain.provider import in_front_of
from tests.node.cli.operators.desk import ACTORS, DEPOSITS, Desk, furnish
from tests.support.anvil import anvil

SENDING = ("deposit", "withdraw", "open", "close", "settle")


def open_and_bid(desk):
    """Dan pays in more, and Bob asks for money that the round can still charge."""
    desk.ask("deposit", "--amount", 7, "--mint", by="dan")
    desk.ask("open", "--day", "2026-03-01")
    desk.ask("withdraw", "--amount", 3, by="bob")
    desk.bid("ann", "buy", 10, 0.25)
    desk.bid("bob", "sell", 12, 0.15)
    desk.bid("cat", "buy", 6, 0.28)
    desk.bid("dan", "buy", 5, 0.29)
    desk.cancel("dan", 1)


def finish(desk):
    desk.ask("close", desk.files / "messages", "--wait")
    proposed = desk.run("settle", desk.readings(), "--json")
    if proposed.code:
        result = proposed.json["result"]
        desk.ask("settle", desk.sign(result, 1), desk.sign(result, 2))
    desk.ask("withdraw", by="bob")


def ending(desk):
    assert desk.ask("audit", "--receipt", desk.path / "receipts")["rounds"][0]["recomputed"]
    with desk.ledger() as ledger:
        wallets = {name: ledger.market.wallet_balance(a.address) for name, a in ACTORS.items()}
        assert ledger.market.round_count() == 1
    return desk.balances(), wallets


def transactions(desk):
    with desk.ledger() as ledger:
        return sum(ledger.market.chain.nonce(actor.address) for actor in ACTORS.values())


@pytest.fixture
def undisturbed(desk, monkeypatch):
    """The ending, and the number of transactions. Books and payments go in several chunks."""
    use_small_chunks(monkeypatch.setattr)
    before = transactions(desk)
    open_and_bid(desk)
    finish(desk)
    assert desk.balances()["ann"] < DEPOSITS["ann"] - 1
    return ending(desk), transactions(desk) - before


@pytest.fixture
def on_anvil(tmp_path):
    with anvil() as url, RpcChain(url) as chain:
        furnish(tmp_path / "anvil" / "market", chain, url)
        yield url, chain, tmp_path / "anvil" / "market"


class DoomedDesk(Desk):
    """Each transaction costs two lives: one just before it is sent, and one just after."""

    def __init__(self, cli, monkeypatch, path, chain, forker):
        super().__init__(cli, monkeypatch, path)
        self.chain, self.forker, self.front = chain, forker, None
        self.deaths, self.pending = 0, 0
        self._process, self._too_early = SimpleQueue(), cycle((True, False))

    def meddle(self, request, forward):
        if request["method"] == "anvil_getAutomine":  # So it mines a block whenever it waits.
            return {"jsonrpc": "2.0", "id": request["id"], "result": True}
        if request["method"] != "eth_sendRawTransaction":
            return forward(request)
        if not next(self._too_early):
            forward(request)
            self.pending += int(self.chain.request("txpool_status")["pending"], 16)
        os.kill(self._process.get(), signal.SIGKILL)
        return 500

    def run(self, command, *words, by=None):
        if command not in SENDING:
            return super().run(command, *words, by=by)
        output = self.path.parent / "output"
        key = {"PHASELEDGER_KEY": ACTORS[by].key.secret.hex()} if by else {}
        line = [[command, *map(str, (self.path, *words)), "--rpc", self.front], key, str(output)]
        while self.deaths < 100:
            print(json.dumps(line), file=self.forker.stdin, flush=True)
            self._process.put(int(self.forker.stdout.readline()))
            if (code := int(self.forker.stdout.readline())) != -signal.SIGKILL:
                self._process.get()
                return Outcome(code, output.read_text(), "")
            self.deaths += 1
        raise AssertionError(f"{command} makes no progress")


@pytest.mark.parametrize("left", ["mined", "pending"])
def test_sigkill_before_and_after_each_transaction_neither_repeats_nor_skips_one(
    cli, monkeypatch, undisturbed, on_anvil, left
):
    (url, chain, path), (expected, count) = on_anvil, undisturbed
    chain.request("evm_setAutomine", left == "mined")
    command = [sys.executable, "-m", "tests.node.cli.operators.forking"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as forker:
        desk = DoomedDesk(cli, monkeypatch, path, chain, forker)
        before = transactions(desk)
        with in_front_of(url, desk.meddle) as desk.front:
            open_and_bid(desk)
            finish(desk)
    assert ending(desk) == expected
    assert (transactions(desk) - before, desk.deaths) == (count, 2 * count)
    assert left == "mined" or desk.pending == count


def test_a_paid_round_that_is_reorganised_away_to_any_depth_is_paid_once_again(
    cli, monkeypatch, undisturbed, on_anvil
):
    (_, chain, path), (expected, _) = on_anvil, undisturbed
    desk = Desk(cli, monkeypatch, path)
    open_and_bid(desk)
    before = transactions(desk)
    finish(desk)
    total, phases = transactions(desk), set()
    for lost in range(1, total - before + 1):
        depth = 1
        while transactions(desk) > total - lost:
            chain.request("anvil_reorg", depth, [])
            depth += 1
        phases.add(desk.ask("status")["rounds"][0]["phase"])
        finish(desk)
        assert (ending(desk), transactions(desk)) == (expected, total)
    assert phases == {"open", "cleared", "paying", "settled"}


def test_commands_carry_on_through_a_reorganisation_after_each_transaction(
    cli, monkeypatch, undisturbed, on_anvil
):
    (url, chain, path), (expected, count) = on_anvil, undisturbed
    undo, doomed, undone = cycle((True, False)), set(), []

    def meddle(request, forward):
        reply = forward(request)
        if request["method"] == "eth_sendRawTransaction" and next(undo):
            doomed.add(reply["result"])
        if request["method"] == "eth_getTransactionReceipt" and doomed and reply["result"]:
            doomed.remove(*request["params"])
            depth = chain.head(fresh=True).number - int(reply["result"]["blockNumber"], 16) + 1
            undone.append(chain.request("anvil_reorg", depth, []))
        return reply

    with in_front_of(url, meddle) as front:
        monkeypatch.setenv("PHASELEDGER_RPC", front)
        desk = Desk(cli, monkeypatch, path)
        open_and_bid(desk)
        finish(desk)
        assert (ending(desk), len(undone)) == (expected, count)
