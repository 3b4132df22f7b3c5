"""`phaseledger serve` as a process of its own."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil

from phaseledger.node.client import Client
from phaseledger.node.rounds.inbox import BIDS
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.store.directory import open_market
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.versions import decode_record
from tests.support.nodes import UNLIMITED, eventually, is_alive, served
from tests.support.street import NAMES
from tests.support.street import street as new_street

BIDS_BEFORE_THE_KILL = 150


def test_sigkill_during_a_stream_of_bids_loses_none_that_has_a_receipt(tmp_path):
    with new_street(tmp_path / "market") as made:
        made.market.chain.wait_until(int(time.time()))
        round = made.open()
        streams = [
            [made.signed(round, name, "buy", 1, 0.2, nonce) for nonce in range(400)]
            for name in NAMES
        ]
    receipts = []

    def send(node, stream):
        with httpx.Client(trust_env=False, timeout=120) as http, suppress(httpx.TransportError):
            for bid in stream:
                answer = http.post(f"{url}/v1/bids", json=to_plain(bid))
                receipts.append(decode_record(Receipt, answer.content))
                if len(receipts) >= BIDS_BEFORE_THE_KILL:
                    node.process.kill()

    with served("serve", tmp_path / "market", "--rate-limit", UNLIMITED) as node:
        url = node.url
        with ThreadPoolExecutor(len(streams)) as pool:
            list(pool.map(send, [node] * len(streams), streams))
    assert BIDS_BEFORE_THE_KILL <= len(receipts) < sum(map(len, streams))
    with open_market(tmp_path / "market") as directory:
        assert set(receipts) <= set(directory.state.received(Receipt, BIDS, round))
    with served("serve", tmp_path / "market") as node, Client(node.url) as client:
        assert client.send(receipts[0].bid) == receipts[0]


def test_a_new_directory_becomes_a_playground_that_pays_a_bid_and_stops_cleanly(
    tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PHASELEDGER_KEY", throwaway_actor("own", "driver").key.secret.hex())
    asked = ("--side", "buy", "--energy-kwh", 2, "--price", 0.3, "--max-power-kw", 7, "--join")
    with served("serve", "market", "--short-rounds", 4) as node, Client(node.url) as client:
        at_node = ("--node", node.url, "--json")

        def placed():  # On a busy machine a gate can close in between.
            outcome = cli("bid", *asked, *at_node) if client.market().bidding_round else None
            return outcome and outcome.code == 0 and outcome.json["round"]

        round = eventually(placed)
        eventually(lambda: client.round(round).stage == "settled")
        statement = cli("statement", "--round", round, *at_node).json
        assert float(statement["total"]) < 0
        assert cli("verify", statement["file"], "--rpc", f"{node.url}/rpc").code == 0

        workers = psutil.Process(node.process.pid).children()
        assert workers, "the smart match ran in a process of its own"
        node.process.terminate()
        assert node.process.wait(120) == 0
        assert "This is a playground" in node.log
        assert "Traceback" not in node.log
    eventually(lambda: not any(map(is_alive, workers)))
    assert cli("audit", "market").code == 0


def test_a_port_that_is_taken_is_bad_input_and_nothing_is_made(tmp_path, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("serve", tmp_path / "market", "--port", taken.getsockname()[1])
    assert (outcome.code, "cannot listen" in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_of_other_files_is_not_made_a_market(tmp_path, cli):
    (tmp_path / "notes.txt").write_text("mine")
    outcome = cli("serve", tmp_path, "--port", 0)
    assert (outcome.code, "no market directory" in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_real_key_does_not_get_a_playground_by_mistake(tmp_path, cli):
    outcome = cli("serve", tmp_path / "typo", "--key", "operator.json", "--port", 0)
    assert (outcome.code, "`deploy`" in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == []
