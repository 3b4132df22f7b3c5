"""On contract 2, auditors end the rounds that their operator has left."""

from contextlib import ExitStack, closing

import pytest

from phaseledger.node import Client
from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.chain import Kind, Phase
from phaseledger.node.client import NodeError
from phaseledger.node.client.connection import Connection
from phaseledger.node.rounds import books
from phaseledger.settlement.rulebook2.garage import Bay, Garage
from phaseledger.settlement.rulebook2.stays import Mandate, Sample, stay_reading
from tests.support.members import key, second_street, stand
from tests.support.nodes import auditor_node
from tests.support.street import HOUR, SALT

UNIT = 10**6


@pytest.fixture
def street(tmp_path):
    with second_street(tmp_path / "market") as made:
        yield made


@pytest.fixture
def panel(street, live, tmp_path):
    """Two of the three auditors' nodes, each the other's peer. The first seat stays empty."""
    seated = sorted(street.parties.auditors, key=lambda actor: actor.address)[1:]
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(auditor_node(street, tmp_path / a.name, a, live.url))
            for a in seated
        ]
        for node, actor, peer in zip(nodes, seated, nodes[::-1], strict=True):
            node.follower.add_peer(stack.enter_context(closing(Connection(peer.url, actor.key))))
        yield nodes


def tick(panel, times=1):
    for _ in range(times):
        for node in panel:
            node.follower.tick()


def wait_for_turn(street, turn, round=1):
    """The auditors begin two hours after the deadline, and take turns of as long."""
    street.market.chain.wait_until(street.market.round(round).settle_by + 2 * HOUR * (turn + 1) + 1)


def test_auditors_settle_from_the_readings_and_stays_that_they_hold(street, live, panel):
    market, cat = street.market, street.address("cat")
    street.intake.bays.accept_mandate(Mandate(cat, 5 * UNIT).signed_by(key("cat"), street.domain))
    street.close(street.trade(simulated=False, garage=Garage(40, 230, (Bay("1", "A", 32),))))
    terms = street.ledger.terms(1)
    market.chain.wait_until(terms.readings_due_at)
    samples = [Sample(terms.site.slots.start, 0), Sample(terms.site.slots.end, 4000)]
    street.intake.bays.accept_stay(stay_reading(terms, cat, "1", "a stay", samples))
    bought, sold = (
        street.real_reading(1, n, [wh] * 4) for n, wh in (("ann", 2500), ("bob", -2500))
    )
    street.intake.accept_reading(bought)
    tick(panel)
    live.stop()
    # Bob's meter finds the operator gone, and tells the auditor who will not be the deputy.
    with Client(panel[1].url) as auditor:
        auditor.report(sold)
        with pytest.raises(NodeError):
            auditor.report(street.real_reading(1, "dan", [1] * 4, street.actors["ann"].meter))
    assert panel[1].get("/v1/rounds/1/holdings", street.actors["ann"]).status_code == 403

    for turn in (-1, 0):
        wait_for_turn(street, turn)
        tick(panel)
        assert market.round(1).deputy is None
    wait_for_turn(street, 1)
    tick(panel, 3)
    assert (market.round(1).phase, market.round(1).deputy) == (
        Phase.SETTLED,
        panel[0].follower.address,
    )
    paid = {name: market.account(street.address(name)).free - 20 * UNIT for name in street.actors}
    assert paid == {"ann": -2 * UNIT, "bob": 2 * UNIT, "cat": -1.2 * UNIT, "dan": 0}
    for node in panel:
        assert audit_market(market, node.follower.own.records).ok
        with Client(node.url, key("cat")) as client:
            assert client.statement(1).statement.total == -1.2 * UNIT


def test_a_round_whose_book_was_never_posted_is_settled_at_the_posted_prices(street, live, panel):
    receipt = street.bid(street.open(simulated=False), "ann", "buy", 10, 0.25)
    for node in panel:
        node.follower.take_receipt(receipt)
    tick(panel)
    live.stop()
    wait_for_turn(street, 1)
    panel[0].follower.take_reading(street.real_reading(1, "ann", [2500] * 4))
    tick(panel, 3)
    assert street.market.round(1).phase is Phase.SETTLED
    assert street.market.account(street.address("ann")).free == 17 * UNIT


def test_a_billed_round_is_paid_and_the_operator_carries_on_when_it_returns(street, live, panel):
    street.close(street.trade(simulated=False))
    street.market.chain.wait_until(street.ledger.terms(1).readings_due_at)
    street.propose(1, street.obeying(1, "ann", "bob"))
    tick(panel[:1])
    wait_for_turn(street, 1)
    tick(panel[:1])
    assert street.operator.advance(1, ()).next.step.name == "AWAIT_DEPUTY"
    tick(panel, 2)
    assert street.market.account(street.address("bob")).free == 22 * UNIT

    assert audit_market(street.market, street.directory.records).ok
    street.close(street.trade(simulated=False))
    street.market.chain.wait_until(street.ledger.terms(2).readings_due_at)
    assert street.settle(2, street.obeying(2, "ann", "bob"))["bob"].total == 2 * UNIT
    assert audit_market(street.market, street.directory.records).ok


def test_an_auditor_holds_the_operator_to_a_standing_order(street, live, panel, monkeypatch):
    with Client(panel[0].url) as auditor:
        auditor.lodge(stand(street, "ann"))
    monkeypatch.setattr(books, "standing_bids", lambda *_, **__: ([], []))
    street.close(street.open())
    tick(panel)
    [verdict] = panel[0].get("/v1/rounds/1/verdicts").json()
    assert "standing order" in verdict["findings"][0]


def test_a_round_that_the_operator_spoilt_is_voided_on_the_auditors_votes(street, live, panel):
    street.close(street.trade(simulated=False))
    street.market.commit(street.key, 1, Kind.SCHEDULE, street.market.round(1).terms_hash)
    tick(panel)
    assert panel[0].get("/v1/rounds/1/votes").json() == {"voiding": None, "deputation": None}
    live.stop()
    wait_for_turn(street, 0)
    tick(panel)
    assert street.market.round(1).phase is Phase.VOID


def test_a_round_whose_records_are_withheld_is_voided_halfway_through_the_grace(
    street, live, panel
):
    street.close(street.trade(simulated=False))
    street.market.commit(street.key, 1, Kind.METERS, SALT)
    wait_for_turn(street, 1)
    tick(panel, 2)
    assert street.market.round(1).phase is Phase.CLEARED
    street.market.chain.wait_until(street.market.round(1).settle_by + 36 * HOUR + 1)
    tick(panel, 2)
    assert street.market.round(1).phase is Phase.VOID
