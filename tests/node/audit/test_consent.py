"""An operator goes for a deposit whose owner has agreed to nothing, and gets none of it."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.terms import Role
from tests.support.street import street

FAKE = MeterSigner(Curve.P256, b"\1" * 32)


@pytest.fixture
def market(tmp_path):
    with street(tmp_path) as opened:
        yield opened


def forced_open(market, **changes):
    """Past the operator's own checks."""
    terms = market.terms(**changes)
    market.directory.records.put(terms)
    market.market.open_round(market.key, terms)
    return terms.round


def refusal(market, round):
    result = market.operator.propose(round).outcome.result_hash
    audit = audit_round(market.ledger, round, result)
    assert audit.outcome is None
    return "\n".join(map(str, audit.findings))


def test_a_reading_under_a_key_that_only_the_operator_chose_bills_nobody(market):
    cat = market.address("cat")
    market.market.propose_meter_key(market.key, cat, FAKE.key)
    round = market.open(simulated=False)
    market.close(round)
    forged = market.real_reading(round, "cat", [60_000, 0, 0, 0], FAKE)
    with pytest.raises(RejectedError, match="swapped meter"):
        market.intake.accept_reading(forged)
    market.directory.records.put(forged)
    market.market.post_meter_hashes(market.key, round, [(cat, record_hash(forged))])
    market.market.chain.wait_until(market.ledger.terms(round).readings_due_at)
    assert "swapped meter" in refusal(market, round)


def test_a_key_that_the_member_accepted_bills_it(market):
    market.market.propose_meter_key(market.key, market.address("cat"), FAKE.key)
    market.market.accept_meter_key(market.actors["cat"].key, FAKE.key)
    round = market.open(simulated=False)
    market.close(round)
    market.settle(round, [market.real_reading(round, "cat", [10_000, 0, 0, 0], FAKE)])
    assert market.balances()["cat"] == 17 * 10**6


@pytest.mark.parametrize("role", Role)
def test_a_member_cannot_be_made_a_party_by_another_role_or_a_later_consent(market, role):
    cat = market.actors["cat"]
    for other in set(Role) - {role}:
        market.market.set_role(cat.key, other, True)
    parties = replace(market.parties.addresses, **{role: cat.address})
    with pytest.raises(RefusedError, match="role --accept"):
        market.open(parties=parties)
    round = forced_open(market, parties=parties)
    market.market.set_role(cat.key, role, True)
    market.close(round)
    assert f"its {role} account {cat.address} has not accepted" in refusal(market, round)


def test_appointing_a_member_operator_for_a_moment_is_not_its_consent(market):
    cat = market.address("cat")
    round = forced_open(market, parties=replace(market.parties.addresses, dso=cat))
    market.close(round)
    market.market.rotate_operator(market.key, cat)
    assert "has not accepted" in refusal(market, round)


def test_a_party_that_resigns_still_pays_the_open_round_and_no_later_one(market):
    round = market.trade()
    market.market.set_role(market.parties.dso.key, Role.DSO, False)
    market.finish(round)
    later = forced_open(market)
    market.close(later)
    assert "its dso account" in refusal(market, later)


def test_a_simulated_round_on_a_real_token_is_neither_opened_nor_signed(market, monkeypatch):
    monkeypatch.setattr(Token, "is_test_token", lambda _: False)
    with pytest.raises(RefusedError, match="test token"):
        market.open()
    round = forced_open(market)
    market.close(round)
    assert "not the test token" in refusal(market, round)
    assert market.open(simulated=False) == 2


def test_two_rounds_for_the_same_hours_bill_a_meter_once(market):
    first, second = market.open(simulated=False), market.open(simulated=False)
    for round in (first, second):
        market.close(round)
    reading = market.real_reading(first, "cat", [10_000, 0, 0, 0])
    again = market.real_reading(second, "cat", [10_000, 0, 0, 0])
    market.settle(first, [reading])
    market.directory.records.put(again)
    market.market.post_meter_hashes(market.key, second, [(again.member, record_hash(again))])
    assert "overlap" in refusal(market, second)
