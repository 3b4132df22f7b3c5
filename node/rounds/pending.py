"""What waits in the inbox to be billed under rulebook 2, and how it leaves again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

from phaseledger.node.rounds.inbox import METERS
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import Record, record_hash
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, ReadingReceipt
from phaseledger.settlement.rulebook2.stays import BayReading, Mandate
from phaseledger.settlement.signing import UNSIGNED
from phaseledger.settlement.units import Hash

R = TypeVar("R", bound=Record)

# Topics of notes: on an impossible reading, and on one that the operator has set aside.
REFUSED, FLAGGED = "refused-reading", "flagged-reading"
_SWEPT = "swept"


@dataclass(frozen=True)
class HeldMandate:
    """A mandate with the receipt that says from when it counts."""

    KIND: ClassVar[str] = "held-mandate"

    mandate: Mandate
    receipt: MandateReceipt


def waiting(state: NodeState, kind: type[R], topic: str, up_to: int) -> Iterator[R]:
    """A topic's records for this round and all earlier ones."""
    for round in state.rounds_with(topic):
        if round <= up_to:
            yield from state.received(kind, topic, round)


def unbilled_rounds(ledger: Ledger, state: NodeState, first: int) -> list[int]:
    """The running rounds from ``first`` on that have not chosen their readings."""
    running = (n for n in ledger.running() if n >= first and ledger.terms(n).rulebook > 1)
    return [number for number in running if not state.decision(number, METERS)]


def bare(stay: BayReading) -> BayReading:
    """A stay as it is handed in, without what billing adds."""
    return replace(stay, mandate=None, waived_wh=(), salt=ZERO_HASH, signature=UNSIGNED)


def same_stay(one: BayReading, other: BayReading) -> bool:
    return replace(bare(one), signed_values=()) == replace(bare(other), signed_values=())


def ruling_step(reading: Hash) -> str:
    """The decision that holds the operator's reason for setting a reading aside."""
    return f"set aside {reading}"


def sweep(ledger: Ledger, state: NodeState) -> None:
    """Drop from the inbox what the last paid round billed or set aside."""
    paid = ledger.last_paid(ledger.market.round_count() + 1)
    if paid is None or state.decision(paid, _SWEPT):
        return
    entries = [entry for _, entry in ledger.posted_entries(ledger.market.history(paid))]
    receipts = list(waiting(state, ReadingReceipt, ReadingReceipt.KIND, paid))
    noted = {entry.reading for entry in entries if isinstance(entry, SetAside)}
    # A reading that was sent again since is promised to a later round.
    done = noted - {receipt.reading for receipt in receipts if receipt.round > paid}
    done |= {entry.link for entry in entries if not isinstance(entry, SetAside)}
    done |= {replace(bare(e), signed_values=()).link for e in entries if isinstance(e, BayReading)}
    gone: list[Record] = [r for r in waiting(state, Reading, Reading.KIND, paid) if r.link in done]
    gone += (
        stay
        for stay in waiting(state, BayReading, BayReading.KIND, paid)
        if done & {stay.link, replace(stay, signed_values=()).link}
    )
    for topic, links in ((REFUSED, done), (FLAGGED, noted)):
        gone += (note for note in waiting(state, SetAside, topic, paid) if note.reading in links)
    gone += (receipt for receipt in receipts if receipt.reading in done)
    gone += waiting(state, SentLimits, SentLimits.KIND, paid)
    with state.transaction():
        state.forget(map(record_hash, gone))
        state.revise(paid, _SWEPT, "done")
