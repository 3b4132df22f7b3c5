"""Which round a plan opens next on a market."""

from datetime import date

from phaseledger.node.chain import Market, Phase, RoundState
from phaseledger.node.config.plan import Opening, Plan
from phaseledger.node.rounds.catching_up import first_hour, late_opening, missed_periods, uncovered
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.slots import Slots


def next_opening(directory: MarketDirectory, plan: Plan, day: date | None = None) -> Opening:
    """The first period, of ``day`` if given, that follows all rounds and leaves time to bid.

    A voided round's period is free again. Only a simulated round can be for a day in the past.
    """
    market = directory.market
    now, taken_until = market.chain.now(), max((r.slots.end for r in _standing(market)), default=0)
    earliest = max(taken_until, 0 if plan.simulated and day else now + plan.lead_seconds)
    slots = plan.period_from(earliest) if day is None else plan.period_on(day, earliest)
    if slots is None:
        reason = "later rounds are open" if earliest == taken_until else "it is too late to bid"
        first = plan.day_of(plan.period_from(earliest).start)
        raise RefusedError(f"no round can open for {day}: {reason}. The next day is {first}.")
    round, names = market.round_count() + 1, directory.state.names()
    return plan.opening(round, slots, now, market.decimals, names, directory.rulebook)


def first_missed(directory: MarketDirectory, plan: Plan) -> Slots | None:
    ledger, now = Ledger(directory.market, directory.records), directory.market.chain.now()
    if (
        plan.simulated
        or directory.rulebook == 1
        or (since := first_hour(ledger, plan, now)) is None
    ):
        return None
    return next(missed_periods(ledger, plan, since, now), None)


def catch_up_opening(directory: MarketDirectory, plan: Plan, day: date | None) -> Opening:
    """The oldest of the plan's periods that no round has, or else any such hours of ``day``."""
    ledger, now = Ledger(directory.market, directory.records), directory.market.chain.now()
    if plan.simulated or directory.rulebook == 1:
        raise RefusedError("only real rounds under rulebook 2 catch up.")
    slots = first_missed(directory, plan) if day is None else uncovered(ledger, plan.whole_day(day))
    if slots is None or slots.start >= now + plan.lead_seconds:
        raise RefusedError("no hours have been missed.")
    return late_opening(directory, ledger, plan, slots)


def already_open(market: Market, plan: Plan, day: date | None = None) -> RoundState | None:
    """The round that makes opening needless: one that takes bids, or that completes the day."""
    now = market.chain.now()
    for state in reversed(_standing(market)):
        takes_bids = state.phase is Phase.OPEN and now < state.gate_closes_at
        takes_bids = takes_bids and (plan.simulated or state.gate_closes_at <= state.slots.start)
        if day is None and takes_bids:
            return state
        if day is not None and day == plan.day_of(state.slots.start):
            return state if takes_bids or not plan.period_on(day, state.slots.end) else None
    return None


def _standing(market: Market) -> list[RoundState]:
    states = map(market.round, range(1, market.round_count() + 1))
    return [state for state in states if state.phase is not Phase.VOID]
