"""A round's state machine: where it stands, and what its operator does next.

The node, the commands and the simulation all ask ``next_step``. Its answer follows from the chain
and from what is on disk, so it is the same after a restart.
"""

from dataclasses import dataclass
from enum import Enum, auto

from phaseledger.node.chain import Kind, Phase, RoundHistory
from phaseledger.node.rounds.billing import current_proposal
from phaseledger.node.rounds.books import held_offers
from phaseledger.node.rounds.inbox import BILLED_AT, OFFERS
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.voiding import can_void
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms


class Step(Enum):
    """The steps of a round, in their order."""

    AWAIT_GATE = auto()
    POST_BOOK = auto()
    SCHEDULE = auto()
    CLEAR_FLEXIBILITY = auto()
    AWAIT_READINGS = auto()
    AWAIT_EARLIER_ROUND = auto()
    BILL = auto()
    AWAIT_SIGNATURES = auto()
    AWAIT_DEPUTY = auto()
    PAY = auto()
    VOID = auto()
    ENDED = auto()


LONGEST_GRACE_SECONDS = 3600
CLOSING = frozenset({Step.POST_BOOK, Step.SCHEDULE, Step.CLEAR_FLEXIBILITY})


@dataclass(frozen=True)
class NextStep:
    """A step with its reason in words. A wait that has a known end lasts ``until`` then."""

    step: Step
    reason: str
    until: int | None = None


def next_step(
    ledger: Ledger, round: int, state: NodeState | None, *, unattended: bool = False
) -> NextStep:
    """Without the node's ``state``, only what the chain shows counts.

    ``unattended`` goes by the deadlines alone. A person may bill a simulated round early, and may
    pay an overdue one for as long as nobody has voided it. So does the node, given a quorum.
    """
    history = ledger.market.history(round)
    phase = history.state.phase
    if phase.ended:
        return NextStep(Step.ENDED, f"it is {phase}")
    if phase is Phase.PAYING:
        return NextStep(Step.PAY, "its settlement is final, and not yet paid in full")
    terms, now = ledger.terms(round), ledger.market.chain.now()
    due = _closing_step(ledger, history, terms, state, now)
    due = due or _settling_step(ledger, history, state, now, unattended)
    gives_up = unattended and due.step is not Step.PAY and now > _gives_up_at(terms, state, now)
    if gives_up and can_void(ledger.market, state, round):
        return NextStep(Step.VOID, "it was not paid by its deadline")
    return due


def _gives_up_at(terms: Terms, state: NodeState | None, now: int) -> int:
    """Under rulebook 2 a round that an outage has made overdue is still put to its auditors."""
    if terms.rulebook == 1:
        return terms.settle_by
    billed_at = state and state.decision(terms.round, BILLED_AT)
    grace_seconds = min(terms.settle_by - terms.readings_due_at, LONGEST_GRACE_SECONDS)
    return max(terms.settle_by, int(billed_at or now) + grace_seconds)


def _closing_step(
    ledger: Ledger, history: RoundHistory, terms: Terms, state: NodeState | None, now: int
) -> NextStep | None:
    scheduled, too_late = history.committed(Kind.SCHEDULE), now >= last_moment_to_plan(terms, 0)
    if not scheduled and too_late and terms.rulebook == 1:
        return NextStep(Step.VOID, "it was not scheduled in time")
    missed = ledger.missed_auction(history)
    if now < terms.gate_closes_at:
        return _wait(Step.AWAIT_GATE, "it takes bids", terms.gate_closes_at)
    unbought = terms.flexibility is not None and not history.committed(Kind.FLEXIBILITY)
    unbought = unbought and (terms.rulebook == 1 or not (missed or too_late))
    # An offer that has a receipt is posted even if it is too late to buy it.
    offers_wait = (
        (unbought or terms.rulebook > 1)
        and history.offers is None
        and state
        and state.count(OFFERS, terms.round)
        and held_offers(ledger.market, state, terms.round)
    )
    if history.book is None or offers_wait:
        return NextStep(Step.POST_BOOK, "its gate has closed")
    if not (scheduled or missed):
        return NextStep(Step.SCHEDULE, "it has no schedule yet")
    if unbought:
        return NextStep(Step.CLEAR_FLEXIBILITY, "it has not cleared its flexibility")
    return None


def _settling_step(
    ledger: Ledger, history: RoundHistory, state: NodeState | None, now: int, unattended: bool
) -> NextStep:
    round = history.state.round
    terms = ledger.terms(round)
    if now < terms.readings_due_at and (unattended or not terms.simulated):
        return _wait(Step.AWAIT_READINGS, "meters may report", terms.readings_due_at)
    who = "anyone can void it" if now > history.state.voidable_after else "its auditors can end it"
    overdue = f"; it is overdue, so {who}" if now > terms.settle_by else ""
    if (first := min(ledger.running(), default=round)) < round:
        reason = f"round {first} has to be settled or voided first{overdue}"
        return NextStep(Step.AWAIT_EARLIER_ROUND, reason)
    if state is None or (proposal := current_proposal(state, history)) is None:
        return NextStep(Step.BILL, f"it is ready to be billed{overdue}")
    signed, quorum = len(state.signatures(proposal.outcome.hash)), history.state.panel.quorum
    return NextStep(
        Step.PAY if signed >= quorum else Step.AWAIT_SIGNATURES,
        f"it has {signed} of the {quorum} signatures that it needs{overdue}",
    )


def _wait(step: Step, meanwhile: str, until: int) -> NextStep:
    return NextStep(step, f"{meanwhile} until {iso_time(until)}", until)
