import time
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest
from fastapi import FastAPI, Response

from phaseledger.node.api import limits
from phaseledger.node.client import Client, NodeError, connection
from phaseledger.settlement.bids import Side
from tests.support.nodes import operator_node, web


@contextmanager
def answering(content, status=200):
    """A server that is no node."""
    app = FastAPI()
    app.get("/{path:path}")(lambda: Response(content, status))
    with web(lambda _: app) as served, Client(served.url) as client:
        yield client


def test_a_member_bids_replaces_and_cancels(street, live):
    round = street.open()
    asked = street.signed(round, "bob", "buy", 5, 0.2).bid
    with Client(live.url, street.actors["ann"].key, market=street.market.address) as client:
        receipts = [client.bid(round, asked), client.bid(round, replace(asked, energy_wh=6000))]
        [standing] = client.account().standing
        assert (standing.bid.energy_kwh, standing.receipt) == (6, receipts[1])
        assert [each.subject.nonce for each in (*receipts, client.cancel(round))] == [0, 1, 2]
        with pytest.raises(NodeError) as refusal:
            client.bid(round, replace(asked, price_micro=10**7))
        assert (refusal.value.status, refusal.value.reason) == (409, "deposit")


def test_what_is_read_is_typed(settled):
    street = settled.street
    with Client(settled.url, street.actors["ann"].key) as client:
        assert [each.price for each in client.rounds()] == [None, Decimal("0.2")]
        assert client.round().gate_closes_at.timestamp() == street.market.round(2).gate_closes_at
        assert client.terms(2) == street.ledger.terms(2)
        assert len(list(client.book(1))) == 3
        assert client.schedule(1).side is Side.BUY
        assert client.statement(1).statement == street.ledger.statement(1, street.address("ann"))
        assert client.advice(Side.SELL, Decimal(2), Decimal("0.1")).price >= Decimal("0.1")


def test_a_session_that_has_ended_is_opened_again(settled):
    with Client(settled.url, settled.street.actors["ann"].key) as client:
        client.account()
        client._node._token = "from-before-a-restart"
        assert client.account().member


def test_nothing_is_signed_for_another_market(settled):
    client = Client(settled.url, settled.street.actors["ann"].key, market="0x" + "11" * 20)
    with client, pytest.raises(NodeError, match="serves the market"):
        client.cancel(2)


def test_a_receipt_that_would_prove_nothing_is_an_error(street, live, monkeypatch):
    monkeypatch.setattr(live.node.intake, "_operator", street.actors["bob"].key)
    with Client(live.url) as client, pytest.raises(NodeError, match="receipt is worthless"):
        client.send(street.signed(street.open(), "ann", "buy", 5, 0.2))


def test_the_rate_limit_is_waited_out(street, monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(limits.Buckets.__init__, "__defaults__", (lambda: now[0],))
    pause = SimpleNamespace(sleep=lambda s: now.insert(0, now[0] + s), monotonic=time.monotonic)
    monkeypatch.setattr(connection, "time", pause)
    with operator_node(street, rate=1) as node, Client(node.url) as client:
        assert [client.market().rounds for _ in range(8)] == [0] * 8
    assert now[0] == 1003


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (b"<html>", 200, "did not answer as a Phaseledger node"),
        (b"[" * 100_000, 200, "did not answer as a Phaseledger node"),
        (b"Bad gateway", 502, "HTTP 502"),
        (b" " * 300_000, 200, "too long"),
    ],
    ids=["a page", "deep JSON", "a proxy's error", "endless"],
)
def test_a_server_that_is_no_node_gives_a_sentence(content, status, words, monkeypatch):
    monkeypatch.setattr(connection, "MOST_ANSWER_BYTES", 200_000)
    with answering(content, status) as client, pytest.raises(NodeError, match=words):
        client.market()


def test_a_node_that_is_gone_has_no_status(live):
    live.stop()
    with Client(live.url) as client, pytest.raises(NodeError, match="does not answer") as silence:
        client.market()
    assert silence.value.status is None
