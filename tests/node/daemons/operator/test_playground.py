from dataclasses import replace

import pytest

from phaseledger.node.api.routes import playground as routes
from phaseledger.node.chain import Phase
from phaseledger.node.client import Client, NodeError
from phaseledger.node.config.plan import Plan
from phaseledger.node.simulation import playground
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.playground import PlaygroundSettings
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.statements import Item
from tests.support.nodes import PLAN, operator_node

NEWCOMER = throwaway_actor("a browser", "newcomer")


@pytest.fixture(autouse=True)
def _few_counterparties(monkeypatch):
    monkeypatch.setattr(playground, "BUYERS", 3)
    monkeypatch.setattr(playground, "SELLERS", 3)


def run_to(street, node, moment):
    street.market.chain.wait_until(moment)
    node.node.scheduler.tick()


def test_a_newcomer_is_filled_metered_and_paid_round_after_round(street):
    with (
        operator_node(street, playground=PlaygroundSettings(60)) as node,
        Client(node.url, NEWCOMER.key) as client,
    ):
        node.node.scheduler.tick()
        client.join_playground()
        for round in (1, 2):
            terms = client.terms(round)
            slots = terms.site.slots
            client.bid(round, Bid("", Side.BUY, 3000, 300_000, slots.start, slots.end, 7000))
            run_to(street, node, terms.gate_closes_at)
        statements = [client.statement(round) for round in (1, 2)]
        assert [each.outcome for each in client.history()] == ["filled", "filled"]
        assert [each.readings[0].sequence for each in statements] == [0, 1]
        assert all(each.statement.amount_for(Item.AUCTION) < 0 for each in statements)
        paid = sum(each.statement.total for each in statements)
        assert client.account().deposit * 10**6 == 100 * 10**6 + paid
        assert len(node.get("/v1/rounds/2/verdicts").json()) == 3
    assert street.audit().ok


def test_a_market_carries_on_day_by_day_with_its_last_rounds_site(street):
    street.finish(street.trade(timezone="Europe/Oslo"))
    with operator_node(street, playground=PlaygroundSettings()) as node:
        node.node.scheduler.tick()
        first, second = map(street.ledger.terms, (1, 2))
        assert second.site.slots.start == first.site.slots.start + 86_400
        assert replace(second.site, slots=first.site.slots) == first.site
        assert second.timezone == "Europe/Oslo"
        run_to(street, node, second.gate_closes_at)
        assert street.market.round(2).phase is Phase.CLEARED
        assert street.market.round(3).slots.start == second.site.slots.start + 86_400
        run_to(street, node, second.site.slots.end)
        assert street.market.round(2).phase is Phase.SETTLED


def test_short_rounds_do_not_wait_for_a_long_one(street):
    street.open()
    with operator_node(street, playground=PlaygroundSettings(60)) as node:
        node.node.scheduler.tick()
        node.node.scheduler.tick()
    assert street.market.round(1).phase is Phase.VOID
    assert street.market.round(2).gate_closes_at == street.market.chain.now() + 60


def test_with_outside_auditors_the_simulated_ones_do_not_sign(street):
    with operator_node(street, playground=PlaygroundSettings(60, outside_auditors=True)) as node:
        node.node.scheduler.tick()
        run_to(street, node, street.market.round(1).gate_closes_at)
        assert node.get("/v1/rounds/1/proposal").status_code == 200
        assert node.get("/v1/rounds/1/verdicts").json() == []


def test_grants_are_given_once_to_a_bounded_number_at_a_bounded_rate(street, monkeypatch):
    monkeypatch.setattr(playground, "MOST_NEWCOMERS", 1)
    monkeypatch.setattr(routes, "WELCOMES_AT_ONCE", 4)
    monkeypatch.setattr(routes, "WELCOMES_PER_SECOND", 1e-6)
    with operator_node(street, playground=PlaygroundSettings()) as node:

        def join(deposit):
            status = node.post("/v1/playground/members", {"deposit": deposit}, NEWCOMER).status_code
            account = node.get("/v1/me", NEWCOMER).json()
            return status, account["wallet"], account["deposit"]

        assert join(False) == (204, "100.000000", "0.000000")
        street.market.deposit(NEWCOMER.key, 30 * 10**6, reference="own")
        assert join(True) == join(True) == (204, "70.000000", "130.000000")
        with Client(node.url, throwaway_actor(1, "late").key) as late:  # noqa: SIM117
            with pytest.raises(NodeError, match="has its 1 newcomers"):
                late.join_playground()
        assert join(True)[0] == 429


def test_a_round_that_the_node_slept_through_is_settled_with_no_bids(street):
    with operator_node(street, playground=PlaygroundSettings(60)) as node:
        node.node.scheduler.open_if_due()
        run_to(street, node, street.market.round(1).gate_closes_at)
        first = node.get("/v1/rounds/1").json()
    assert (first["stage"], first["bids"], first["price"]) == ("settled", 0, None)


def test_short_rounds_take_their_site_from_a_plan(street):
    with operator_node(street, playground=PlaygroundSettings(60), plan=Plan(PLAN)) as node:
        node.node.scheduler.tick()
        run_to(street, node, street.market.round(1).gate_closes_at)
        first = node.get("/v1/rounds/1").json()
    assert (first["stage"], first["bids"], first["timezone"]) == ("settled", 6, "Europe/Oslo")
