"""The terms of the next round: from the operator's plan."""

from collections.abc import Callable

from phaseledger.node.chain import Phase
from phaseledger.node.config.plan import Opening, Plan
from phaseledger.node.rounds.catching_up import first_hour, late_opening, missed_periods
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.bids import MAX_TIME

Openings = Callable[[int, int], Opening]  # Takes the round's number and the chain's time.


def planned(plan: Plan, ledger: Ledger, directory: MarketDirectory) -> Openings:
    """The first period that there is time to bid on, and that no real round has taken."""

    def opening(round: int, now: int) -> Opening:
        earliest = now + plan.lead_seconds
        if not plan.simulated:
            earliest = max(earliest, _taken_until(ledger))
        slots = plan.period_from(earliest)
        decimals, names = ledger.market.decimals, directory.state.names()
        return plan.opening(round, slots, now, decimals, names, directory.rulebook)

    return opening


class CatchUp:
    """Finds the plan's periods that were missed. It never looks twice at those that were not."""

    def __init__(self, plan: Plan, ledger: Ledger, directory: MarketDirectory) -> None:
        self._plan, self._ledger, self._directory = plan, ledger, directory
        self._since: int | None = None

    def next_opening(self) -> Opening | None:
        plan, ledger, now = self._plan, self._ledger, self._ledger.market.chain.now()
        if plan.simulated or self._directory.rulebook == 1:
            return None
        if (since := self._since or first_hour(ledger, plan, now)) is None:
            return None
        slots = next(missed_periods(ledger, plan, since, now), None)
        self._since = slots.start if slots else max(since, now - plan.document.period.every)
        return late_opening(self._directory, ledger, plan, slots) if slots else None


def _taken_until(ledger: Ledger) -> int:
    """A round that catches up comes after later periods, so the newest need not end last."""
    for number in reversed(ledger.rounds()):
        state = ledger.market.round(number)
        if state.phase is not Phase.VOID and not ledger.terms(number).simulated:
            later = map(ledger.market.round, ledger.rounds_within(state.slots.end, MAX_TIME))
            standing = [each for each in later if each.phase is not Phase.VOID]
            real = [each for each in standing if not ledger.terms(each.round).simulated]
            return max(each.slots.end for each in (state, *real))
    return 0
