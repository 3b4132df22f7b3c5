import logging

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain import Phase
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons import faults
from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.simulation.playground import PlaygroundSettings, playground_of
from phaseledger.settlement.errors import InputError, RefusedError
from tests.support.nodes import PLAN, operator_node


def tick_at(street, node, moment):
    street.market.chain.wait_until(moment)
    node.node.scheduler.tick()
    return [street.market.round(number).phase for number in street.ledger.rounds()]


def approve(street, node, round, auditor):
    outcome = audit_round(street.ledger, round, node.node.scheduler.proposed(round)).outcome
    verdict = Verdict.approval(outcome, auditor.key, street.domain)
    assert node.post(f"/v1/rounds/{round}/verdicts", verdict, auditor).status_code == 200


def test_a_real_round_runs_on_its_plans_deadlines_with_a_restart_before_each_step(street):
    def restarted():
        return operator_node(street, plan=Plan(PLAN))

    with restarted() as node:
        assert tick_at(street, node, 0) == [Phase.OPEN]
        first = street.ledger.terms(1)
        street.bid(1, "ann", "buy", 10, 0.25)
        street.bid(1, "bob", "sell", 10, 0.15)
        assert tick_at(street, node, first.gate_closes_at - 1) == [Phase.OPEN]
    with restarted() as node:
        assert tick_at(street, node, first.gate_closes_at) == [Phase.CLEARED, Phase.OPEN]
        assert street.ledger.terms(2).site.slots.start == first.site.slots.end
        tick_at(street, node, street.ledger.terms(2).gate_closes_at)
        tick_at(street, node, first.readings_due_at - 1)
        assert node.get("/v1/rounds/1/proposal").status_code == 404
    with restarted() as node:
        tick_at(street, node, first.readings_due_at)
        approve(street, node, 1, street.parties.auditors[0])
        assert tick_at(street, node, 0)[0] is Phase.CLEARED, "one signature is no quorum"
    with restarted() as node:
        approve(street, node, 1, street.parties.auditors[2])
        assert tick_at(street, node, 0) == [Phase.SETTLED, Phase.CLEARED, Phase.OPEN]
        health = node.get("/healthz").json()
        assert (health["status"], health["faults"]) == ("ok", [])
    assert street.balances()["ann"] == 18 * 10**6
    assert street.audit().ok


def test_a_round_that_nobody_signs_is_void_after_its_deadline(street, live):
    terms = street.ledger.terms(street.trade())
    tick_at(street, live, terms.gate_closes_at)
    assert tick_at(street, live, terms.settle_by) == [Phase.CLEARED]
    assert tick_at(street, live, terms.settle_by + 1) == [Phase.VOID]
    assert street.balances()["ann"] == 20 * 10**6


def test_a_real_round_whose_delivery_began_while_the_node_was_down_is_void(street, live):
    terms = street.ledger.terms(street.trade(simulated=False))
    assert tick_at(street, live, terms.site.slots.start_of(1)) == [Phase.VOID]


def test_a_failing_round_shows_in_health_and_does_not_stop_the_next(
    street, live, monkeypatch, caplog
):
    schedule, first, second = Operator.schedule, street.trade(), street.trade()

    def failing(self, round, effort):
        if round == first:
            raise ZeroDivisionError("/a/private/path")
        return schedule(self, round, effort)

    monkeypatch.setattr(Operator, "schedule", failing)
    tick_at(street, live, street.ledger.terms(second).gate_closes_at)
    assert [len(street.ledger.public_evidence(n).schedules) for n in (first, second)] == [0, 1]
    health = live.get("/healthz").json()
    assert (health["status"], [fault["round"] for fault in health["faults"]]) == ("degraded", [1])
    assert "private" not in str(health)
    assert "ZeroDivisionError: /a/private/path" in caplog.text

    live.post(f"/v1/rounds/{first}/void", {}, street.parties.cso)
    tick_at(street, live, street.ledger.terms(second).readings_due_at)
    assert live.get(f"/v1/rounds/{second}/proposal").status_code == 200
    assert live.get("/healthz").json()["status"] == "ok"


def test_the_scheduler_and_the_intake_carry_on_after_a_chain_outage(
    street, live, monkeypatch, caplog
):
    round = street.trade()
    bid, gate = (
        street.signed(round, "cat", "buy", 1, 0.3),
        street.market.round(round).gate_closes_at,
    )

    def unreachable(**_):
        raise RefusedError("The chain does not answer.")

    with monkeypatch.context() as outage:
        outage.setattr(street.market.chain, "head", unreachable)
        for _ in range(3):
            live.node.scheduler.tick()
        assert live.post("/v1/bids", bid).status_code == 503
        [fault] = live.get("/healthz").json()["faults"]
        assert fault["detail"] == "Reading the chain failed: The chain does not answer."
    assert len([each for each in caplog.records if each.levelno == logging.ERROR]) == 1
    assert live.post("/v1/bids", bid).status_code == 200
    assert tick_at(street, live, gate) == [Phase.CLEARED]
    assert len(street.market.history(round).book) == 3
    assert live.get("/healthz").json()["status"] == "ok"


def test_a_scheduler_that_is_stuck_shows_in_health(live):
    live.node.scheduler.tick()
    live.node.scheduler.progress.seen_at -= 3600
    assert live.get("/healthz").json()["status"] == "degraded"


def test_a_task_that_fails_is_tried_less_and_less_often(monkeypatch):
    monkeypatch.setattr(faults, "FIRST_PAUSE_SECONDS", 1)
    now, tried = [0], []
    tasks = faults.Faults(lambda: now[0])
    for now[0] in range(100):
        tasks.attempt("dividing", None, lambda: tried.append(now[0]) or 1 / 0)
    assert tried == [0, 1, 3, 7, 15, 31, 61, 91]


def test_only_the_operators_key_runs_a_node(street):
    with pytest.raises(RefusedError, match="the market's operator is"):
        open_node(street.directory, street.actors["ann"].key).__enter__()


def test_a_market_with_real_keys_has_no_short_rounds(street, live):
    with pytest.raises(InputError, match="throwaway keys"):
        playground_of(street.directory, street.key, PlaygroundSettings(5))
