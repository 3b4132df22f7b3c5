from dataclasses import replace

import pytest

from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.receipts import why_not_genuine
from phaseledger.settlement.signing import Domain
from tests.support.street import street


@pytest.fixture
def market(tmp_path):
    with street(tmp_path, deposit=3) as opened:
        opened.open()
        yield opened


def reason(market, message):
    [answer] = market.intake.accept_all([message])
    return answer.reason if isinstance(answer, RejectedError) else None


def test_a_bid_sent_twice_gets_the_same_receipt_even_after_the_gate(market):
    bid = market.signed(1, "ann", "buy", 10, 0.25)
    receipt = market.intake.accept(bid)
    market.close(1)
    assert market.intake.accept(bid) == receipt
    assert why_not_genuine(receipt, market.domain, [market.key.address]) is None
    assert market.market.history(1).book == (bid,)


def test_each_fault_of_a_bid_is_named(market):
    good, ann = market.signed(1, "ann", "buy", 10, 0.25), market.actors["ann"]
    stranger = throwaway_actor(1, "stranger")
    foreign = replace(good, bid=replace(good.bid, id=stranger.address))
    faults = [
        (replace(good, nonce=1), Reason.SIGNATURE),
        (good.signed_by(ann.key, Domain(1, market.domain.market)), Reason.SIGNATURE),
        (replace(good, round=2).signed_by(ann.key, market.domain), Reason.ROUND),
        (foreign.signed_by(stranger.key, market.domain), Reason.MEMBERSHIP),
        (market.signed(1, "ann", "buy", 28.001, 0.01), Reason.DELIVERABILITY),
        (market.signed(1, "ann", "buy", 10, 0.300001), Reason.DEPOSIT),
        (market.signed(1, "ann", "buy", 10, 0.1, fallback_price_micro=310_000), Reason.DEPOSIT),
        (market.signed(1, "ann", "sell", 10, -0.31), Reason.DEPOSIT),
    ]
    assert [reason(market, bid) for bid, _ in faults] == [expected for _, expected in faults]
    market.market.chain.wait_until(market.ledger.terms(1).gate_closes_at)
    assert reason(market, good) is Reason.DEADLINE


def test_one_deposit_does_not_back_two_rounds(market):
    market.bid(1, "ann", "buy", 10, 0.25)
    second = market.signed(market.open(), "ann", "buy", 10, 0.25)
    assert reason(market, second) is Reason.DEPOSIT
    market.intake.accept(market.cancellation(1, "ann", 1))
    assert reason(market, second) is None


def test_the_book_holds_each_members_latest_message(market):
    receipts = [market.bid(1, name, "buy", 5, 0.2) for name in ("ann", "bob", "cat")]
    replaced = market.bid(1, "ann", "buy", 6, 0.2, nonce=2)
    assert reason(market, market.signed(1, "ann", "buy", 7, 0.2, nonce=1)) is Reason.NONCE
    receipts += [replaced, market.intake.accept(market.cancellation(1, "bob", 1))]
    direct = market.signed(1, "cat", "sell", 4, 0.1)
    market.market.send_direct(market.actors["cat"].key, direct)
    market.finish(1)
    assert set(market.market.history(1).book) == {replaced.bid, direct}
    assert market.audit(receipts).ok


def test_a_reading_from_another_meter_is_turned_away(market):
    market.bid(1, "ann", "buy", 5, 0.2)
    market.close(1)
    swapped = market.actors["bob"].meter.sign(market.readings(1)["ann"], market.domain)
    with pytest.raises(RejectedError, match="bad signature"):
        market.intake.accept_reading(swapped)
