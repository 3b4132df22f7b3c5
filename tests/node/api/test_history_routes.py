import csv
from decimal import Decimal

import pytest

from phaseledger.node.api import history_views
from tests.support.nodes import operator_node
from tests.support.street import HOUR, START, street


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """Two trades on 15 January, a void round, and two days later one with no trade."""
    with street(tmp_path_factory.mktemp("history")) as made, operator_node(made) as served:
        made.finish(made.trade())
        made.bid(second := made.open(), "cat", "buy", 5, 0.16)
        made.bid(second, "bob", "sell", 5, 0.12)
        made.finish(second)
        made.market.void(made.key, made.open())
        made.market.chain.wait_until(START + 48 * HOUR)
        made.bid(last := made.open(), "ann", "buy", 1, 0.2)
        made.close(last)
        served.street = made
        yield served


def figures(trend):
    return [
        (p["rounds"], p["price"] and Decimal(p["price"]), Decimal(p["volume_kwh"]))
        for p in trend["points"]
    ]


def test_the_trend_weighs_prices_by_volume_when_it_joins_rounds(node, monkeypatch):
    trend = node.get("/v1/trend").json()
    assert figures(trend) == [(1, Decimal("0.2"), 10), (1, Decimal("0.14"), 5), (1, None, 0)]
    assert (trend["points"][0]["tariff_buy"], trend["simulated"]) == ("0.300000", True)
    assert figures(node.get("/v1/trend", since="2026-01-16").json()) == [(1, None, 0)]
    monkeypatch.setattr(history_views, "MOST_POINTS", 2)
    trend = node.get("/v1/trend").json()
    assert (trend["step"], figures(trend)) == ("day", [(2, Decimal("0.18"), 15), (1, None, 0)])
    monkeypatch.setattr(history_views, "MOST_ROUNDS", 1)
    assert node.get("/v1/trend").json()["truncated"]


def test_rounds_are_found_by_day_kind_and_bidder(node):
    def found(**query):
        page = node.get("/v1/history", **query).json()
        return [each["round"] for each in page["items"]], page["next"]

    ann = node.street.address("ann")
    assert [found(limit=3), found(cursor=1)] == [([4, 3, 2], 1), ([1], None)]
    assert found(until="2026-01-15")[0] == [3, 2, 1]
    kinds = {kind: found(kind=kind)[0] for kind in ("traded", "paid", "unpaid", "void")}
    assert kinds == {"traded": [2, 1], "paid": [2, 1], "unpaid": [4], "void": [3]}
    assert found(account="0x" + ann[2:9].upper())[0] == [4, 1]
    for bad in ({"since": "0001-01-01"}, {"until": "9999-12-31"}, {"account": "ann"}):
        assert node.get("/v1/history", **bad).status_code in (400, 422)


def test_downloads_have_the_rounds_and_a_book_that_the_auction_command_reads(node, cli, tmp_path):
    rows = list(csv.DictReader(node.get("/v1/history.csv", kind="traded").text.splitlines()))
    assert [(row["round"], row["price"], row["bids"]) for row in rows] == [
        ("1", "0.200000", "2"),
        ("2", "0.140000", "2"),
    ]
    (book := tmp_path / "book.csv").write_bytes(node.get("/v1/rounds/2/bids.csv").content)
    assert Decimal(str(cli("auction", book, "--json").json["price"])) == Decimal("0.14")
