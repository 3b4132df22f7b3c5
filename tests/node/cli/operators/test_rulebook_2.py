"""The commands that came with rulebook 2, and what `bid` warns of."""

from decimal import Decimal

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.rounds.opening import next_opening
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.slots import iso_time
from tests.node.cli.operators.desk import REAL_PLAN
from tests.support.nodes import operator_node
from tests.support.street import HOUR, street


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with street(tmp_path / "market", rulebook=2) as made:
        yield made


@pytest.fixture
def ann(market, cli, monkeypatch):
    monkeypatch.setenv("PHASELEDGER_KEY", market.actors["ann"].key.secret.hex())
    return cli


def test_upgrade_leaves_an_open_round_its_rulebook_and_can_be_repeated(cli, tmp_path):
    with street(path := tmp_path / "old") as market:
        market.open()
        assert cli("upgrade", path, "--json").json == {
            "rulebook": 2,
            "was": 1,
            "running_on_old": [1],
        }
        assert "follows rulebook 2 already" in cli("upgrade", path).out
        assert (market.directory.rulebook, market.ledger.terms(1).rulebook) == (2, 1)


def test_a_reading_is_set_aside_with_a_reason_and_the_ruling_taken_back(market, cli, tmp_path):
    market.close(round := market.open(simulated=False))
    market.market.chain.wait_until(market.ledger.terms(round).readings_due_at)
    reading = market.real_reading(round, "ann", [9000, 0, 0, 0])
    market.intake.accept_reading(reading)
    words = ("set-aside", tmp_path / "market", "--round", round, "--member", market.address("ann"))

    assert cli(*words).code == 2
    assert cli(*words, "--reason", "It read the wrong register.", "--json").json["readings"] == 1
    with pytest.raises(RejectedError, match="wrong register"):
        market.intake.accept_reading(reading)
    assert "Took back 1 ruling" in cli(*words, "--undo").out
    assert market.settle(round, [reading])["ann"].total == -2_700_000


def test_a_mandate_is_given_with_a_receipt_and_revoked(market, ann, tmp_path):
    with operator_node(market) as node:
        given = ann("mandate", "--cap", "15", "--node", node.url, "--json").json
        assert (Decimal(given["cap"]), (tmp_path / given["receipt"]).exists()) == (15, True)
        assert market.intake.bays.mandate(market.address("ann")).cap_per_day == 15 * 10**6
        assert "not billed to you" in ann("mandate", "--cap", "0", "--node", node.url).out
        assert market.intake.bays.mandate(market.address("ann")).cap_per_day == 0
        late = ann("mandate", "--cap", "1", "--until", "2001-01-01", "--node", node.url)
        assert (late.code, "--until is 2001-01-01" in late.err) == (2, True)


def test_a_further_meter_bills_the_account_that_agreed_to_it(market, ann, tmp_path):
    meter = throwaway_actor(1, "garden shed").meter
    words = ("add-meter", tmp_path / "market", "--out", tmp_path / "shed.json", "--meter-key")
    assert "enrolled already" in ann(*words, market.actors["bob"].meter.key).err
    assert ann(*words, meter.key).code == 0
    added = '[[ratings.added]]\nconsent = "shed.json"\nimport_kw = 3\n'
    (tmp_path / "plan.toml").write_text(REAL_PLAN + added)
    opening = next_opening(market.directory, Plan(tmp_path / "plan.toml"), None)
    market.operator.open(opening.terms, opening.attachments)
    market.close(1)
    market.market.chain.wait_until(opening.terms.readings_due_at)

    own = market.real_reading(1, "ann", [1000, 0, 0, 0])
    market.last_readings.clear()
    with pytest.raises(RejectedError, match="rat"):
        market.intake.accept_reading(market.real_reading(1, "ann", [9000, 0, 0, 0], meter))
    market.last_readings.clear()
    shed = market.real_reading(1, "ann", [0, 2000, 0, 0], meter)
    assert market.settle(1, [own, shed])["ann"].total == -900_000
    assert market.audit().ok


def test_a_bid_is_told_of_the_rounds_end_and_of_a_price_that_may_leave_the_car_empty(market, ann):
    end = market.ledger.terms(market.open(simulated=False)).site.slots.end
    words = ("bid", "--side", "buy", "--energy-kwh", 10, "--price", "0.2", "--max-power-kw", 7)
    with operator_node(market) as node:
        risky = ann(*words, "--departure", iso_time(end + HOUR), "--node", node.url)
        sure = ann(*words, "--fallback-price", "0.3", "--node", node.url)
    assert (risky.code, sure.code) == (0, 0)
    assert "runs past the round's end" in risky.err
    assert "The car may stay empty" in risky.err
    assert "warning" not in sure.err


def test_open_tells_of_missed_hours_and_catches_up_on_them(desk):
    (desk.path / "plan.toml").write_text(REAL_PLAN.replace("slots = 4", 'every = "4 h"'))
    desk.ask("open")
    first = desk.terms(1).site.slots
    desk.skip_to(first.end + 5 * HOUR)
    assert "`open --catch-up` bills them" in desk.run("open").out
    desk.ask("open", "--catch-up")
    late = desk.terms(3)
    assert (late.site.slots.start, late.opens_late) == (first.end, True)
