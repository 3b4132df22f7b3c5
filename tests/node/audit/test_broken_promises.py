"""What a member's receipt proves against the posted round, and what it does not."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.receipts import receipt_fault
from phaseledger.node.chain import Kind
from phaseledger.settlement.messages import Cancellation, SignedBid, offer_id
from phaseledger.settlement.receipts import Acknowledgement, Cancellations, Receipt
from tests.node.audit.forgery import ANN, BOB, CSO, DAN, Forgery
from tests.released.stored import ACTORS


def receipt(forgery, message, signer=None, operator=CSO):
    member = signer or next(a for a in ACTORS.values() if a.address == message.member)
    signed = message.signed_by(member.key, forgery.domain)
    word = Acknowledgement(signed.round, signed.hash, 0).signed_by(operator.key, forgery.domain)
    return Receipt(word, **{signed.STRUCT.name.lower(): signed})


def bid(forgery, actor, nonce, round=3):
    like = forgery.history.book[0].bid
    return SignedBid(round, replace(like, id=actor.address, energy_wh=1), nonce)


def cancellation(forgery, actor, nonce):
    return Cancellation(3, actor.address, nonce).signed_by(actor.key, forgery.domain)


def is_broken(forgery, message, words):
    forgery.is_refused(forgery.history.book_root, words, receipts=[receipt(forgery, message)])


def test_a_bid_that_was_dropped(plain):
    is_broken(plain, bid(plain, DAN, 0), f"of {DAN.address} was dropped")


def test_a_bid_that_was_used_after_it_was_replaced(plain):
    is_broken(plain, bid(plain, ANN, 1), "which was replaced by")


def test_a_bid_that_was_used_after_it_was_cancelled(plain):
    is_broken(plain, cancellation(plain, ANN, 1), "which was cancelled (nonce 1)")


def test_receipts_that_the_round_honours(plain):
    sent = [
        plain.history.book[0],
        bid(plain, ANN, 0),
        cancellation(plain, ANN, 0),
        cancellation(plain, DAN, 1),
        bid(plain, DAN, 0, round=4),
    ]
    plain.passes([receipt(plain, message) for message in sent])


def test_a_posted_cancellation_answers_for_lower_nonces_alone(plain):
    plain.commit(Kind.CANCELLATIONS, Cancellations(3, (cancellation(plain, DAN, 2),)))
    plain.passes([receipt(plain, bid(plain, DAN, 1))])
    is_broken(plain, bid(plain, DAN, 2), "was dropped")


def test_a_cancellation_sent_to_the_contract_answers_for_its_own_nonce_too(plain):
    plain.market.direct_messages = lambda round: {DAN.address: cancellation(plain, DAN, 2)}
    plain.passes([receipt(plain, bid(plain, DAN, 2))])
    is_broken(plain, bid(plain, DAN, 3), "was dropped")


def test_an_offer_is_dropped_once_offers_are_posted_or_the_round_is_billed(honest, served):
    posted = served.history.offers[0]
    third = replace(posted, number=3, offer=replace(posted.offer, id=offer_id(DAN.address, 3)))
    served.passes([receipt(served, posted)])
    is_broken(served, third, f"the offer {third.hash} was dropped")

    waiting = Forgery(honest, 4)
    waiting.with_history(offers=None)
    waiting.passes([receipt(waiting, replace(third, round=4))])
    is_broken(waiting, bid(waiting, DAN, 0, round=4), "was dropped")
    waiting.proposed = "0x" + "12" * 32
    is_broken(waiting, replace(third, round=4), "was dropped")


@pytest.mark.parametrize(
    ("forge", "words"),
    [
        (lambda f, b: receipt(f, b, operator=BOB), "not signed by the round's operator"),
        (lambda f, b: receipt(f, b, signer=CSO), f"not signed by {DAN.address}"),
        (lambda f, b: replace(receipt(f, b), bid=None), "it holds no bid"),
        (lambda f, b: replace(receipt(f, b), bid=replace(b, nonce=1)), "another message"),
        (lambda f, b: receipt(f, replace(b, round=6)), "this market has no round 6"),
    ],
)
def test_a_forged_receipt_cannot_block_a_round(plain, forge, words):
    forged = forge(plain, bid(plain, DAN, 0))
    assert words in receipt_fault(plain.ledger, forged)
    plain.passes([forged])
