"""Receipts: the operator's signed word that it took a message, and what they can prove."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.messages import Cancellation, Signed, SignedBid, SignedOffer
from phaseledger.settlement.signing import Domain, Message, Struct
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Acknowledgement(Signed):
    """What the operator signs."""

    STRUCT: ClassVar[Struct] = Struct("Receipt(uint32 round,bytes32 messageHash,uint32 receivedAt)")

    message_hash: Hash
    received_at: int

    def message(self) -> Message:
        return {
            "round": self.round,
            "messageHash": self.message_hash,
            "receivedAt": self.received_at,
        }


@dataclass(frozen=True)
class Receipt:
    """A member's message with the operator's acknowledgement: evidence that stands alone."""

    KIND: ClassVar[str] = "receipt"

    acknowledgement: Acknowledgement
    bid: SignedBid | None = None
    cancellation: Cancellation | None = None
    offer: SignedOffer | None = None

    @property
    def subject(self) -> SignedBid | Cancellation | SignedOffer | None:
        return self.bid or self.cancellation or self.offer


@dataclass(frozen=True)
class Cancellations:
    """The cancellations that stood at the gate: the operator's answer to a receipt for a bid
    that its member later withdrew."""

    KIND: ClassVar[str] = "cancellations"

    round: int
    cancellations: tuple[Cancellation, ...]


def why_not_genuine(
    receipt: Receipt,
    domain: Domain,
    operators: Collection[Address],
    is_device: Callable[[Address, Address | None], bool] = lambda member, key: False,
) -> str | None:
    """Why the receipt proves nothing, or None if both signatures hold."""
    subject, acknowledgement = receipt.subject, receipt.acknowledgement
    if subject is None:
        return "it holds no bid, cancellation or offer"
    if (subject.hash, subject.round) != (acknowledgement.message_hash, acknowledgement.round):
        return "the operator acknowledged another message"
    if (key := subject.signer(domain)) != subject.member and not is_device(subject.member, key):
        return f"its message is not signed by {subject.member} for this market"
    try:
        signer = acknowledgement.signer(domain)
    except (OverflowError, ValueError):
        signer = None
    return None if signer in operators else "it is not signed by the round's operator"


def broken_promise(
    receipt: Receipt,
    book: Mapping[str, SignedBid],
    cancelled_nonces: Mapping[str, int],
    offers: frozenset[Hash],
) -> str | None:
    """What a genuine receipt proves against the posted round, or None if it was honoured.

    ``book`` and ``cancelled_nonces`` are by the order's id.
    """
    if (offer := receipt.offer) and receipt.subject is offer:
        return None if offer.hash in offers else f"the offer {offer.hash} was dropped"
    sent = receipt.bid or receipt.cancellation
    if sent is None:
        return None
    posted = book.get(sent.order_id)
    if posted is not None and posted.is_standing:
        return f"the book holds a standing order of {sent.member}, which {sent.hash} had set aside"
    if posted is not None and (posted.hash == sent.hash or posted.nonce > sent.nonce):
        return None
    if isinstance(sent, Cancellation):
        if posted is None or posted.nonce == sent.nonce:
            return None
        return (
            f"the book holds the bid {posted.hash} of {sent.member} (nonce {posted.nonce}), "
            f"which was cancelled (nonce {sent.nonce})"
        )
    if posted is None:
        if cancelled_nonces.get(sent.order_id, -1) > sent.nonce:
            return None
        return f"the bid {sent.hash} of {sent.member} was dropped"
    if posted.nonce == sent.nonce:
        return None  # The member signed two bids with one nonce, so either may stand.
    return (
        f"the book holds the bid {posted.hash} of {sent.member} (nonce {posted.nonce}), "
        f"which was replaced by {sent.hash} (nonce {sent.nonce})"
    )
