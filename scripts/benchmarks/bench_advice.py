"""Bid advice: its speed beside clearing each candidate bid anew, and a back-test of its chances.

Speed is one member's advice from 30 past books. The baseline runs the auction once for each past
book and each of 100 limit prices.

In the back-test a simulated population bids by the advice. Each day is held out from the advice
for it, and the first 10 days only build history. The chances of a full, part and no fill are each
sorted into fifths of the scale, and a band's error is its mean chance less how often that fill
came. All bids of a day share one price, so it takes many days; a small population keeps them quick.
Bands of under 100 bids are left out and counted.
"""

from functools import partial

from harness import Case

from phaseledger.node.simulation.days import calibration, simulate_days
from phaseledger.node.simulation.population import generate_day
from phaseledger.optimisation.advice import FEW_ROUNDS, MOST_ROUNDS, PastRound, advise
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement import Order, Side, Slots, clear_auction


def _books(scale):
    slots = Slots(0, 900, 96)
    return [generate_day(day, 150 * scale, 120 * scale, slots).bids for day in range(MOST_ROUNDS)]


def ours(scale, watch):
    history = [PastRound(book) for book in _books(scale)]
    with watch():
        advice = advise(Side.BUY, 10_000, 220_000, history)
    return {"gain at the valuation": f"{advice.at_valuation.gain:.3f}"}


def clearing_anew(scale, watch):
    books, gains = _books(scale), {}
    with watch():
        for price in range(121_000, 221_000, 1000):
            results = [clear_auction([*b, Order("me", Side.BUY, 10_000, price)]) for b in books]
            gains[price] = sum(r.fills_wh["me"] * (220_000 - r.price_micro) for r in results)
    return {"gain at the valuation": f"{gains[220_000] / len(books) / 1e9:.3f}"}


def back_test(watch):
    with watch():
        days = simulate_days(FEW_ROUNDS + 200, 921, 25, 20, Effort(work=150), -10_000)
        bands = calibration(list(days)[FEW_ROUNDS:])
    counted = [band for band in bands if band.count >= 100]
    worst = max(abs(band.forecast - band.happened) for band in counted)
    return {
        "worst band's error": f"{100 * worst:.1f} points",
        "bands": len(counted),
        "bands left out": len(bands) - len(counted),
    }


CASES = [
    *(
        Case(f"One advice, 30 books of {270 * scale:,}", contender, partial(run, scale))
        for scale in (1, 10)
        for contender, run in (("Phaseledger", ours), ("Clearing anew", clearing_anew))
    ),
    Case("Back-test, 200 held-out days of 45 bidders", "Phaseledger", back_test),
]
