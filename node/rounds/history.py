"""Past books, as bid advice takes them."""

from itertools import islice

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.summary import Served
from phaseledger.optimisation.advice import MOST_ROUNDS, PastRound
from phaseledger.settlement.bids import Side
from phaseledger.settlement.rulebook2.terms import Terms2, opens_late
from phaseledger.settlement.terms import CsoPrices


def past_rounds(ledger: Ledger) -> list[PastRound]:
    """The latest closed books, from old to new."""
    return [past_round(ledger, number) for number in advising_rounds(ledger)]


def advising_rounds(ledger: Ledger) -> list[int]:
    """A void round is left out: its book may be the reason why the auditors refused it.

    So is one that caught up, which had no auction.
    """
    unusable = (Phase.OPEN, Phase.VOID)
    numbers = [n for n in ledger.rounds() if ledger.market.round(n).phase not in unusable]
    held = (n for n in reversed(numbers) if not opens_late(ledger.terms(n)))
    return sorted(islice(held, MOST_ROUNDS))


def past_round(ledger: Ledger, round: int) -> PastRound:
    public = ledger.public_evidence(round)
    if isinstance(terms := public.terms, Terms2):
        low, high = (
            sum(terms.posted_micro[side]) // terms.site.slots.count
            for side in (Side.SELL, Side.BUY)
        )
        posted, volume_wh, share = CsoPrices(low, high), public.clearing.volume_wh, 1.0
        if volume_wh and public.schedules and not terms.garage:
            share = min(1.0, Served.of(public, Side.BUY).auction_wh / volume_wh)
        return PastRound(list(public.bids.values()), posted=posted, local_share=share)
    cso_trades_wh = None
    if public.schedules:
        cso_trades_wh = {m: planned.cso_wh for m, planned in public.schedule.assignments.items()}
    return PastRound(list(public.bids.values()), public.terms.cso_prices, cso_trades_wh)
