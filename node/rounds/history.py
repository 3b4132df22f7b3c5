"""Past books, as bid advice takes them."""

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.optimisation.advice import MOST_ROUNDS, PastRound


def past_rounds(ledger: Ledger) -> list[PastRound]:
    """The latest closed books, from old to new."""
    return [past_round(ledger, number) for number in advising_rounds(ledger)]


def advising_rounds(ledger: Ledger) -> list[int]:
    """A void round is left out: its book may be the reason why the auditors refused it."""
    unusable = (Phase.OPEN, Phase.VOID)
    numbers = [n for n in ledger.rounds() if ledger.market.round(n).phase not in unusable]
    return numbers[-MOST_ROUNDS:]


def past_round(ledger: Ledger, round: int) -> PastRound:
    public = ledger.public_evidence(round)
    cso_trades_wh = None
    if public.schedules:
        cso_trades_wh = {m: planned.cso_wh for m, planned in public.schedule.assignments.items()}
    return PastRound(list(public.bids.values()), public.terms.cso_prices, cso_trades_wh)
