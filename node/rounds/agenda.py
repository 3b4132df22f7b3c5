"""What an operator who works by commands does next, and which round each command means."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from phaseledger.node.chain import Kind, Market, Phase, RoundState
from phaseledger.node.rounds.inbox import METERS
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.steps import CLOSING, Step, next_step
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.slots import iso_time


@dataclass(frozen=True)
class Task:
    """A command to run, from chain time ``not_before`` on if that is still to come."""

    round: int | None
    command: str
    reason: str
    not_before: int | None = None


def agenda(ledger: Ledger, state: NodeState | None) -> Iterator[Task]:
    """Each running round's next command, and then the market's own."""
    market, tasks = ledger.market, [_task(ledger, round, state) for round in ledger.running()]
    yield from tasks
    if len(market.members()) < 3:
        yield Task(None, "enrol", "the CSO, the grid and the DSO need an account each")
    elif len({account for account, _ in market.roles()} - {market.operator()}) < 2:
        yield Task(None, "role", "each party but the operator has to accept its role")
    elif not any(task.command == "close" and task.not_before for task in tasks):
        yield Task(None, "open", "no round takes bids")


def round_to_close(ledger: Ledger, named: Collection[int]) -> int:
    """The oldest that needs it, or else the newest. Files that all name one round choose it."""
    _check_any_round(ledger)
    if len(named) == 1 and min(named) in ledger.running():
        return min(named)
    unclosed = {Step.AWAIT_GATE, Step.VOID, *CLOSING}
    waiting = (n for n in ledger.running() if next_step(ledger, n, None).step in unclosed)
    return next(waiting, ledger.rounds()[-1])


def round_to_settle(ledger: Ledger, signed: Collection[int]) -> int:
    """The newest that was signed, so that a retry never moves on; or else the next to be paid."""
    _check_any_round(ledger)
    known = [round for round in signed if round in ledger.rounds()]
    return max(known) if known else min(ledger.running(), default=ledger.rounds()[-1])


def round_in_delivery(ledger: Ledger) -> int:
    """Of the running rounds that have a book, the first that is not over, or else the last."""
    market, now = ledger.market, ledger.market.chain.now()
    if not (booked := [n for n in ledger.running() if market.history(n).book is not None]):
        raise RefusedError("no running round has been closed.")
    return next((n for n in booked if now < market.round(n).slots.end), booked[-1])


def round_taking_bids(market: Market, round: int | None = None) -> RoundState:
    """That whose gate closes first, unless one is named."""
    now, states = (
        market.chain.now(),
        map(market.round, [round] if round else market.running_rounds()),
    )
    if not (bidding := [s for s in states if s.phase is Phase.OPEN and now < s.gate_closes_at]):
        subject = f"round {round} does not take" if round else "no round takes"
        raise RefusedError(f"{subject} bids now.")
    return min(bidding, key=lambda state: state.gate_closes_at)


def slot_to_replan(public: PublicEvidence, now: int) -> int:
    """The next to begin, and none before an earlier replan's."""
    if public.terms.simulated:
        raise InputError("a simulated round has no present", "Give --from-slot.")
    slots = public.terms.site.slots
    if not (ahead := slots.within(now, slots.end)):
        raise RefusedError(f"round {public.terms.round} has no slot left to plan.")
    return max([ahead[0], *(schedule.from_slot for schedule in public.schedules)])


def check_overdue(market: Market, round: int) -> None:
    """Refuse to void a round that can still be settled."""
    state = market.round(round)
    if state.phase in (Phase.OPEN, Phase.CLEARED) and market.chain.now() <= state.settle_by:
        who = "only the operator can void it, with --early"
        if market.version > 1:
            who = (
                "the operator can void it until delivery begins, with --early, and then a quorum "
                "of auditors, with --vote"
            )
        raise RefusedError(
            f"round {round} can be settled until {iso_time(state.settle_by)}. Before then {who}."
        )


def _task(ledger: Ledger, round: int, state: NodeState | None) -> Task:
    found = next_step(ledger, round, state)
    if found.step is Step.VOID:
        return Task(round, "void", found.reason)
    if found.step is Step.AWAIT_GATE or found.step in CLOSING:
        return Task(round, "close", found.reason, found.until)
    history = ledger.market.history(round)
    billed = history.outcome or (state is not None and state.decision(round, METERS))
    if ledger.terms(round).balancing and not (billed or history.committed(Kind.DISPATCH)):
        reason = "its converters have no commands; `settle` goes without them"
        return Task(round, "dispatch", reason)
    return Task(round, "settle", found.reason, found.until)


def _check_any_round(ledger: Ledger) -> None:
    if not ledger.rounds():
        raise RefusedError("no round has been opened.")
