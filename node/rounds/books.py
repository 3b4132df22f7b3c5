"""A round's orders in the inbox, and the book that is drawn from them at the gate."""

from dataclasses import dataclass

from phaseledger.node.chain import Market
from phaseledger.node.rounds.authority import is_members_word, may_have_lapsed
from phaseledger.node.rounds.inbox import BIDS, OFFERS, ORDERS
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.standing import standing_bids
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.orders import Cancellations2, StandingCancellation, StandingOrder
from phaseledger.settlement.receipts import Cancellations, Receipt
from phaseledger.settlement.units import Address

OrderWord = SignedBid | Cancellation


@dataclass(frozen=True)
class Book:
    """What the operator posts at the gate."""

    bids: list[SignedBid]
    cancellations: Cancellations | None
    offers: list[SignedOffer]


def draw_book(ledger: Ledger, state: NodeState, round: int) -> Book:
    market = ledger.market
    receipts = [r for topic in (BIDS, ORDERS) for r in state.received(Receipt, topic, round)]
    words = last_words(market, round, held(market, round, receipts))
    bids = [word for word in words.values() if isinstance(word, SignedBid)]
    cancelled = tuple(word for word in words.values() if isinstance(word, Cancellation))
    standing, later = standing_bids(ledger, state, round, set_aside=words)
    record = Cancellations(round, cancelled) if cancelled else None
    if later:
        orders = tuple(word for word in later if isinstance(word, StandingOrder))
        endings = tuple(word for word in later if isinstance(word, StandingCancellation))
        record = Cancellations2(round, cancelled, orders, endings)
    return Book([*bids, *standing], record, held_offers(market, state, round))


def held_offers(market: Market, state: NodeState, round: int) -> list[SignedOffer]:
    return [r.offer for r in held(market, round, state.received(Receipt, OFFERS, round)) if r.offer]


def held(market: Market, round: int, receipts: list[Receipt]) -> list[Receipt]:
    """Without those for what a device key signed that has since been revoked."""
    members = {word.member for receipt in receipts if (word := receipt.subject)}
    doubted = {member for member in members if may_have_lapsed(market, member)}
    return [
        receipt
        for receipt in receipts
        if (word := receipt.subject)
        if word.member not in doubted or is_members_word(market, word, round)
    ]


def last_receipts(market: Market, state: NodeState, round: int, member: Address) -> list[Receipt]:
    """For each of the member's orders, the one with the highest nonce."""
    if may_have_lapsed(market, member):
        receipts = state.received(Receipt, BIDS, round, member)
    else:
        receipts = list(filter(None, [state.with_nonce(Receipt, BIDS, round, member)]))
    if market.version > 1:
        receipts = held(market, round, receipts + state.received(Receipt, ORDERS, round, member))
    return list({word.number: r for r in receipts if (word := r.bid or r.cancellation)}.values())


def last_words(market: Market, round: int, receipts: list[Receipt]) -> dict[str, OrderWord]:
    """Each order's, of these receipts in order of nonce and all that went to the contract."""
    words: dict[str, OrderWord] = {
        word.order_id: word for r in receipts if (word := r.bid or r.cancellation)
    }
    for order, direct in market.direct_messages(round).items():
        words[order] = latest_message(direct, words.get(order)) or direct
    return dict(sorted(words.items()))


def latest_message(direct: OrderWord | None, sent: OrderWord | None) -> OrderWord | None:
    """The higher nonce stands, and of equal ones that which went straight to the contract."""
    return sent if direct is None or (sent and sent.nonce > direct.nonce) else direct
