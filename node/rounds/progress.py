"""Where a round stands, and what its operator does next."""

from dataclasses import dataclass

from phaseledger.node.chain import Kind, Market, Phase
from phaseledger.node.rounds.billing import standing_proposal
from phaseledger.node.rounds.intake import METERS
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms


@dataclass(frozen=True)
class NextStep:
    """``command`` is to be run from chain time ``not_before`` on, if that is still to come."""

    command: str
    reason: str
    not_before: int | None = None


def is_closed(market: Market, terms: Terms) -> bool:
    """Whether the book, the schedule and any flexibility are on chain."""
    history = market.history(terms.round)
    cleared = terms.flexibility is None or history.committed(Kind.FLEXIBILITY)
    return bool(history.committed(Kind.SCHEDULE) and cleared)


def next_step(market: Market, terms: Terms, state: NodeState | None) -> NextStep:
    """For a running round. Without the node's ``state``, only what the chain shows counts."""
    history, now = market.history(terms.round), market.chain.now()
    if history.state.phase is Phase.PAYING:
        return NextStep("settle", "its settlement is final, and not yet paid in full")
    if not history.committed(Kind.SCHEDULE) and now >= last_moment_to_plan(terms, 0):
        return NextStep("void", "it was not scheduled in time")
    if now < terms.gate_closes_at:
        return _wait("close", "it takes bids", terms.gate_closes_at)
    if not is_closed(market, terms):
        return NextStep("close", "its gate has closed")
    billed = state is not None and state.decision(terms.round, METERS) is not None
    if terms.balancing and not (billed or history.committed(Kind.DISPATCH)):
        return NextStep("dispatch", "its converters have no commands; `settle` goes without them")
    if not terms.simulated and now < terms.readings_due_at:
        return _wait("settle", "meters may report", terms.readings_due_at)
    overdue = "; it is overdue, so anyone can void it" * (now > terms.settle_by)
    if state is None or (proposal := standing_proposal(state, terms.round)) is None:
        return NextStep("settle", f"it is ready to be billed{overdue}")
    signed, quorum = len(state.signatures(proposal.outcome.hash)), history.state.panel.quorum
    return NextStep("settle", f"it has {signed} of the {quorum} signatures that it needs{overdue}")


def _wait(command: str, meanwhile: str, until: int) -> NextStep:
    return NextStep(command, f"{meanwhile} until {iso_time(until)}", until)
