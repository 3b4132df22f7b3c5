"""A node under rulebook 2 that was away."""

from contextlib import closing

import pytest

from phaseledger.node.chain import Phase
from phaseledger.node.client import Client
from phaseledger.node.config.plan import Plan
from phaseledger.settlement.slots import Slots
from tests.support.nodes import auditor_node, operator_node
from tests.support.street import HOUR, START
from tests.support.street import street as new_street

PLAN = """
timezone = "UTC"
period = { every = "4 h", slot = "1 h" }
deadlines = { settlement = "6 h" }
tariffs = { import_price = %s, export_price = 0.1 }
site = { load_kw = [1, 1, 1], fuse_a = 40 }
"""
BAY = '[[bays]]\nid = "1"\nphases = "A"\nmax_a = 32\n'


@pytest.fixture
def market(tmp_path):
    with new_street(tmp_path / "market", rulebook=2) as made:
        yield made


def plan_of(tmp_path, price=0.3, more=""):
    (tmp_path / "plan.toml").write_text(PLAN % price + more)
    return Plan(tmp_path / "plan.toml")


def periods(market):
    slots = (market.market.round(round).slots for round in market.ledger.rounds())
    return [((each.start - START) // HOUR, (each.end - START) // HOUR) for each in slots]


def test_it_bills_every_hour_of_an_outage_and_says_so(market, tmp_path):
    chain, ann = market.market.chain, market.actors["ann"]
    with operator_node(market, plan=plan_of(tmp_path)) as node:
        node.node.scheduler.tick()
    market.bid(1, "ann", "buy", 10, 0.25)
    market.bid(1, "bob", "sell", 10, 0.15)
    chain.wait_until(START + 30 * HOUR)

    with operator_node(market, plan=plan_of(tmp_path, price=0.9)) as node:
        for name, wh in (("ann", 10_000), ("bob", -10_000)):
            market.intake.accept_reading(market.real_reading(1, name, [wh, 0, 0, 0]))
        node.node.scheduler.tick()
        assert periods(market) == [(4, 8), (8, 24), (24, 28), (28, 32), (32, 36)]
        # Past hours keep to the prices that had been seen.
        assert market.ledger.terms(4).site.import_price_micro == (300_000,) * 3 + (900_000,)
        health = node.get("/healthz").json()
        assert (health["status"], [fault["round"] for fault in health["faults"]]) == (
            "degraded",
            [1, 2, 3, 4],
        )
        assert "missed its auction" in health["faults"][0]["detail"]
        assert "missed its auction" in node.get("/v1/me", ann).json()["notices"][-1]
        assert len(node.get("/v1/me", market.actors["cat"]).json()["notices"]) == 3
        assert node.get("/v1/rounds/1/bids").json()["items"][0]["auction_kwh"] == "0.000"

        market.intake.accept_reading(market.real_reading(2, "ann", [1000] * 16))
        first, second = market.parties.auditors[:2]
        with (
            auditor_node(market, tmp_path / "first", first, node.url) as one,
            auditor_node(market, tmp_path / "second", second, node.url) as other,
        ):
            for moment in (30, 32, 32, 34, 34, 34):
                chain.wait_until(START + moment * HOUR)
                for tick in (node.node.scheduler.tick, one.follower.tick, other.follower.tick):
                    tick()
            node.node.scheduler.tick()
        assert [market.market.round(n).phase for n in (1, 2, 3, 4)] == [Phase.SETTLED] * 4
        statement = node.get(f"/v1/rounds/1/statements/{ann.address}", ann).json()
        assert (statement["total"], statement["saving"]) == ("-3.000000", "0.000000")
        assert "no auction" in statement["notes"][0]
        assert market.ledger.statement(2, ann.address).total == -4_800_000
        assert {1, 2, 3, 4} <= {each["round"] for each in node.get("/healthz").json()["notices"]}
    assert market.audit().ok


def test_a_round_that_nobody_signs_is_void_after_its_grace(market):
    round = market.trade(simulated=False)
    overdue = market.ledger.terms(round).settle_by + HOUR
    with operator_node(market) as node:
        phases = []
        for moment in (overdue, overdue + HOUR - 60, overdue + HOUR + 60):
            market.market.chain.wait_until(moment)
            node.node.scheduler.tick()
            phases.append(market.market.round(round).phase)
        assert phases == [Phase.CLEARED, Phase.CLEARED, Phase.VOID]
        assert "billed in a later round" in node.get("/v1/rounds/1").json()["notice"]


def test_a_garage_starts_with_the_present_period_and_is_healthy(market, tmp_path):
    market.market.chain.wait_until(START + HOUR)
    with operator_node(market, plan=plan_of(tmp_path, more=BAY)) as node:
        for _ in range(2):
            node.node.scheduler.tick()
        assert periods(market) == [(0, 4), (4, 8)]
        assert node.get("/healthz").json()["status"] == "ok"
        assert node.get("/v1/market").json()["bidding_round"] == 2
        assert market.ledger.terms(1).site.slots == Slots(START, HOUR, 4)
        assert [bay.id for bay in market.ledger.terms(1).garage.bays] == ["1"]


def test_an_old_market_is_warned_and_follows_an_upgrade_while_it_runs(tmp_path):
    with (
        new_street(tmp_path / "market") as market,
        operator_node(market, plan=plan_of(tmp_path)) as node,
    ):
        node.node.scheduler.tick()
        health = node.get("/healthz").json()
        assert (health["status"], "phaseledger upgrade" in health["notices"][0]["detail"]) == (
            "ok",
            True,
        )
        market.directory.set_rulebook(2)
        market.market.chain.wait_until(market.market.round(1).gate_closes_at)
        node.node.scheduler.tick()
        assert [market.ledger.terms(round).rulebook for round in (1, 2)] == [1, 2]
        assert node.get("/healthz").json()["notices"] == []


def test_an_auditor_who_holds_a_readings_receipt_refuses_a_round_without_it(market, tmp_path):
    market.close(market.open(simulated=False))
    market.market.chain.wait_until(market.ledger.terms(1).readings_due_at)
    auditor = market.parties.auditors[0]
    with (
        operator_node(market) as node,
        auditor_node(market, tmp_path / "own", auditor, node.url) as own,
    ):
        with closing(Client(node.url)) as client, closing(Client(own.url)) as lodging:
            lodging.lodge(client.report(market.real_reading(1, "bob", [-5000, 0, 0, 0])))
        market.directory.state._rows("DELETE FROM inbox")
        node.node.scheduler.tick()
        own.follower.tick()
        assert "was dropped" in own.follower.verdicts.of(1, auditor.address).findings[0]
