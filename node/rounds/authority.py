"""Whose word a signed order, offer or cancellation is."""

from phaseledger.node.chain import Market
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.orders import StandingWord
from phaseledger.settlement.units import Address

Word = SignedBid | Cancellation | SignedOffer | StandingWord


def signs_for(market: Market, member: Address, key: Address | None, before: int) -> bool:
    """Whether it is the member's own key, or its device key just before this time."""
    return key == member or market.membership(member).has_device(key, before)


def is_members_word(market: Market, word: Word, round: int) -> bool:
    """As the contract judges it at the round's gate. What was sent there needs no signature."""
    gate = market.round(round).gate_closes_at
    if signs_for(market, word.member, word.signer(market.domain), gate):
        return True
    if market.version == 1 or not isinstance(word, SignedBid | Cancellation):
        return False
    direct = market.direct_messages(round).get(word.order_id)
    return direct is not None and type(direct) is type(word) and direct.hash == word.hash


def may_have_lapsed(market: Market, member: Address) -> bool:
    """Whether a word that was the member's when it came may no longer be."""
    return any(device.revoked_at for device in market.membership(member).devices.values())
