"""Standing orders in a posted book, and their members' receipts held against it."""

from collections.abc import Iterable, Iterator

from phaseledger.node.chain import Market, RoundHistory
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.standing import bid_of, is_owed
from phaseledger.settlement.orders import (
    Cancellations2,
    StandingBid,
    StandingOrder,
    StandingReceipt,
    StandingWord,
)


def standing_findings(ledger: Ledger, history: RoundHistory) -> Iterator[Finding]:
    """The contract has checked the signature and the bounds, and not the days and hours."""
    round = history.state.round
    for signed in history.book or ():
        if isinstance(signed, StandingBid) and bid_of(ledger, signed.order, round) != signed:
            difference = f"it is not what the standing order of {signed.member} bids in this round"
            yield Finding(round, signed.hash, difference)


def standing_receipt_fault(ledger: Ledger, receipt: StandingReceipt) -> str | None:
    """Why it proves nothing about this market, or None if it is genuine."""
    market, taken, word = ledger.market, receipt.acknowledgement, receipt.subject
    if taken.message_hash != word.hash or not 0 <= taken.round <= market.round_count():
        return "the operator acknowledged another message"
    if not _was_signed_for(market, word):
        return f"its message is not signed by {word.member} for this market"
    around = [n for n in (taken.round, taken.round + 1) if n in ledger.rounds()]
    operators = {market.operator(), *(each for n in around for each in market.round(n).operators)}
    try:
        signer = taken.signer(market.domain)
    except (OverflowError, ValueError):
        signer = None
    return None if signer in operators else "it is not signed by the market's operator"


def standing_receipt_findings(
    ledger: Ledger, history: RoundHistory, receipts: Iterable[StandingReceipt]
) -> Iterator[Finding]:
    state = history.state
    due = [r for r in receipts if r.acknowledgement.received_at < state.gate_closes_at]
    for receipt in due:
        if standing_receipt_fault(ledger, receipt):
            continue
        # A receipt binds the operator who gave it, and no successor.
        binds = receipt.acknowledgement.signer(ledger.market.domain) in state.operators
        if binds and (proof := _broken(ledger, history, receipt.subject)):
            yield Finding(state.round, history.book_root, f"a receipt proves that {proof}")


def _broken(ledger: Ledger, history: RoundHistory, word: StandingWord) -> str | None:
    market, round, order = ledger.market, history.state.round, word.order_id
    posted = next((signed for signed in history.book or () if signed.order_id == order), None)
    if isinstance(posted, StandingBid) and posted.nonce < word.nonce:
        return f"the book holds a standing order of {word.member} that was replaced or cancelled"
    if posted or not isinstance(word, StandingOrder):
        return None
    if not ((bid := bid_of(ledger, word, round)) and is_owed(market, bid)):
        return None
    record = ledger.cancellations(history)
    skipped = {each.order_id for each in record.cancellations}
    words: list[StandingWord] = []
    if isinstance(record, Cancellations2):
        words = [*record.replacements, *record.endings]
    later = (each for each in words if each.order_id == order and each.nonce > word.nonce)
    if order in skipped or order in market.direct_messages(round):
        return None
    if any(_was_signed_for(market, each) for each in later):
        return None
    return f"the standing order {word.hash} of {word.member} was dropped"


def _was_signed_for(market: Market, word: StandingWord) -> bool:
    """Revoking a device key ends its orders, and brings back none that it had replaced."""
    return word.signer(market.domain) in (word.member, *market.membership(word.member).devices)
