"""What anyone can check: the terms, the book, the auction and the schedules."""

from collections.abc import Iterator

from phaseledger.node.audit.orders import standing_findings
from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.authority import is_members_word
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.inbox import Sendable
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.terms_checks import opened_faults
from phaseledger.node.store.records import load
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.versions import rulebook_of


def terms_findings(ledger: Ledger, history: RoundHistory) -> Iterator[Finding]:
    state, terms = history.state, ledger.terms(history.state.round)
    faults = opened_faults(ledger, state.round)
    if terms.flexibility:
        load(ledger.records, FeederRecord, terms.flexibility.feeder)
    return (Finding(state.round, state.terms_hash, fault) for fault in faults)


def book_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    """The contract has checked most of this. An audit does not take its word for it."""
    round, clearing = history.state.round, public.clearing
    cancellations = ledger.cancellations(history).cancellations
    messages: list[Sendable] = [*public.book, *public.offers, *cancellations]
    for message in messages:
        name = f"the {message.STRUCT.name.lower()} of {message.member}"
        if message.round != round or not is_members_word(ledger.market, message, round):
            yield Finding(round, message.hash, f"{name} was not signed by it for this round")
        elif message.member not in public.members:
            yield Finding(round, message.hash, f"{name} is not a member's")
    yield from standing_findings(ledger, history)
    if (root := merkle_root([signed.hash for signed in public.book])) != history.book_root:
        yield Finding(round, history.book_root, f"the posted bids have the root {root}")
    if (clearing.price_micro, clearing.volume_wh) != (history.price_micro, history.volume_wh):
        yield Finding(
            round,
            history.book_root,
            f"{history.volume_wh} Wh at {history.price_micro} millionths was posted, where the "
            f"auction gives {clearing.volume_wh} Wh at {clearing.price_micro}",
        )


def schedule_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    """A replan rests on the schedule before it, so the first that fails ends the check."""
    terms, previous = public.terms, None
    for commitment, schedule in ledger.schedules(history):
        faults = rulebook_of(terms).check_schedule(public, schedule, previous)
        if not faults and commitment.time > last_moment_to_plan(terms, schedule.from_slot):
            posted = iso_time(commitment.time)
            faults = [f"it was posted at {posted}, when its slot {schedule.from_slot} was over"]
        yield from (Finding(terms.round, commitment.hash, fault) for fault in faults)
        if faults:
            return
        previous = schedule
