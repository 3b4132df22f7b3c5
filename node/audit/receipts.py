"""Members' receipts, held against the book that was posted."""

from collections.abc import Iterable, Iterator

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.messages import Cancellation
from phaseledger.settlement.receipts import Receipt, broken_promise, why_not_genuine
from phaseledger.settlement.units import Address


def receipt_fault(ledger: Ledger, receipt: Receipt) -> str | None:
    """Why a receipt proves nothing about this market, or None if it is genuine."""
    if (round := receipt.acknowledgement.round) not in ledger.rounds():
        return f"this market has no round {round}"
    return why_not_genuine(receipt, ledger.market.domain, ledger.market.round(round).operators)


def receipt_findings(
    ledger: Ledger, history: RoundHistory, receipts: Iterable[Receipt], final: bool
) -> Iterator[Finding]:
    """Offers are posted after the book, so none counts as dropped until the round is ``final``."""
    round = history.state.round
    own = [r for r in receipts if r.acknowledgement.round == round and not receipt_fault(ledger, r)]
    if not own:
        return
    direct = ledger.market.direct_messages(round)
    cancelled: dict[Address, int] = {}
    for word in (*ledger.cancellations(history).cancellations, *direct.values()):
        if isinstance(word, Cancellation):
            # One that went straight to the contract also beats a bid of its own nonce.
            nonce = word.nonce + (word == direct.get(word.member))
            cancelled[word.member] = max(nonce, cancelled.get(word.member, 0))
    book = {signed.member: signed for signed in history.book or ()}
    offers = frozenset(offer.hash for offer in history.offers or ())
    for receipt in own:
        if receipt.subject is receipt.offer and history.offers is None and not final:
            continue
        if proof := broken_promise(receipt, book, cancelled, offers):
            yield Finding(round, history.book_root, f"a receipt proves that {proof}")
