"""Members' receipts, held against the book and the readings that were posted."""

from collections.abc import Iterable, Iterator

from phaseledger.node.audit.orders import standing_receipt_fault, standing_receipt_findings
from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.past import PastRounds
from phaseledger.settlement.messages import Cancellation
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.receipts import Receipt, broken_promise, why_not_genuine
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, MeterReceipt, ReadingReceipt
from phaseledger.settlement.units import Address

AnyReceipt = Receipt | MeterReceipt | StandingReceipt
RECEIPT_KINDS = (Receipt, ReadingReceipt, MandateReceipt, StandingReceipt)


def receipt_fault(ledger: Ledger, receipt: AnyReceipt) -> str | None:
    """Why a receipt proves nothing about this market, or None if it is genuine."""
    if isinstance(receipt, StandingReceipt):
        return standing_receipt_fault(ledger, receipt)
    if not isinstance(receipt, Receipt):
        return _meter_receipt_fault(ledger, receipt)
    if (round := receipt.acknowledgement.round) not in ledger.rounds():
        return f"this market has no round {round}"
    market, state = ledger.market, ledger.market.round(round)

    def is_device(member: Address, key: Address | None) -> bool:
        return market.membership(member).has_device(key, state.gate_closes_at)

    return why_not_genuine(receipt, market.domain, state.operators, is_device)


def receipt_findings(
    ledger: Ledger, history: RoundHistory, receipts: Iterable[AnyReceipt], final: bool
) -> Iterator[Finding]:
    """Offers are posted after the book, so none counts as dropped until the round is ``final``."""
    round = history.state.round
    if history.state.deputy and ledger.missed_auction(history):
        return  # Its book has no effect, and the auditors never had the operator's.
    given = list(receipts)
    standing = [receipt for receipt in given if isinstance(receipt, StandingReceipt)]
    yield from standing_receipt_findings(ledger, history, standing)
    of_book = [receipt for receipt in given if isinstance(receipt, Receipt)]
    own = [r for r in of_book if r.acknowledgement.round == round and not receipt_fault(ledger, r)]
    if not own:
        return
    direct = ledger.market.direct_messages(round)
    cancelled: dict[str, int] = {}
    for word in (*ledger.cancellations(history).cancellations, *direct.values()):
        if isinstance(word, Cancellation):
            # One that went straight to the contract also beats a bid of its own nonce.
            nonce = word.nonce + (word == direct.get(word.order_id))
            cancelled[word.order_id] = max(nonce, cancelled.get(word.order_id, 0))
    book = {signed.order_id: signed for signed in history.book or ()}
    offers = frozenset(offer.hash for offer in history.offers or ())
    for receipt in own:
        if receipt.subject is receipt.offer and history.offers is None and not final:
            continue
        if proof := broken_promise(receipt, book, cancelled, offers):
            yield Finding(round, history.book_root, f"a receipt proves that {proof}")


def meter_receipt_findings(
    ledger: Ledger, history: RoundHistory, receipts: Iterable[AnyReceipt]
) -> Iterator[Finding]:
    """A reading's receipt binds the first round paid from its own on, and a mandate's all."""
    round = history.state.round
    if ledger.terms(round).rulebook == 1:
        return
    since = (ledger.last_paid(round) or 0) + 1
    due = [
        receipt
        for receipt in receipts
        if isinstance(receipt, MeterReceipt) and receipt.round <= round
        # A deputy bills the readings that it holds, and gave no receipt for any.
        if isinstance(receipt, MandateReceipt)
        or (since <= receipt.round and not history.state.deputy)
    ]
    past = PastRounds(ledger, round)
    for receipt in due:
        if not _meter_receipt_fault(ledger, receipt):
            entries = [entry for _, entry in ledger.posted_entries(history, receipt.member)]
            if proof := receipt.broken_by(entries, past):
                yield Finding(round, receipt.hash, f"a receipt proves that {proof}")


def _meter_receipt_fault(ledger: Ledger, receipt: MeterReceipt) -> str | None:
    """It names the round to come, and may be signed while an earlier one runs."""
    market, count = ledger.market, ledger.market.round_count()
    if isinstance(receipt, ReadingReceipt) and not 1 <= receipt.reading_round <= receipt.round:
        return f"round {receipt.round} cannot bill round {receipt.reading_round}"
    if receipt.round > count + 1:
        return f"this market has no round {receipt.round}"
    around = [n for n in (receipt.round - 1, receipt.round) if 1 <= n <= count]
    operators = {market.operator(), *(each for n in around for each in market.round(n).operators)}
    try:
        signer = receipt.signer(market.domain)
    except (OverflowError, ValueError):
        signer = None
    return None if signer in operators else "it is not signed by the round's operator"
