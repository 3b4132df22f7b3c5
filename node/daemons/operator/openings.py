"""The terms of the next round: from the operator's plan."""

from collections.abc import Callable

from phaseledger.node.chain import Phase
from phaseledger.node.config.plan import Opening, Plan
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.state import NodeState

Openings = Callable[[int, int], Opening]  # Takes the round's number and the chain's time.


def planned(plan: Plan, ledger: Ledger, state: NodeState) -> Openings:
    """The first period that there is time to bid on, and that no real round has taken."""

    def opening(round: int, now: int) -> Opening:
        earliest = now + plan.lead_seconds
        if not plan.simulated:
            earliest = max(earliest, _taken_until(ledger))
        slots = plan.period_from(earliest)
        return plan.opening(round, slots, now, ledger.market.decimals, state.names())

    return opening


def _taken_until(ledger: Ledger) -> int:
    for number in reversed(ledger.rounds()):
        state = ledger.market.round(number)
        if state.phase is not Phase.VOID and not ledger.terms(number).simulated:
            return state.slots.end
    return 0
