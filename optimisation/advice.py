"""Bid advice: the limit price with the best expected gain, judged on past rounds.

After Lai, Huang, Chen, Zobaa and Lai, equations (1) to (3). Each candidate bid is replayed in each
past book under our auction's rules. docs/models/advice.md has the method.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.replay import Book
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Bid, Order, Side
from phaseledger.settlement.terms import CsoPrices
from phaseledger.settlement.units import MICRO

Floats = NDArray[np.float64]

MOST_ROUNDS = 30
FEW_ROUNDS = 10
_TICK_MICRO = 1000
_MOST_TICKS = 1500
_CURVE_POINTS = 120
_TAIL_WIDTHS = 20


@dataclass(frozen=True)
class PastRound:
    """A closed book, and if they are known the CSO's prices and the Wh it traded with each id.

    Under rulebook 2 it has the mean ``posted`` prices, at which anyone may trade and between which
    the clearing price is held, and the ``local_share`` of its fills that met in the same slots.
    """

    orders: Sequence[Order]
    cso_prices: CsoPrices | None = None
    cso_trades_wh: Mapping[str, int] | None = None
    posted: CsoPrices | None = None
    local_share: float = 1.0

    @cached_property
    def clearing(self) -> Clearing:
        return clear_auction(self.orders)

    @cached_property
    def book(self) -> Book:
        return Book(self.orders)

    @cached_property
    def remainders_wh(self) -> dict[Side, tuple[int, int]]:
        """For each side, what the CSO took of remainders, and what was on offer at its price."""
        totals = dict.fromkeys(Side, (0, 0))
        if self.posted is not None:  # Whoever accepts the posted price is served.
            return {side: (wh, wh) for side in Side for wh in [max(1, self.clearing.volume_wh)]}
        if self.cso_prices is None or self.cso_trades_wh is None:
            return totals
        for order in self.orders:
            price_micro = self.cso_prices.price_for(order.side, self.clearing.price_micro)
            within_limit = order.side.sign * (order.price_micro - price_micro) >= 0
            taken_wh = self.cso_trades_wh.get(order.id, 0)
            if taken_wh or (order.accepts(price_micro) if isinstance(order, Bid) else within_limit):
                left_wh = order.energy_wh - self.clearing.fills_wh[order.id]
                taken, offered = totals[order.side]
                totals[order.side] = (taken + taken_wh, offered + left_wh)
        return totals


@dataclass(frozen=True)
class Prospect:
    """What one limit price can expect. The gain is against the valuation, in units of currency."""

    price_micro: int
    gain: float
    chance_full: float
    chance_part: float
    chance_none: float
    fill_wh: float


@dataclass(frozen=True)
class Advice:
    """The limit price to bid. The fallback price to go with it is always the valuation.

    With no history there are no prospects and no curve. ``cso_share`` is the part of remainders on
    this side that the CSO took when its price was accepted. ``notes`` are sentences for the member.
    """

    price_micro: int
    rounds: int
    best: Prospect | None
    at_valuation: Prospect | None
    curve: tuple[Prospect, ...]
    cso_share: float | None
    notes: tuple[str, ...]


def advise(
    side: Side,
    energy_wh: int,
    valuation_micro: int,
    history: Sequence[PastRound],
    member: str | None = None,
    cso_share: float | None = None,
) -> Advice:
    """The best bid for a member to whom a kWh is worth, or costs, ``valuation_micro``.

    ``history`` runs from old to new, and its last 30 rounds count. The new bid takes the place of
    ``member``'s own in each. A buyer is never told to bid above the valuation, nor a seller below.
    ``cso_share`` overrides what the history shows.
    """
    order = Order(member or "", side, energy_wh, valuation_micro)
    rounds = history[-MOST_ROUNDS:]
    if not rounds:
        return Advice(valuation_micro, 0, None, None, (), None, _notes(rounds, None))
    taken_wh, offered_wh = np.sum([past.remainders_wh[side] for past in rounds], axis=0)
    if cso_share is None and offered_wh:
        cso_share = min(1.0, float(taken_wh / offered_wh))

    prices, table = _expectations(order, rounds, cso_share or 0.0, member)
    # Of bids that gain alike, the one nearest the valuation risks least.
    allowed = np.flatnonzero(side.sign * (valuation_micro - prices) >= 0)[:: -side.sign]
    gains = table[0, allowed]
    best = int(allowed[np.argmax(gains >= gains.max() - 1e-9)])
    stride = -(-len(prices) // _CURVE_POINTS)
    shown = sorted({*range(0, len(prices), stride), best, int(allowed[0])})
    columns = zip(shown, table[:, shown].T.tolist(), strict=True)
    curve = {index: Prospect(int(prices[index]), *column) for index, column in columns}
    return Advice(
        curve[best].price_micro,
        len(rounds),
        curve[best],
        curve[int(allowed[0])],
        tuple(curve.values()),
        cso_share,
        (*_notes(rounds, cso_share), *_posted_notes(order, rounds[-1])),
    )


def _expectations(
    order: Order, rounds: Sequence[PastRound], cso_share: float, member: str | None
) -> tuple[NDArray[np.int64], Floats]:
    """Limit prices, and for each the fields of a ``Prospect`` after the price.

    Taken as they are, past rounds would advise a bid that just wins in all of them and loses on the
    first dearer day. So each also stands for itself with all prices shifted, by Student's t.
    """
    levels = [level for past in rounds if (level := _price_level(past)) is not None]
    levels = levels or [order.price_micro]
    mean = fmean(levels)
    # A first guess of a tenth of the price stands in for the spread that few rounds cannot show.
    squares = sum((level - mean) ** 2 for level in levels) + max(abs(mean) / 10, 5000) ** 2
    width = squares**0.5 / len(levels)
    low, high = min(*levels, order.price_micro), max(*levels, order.price_micro)
    margin = max(4 * width, (high - low) / 5)
    span = high - low + 2 * (margin + _TAIL_WIDTHS * width)
    tick = _TICK_MICRO * int(span / _TICK_MICRO / _MOST_TICKS + 1)
    reach = int(_TAIL_WIDTHS * width / tick) + 1
    ticks = np.arange((low - margin) // tick - reach - 1, (high + margin) // tick + reach + 2)
    prices = ticks.astype(np.int64) * tick

    table = np.mean([_outcomes(order, past, prices, cso_share, member) for past in rounds], axis=0)
    shifts = np.arange(-reach, reach + 1) * tick
    weights = (1 + (shifts / width) ** 2 / 3) ** -2.0
    weights /= weights.sum()
    smooth = np.array([np.convolve(row, weights, mode="valid") for row in table])
    # A shifted round also clears at a shifted price.
    dearer = np.convolve(table[-1], weights * shifts, mode="valid")
    smooth[0] -= order.side.sign * dearer / (1000 * MICRO)
    smooth[1:4] = smooth[1:4].clip(0, 1)
    return prices[reach:-reach], smooth[:-1]


def _outcomes(
    order: Order, past: PastRound, prices: NDArray[np.int64], cso_share: float, member: str | None
) -> Floats:
    """gain = fill x (valuation - price) + share x remainder x max(0, valuation - CSO's price)

    The last two rows are the fill, and the part of it whose price follows the auction's.
    """
    side, valuation_micro = order.side, order.price_micro
    fill_wh, clearing_micro = past.book.replay(side, order.energy_wh, prices, member)
    traded_wh, paid_micro = fill_wh * past.local_share, clearing_micro
    if (posted := past.posted) is not None:
        paid_micro = np.clip(clearing_micro, posted.buys_at_micro, posted.sells_at_micro)
    gain = traded_wh * side.sign * np.nan_to_num(valuation_micro - paid_micro)
    if posted is not None:
        surplus = max(0, side.sign * (valuation_micro - posted.price_for(side, None)))
        gain += cso_share * (order.energy_wh - traded_wh) * surplus
    elif (cso := past.cso_prices) is not None and cso_share:
        cso_micro = np.full(len(prices), float(cso.price_for(side, None)))
        if cso.margin_micro is not None:
            follows = clearing_micro + side.sign * cso.margin_micro
            cso_micro = np.where(np.isnan(follows), cso_micro, follows)
        surplus_micro = np.maximum(0, side.sign * (valuation_micro - cso_micro))
        gain += cso_share * (order.energy_wh - fill_wh) * surplus_micro
    full, none = fill_wh >= order.energy_wh, fill_wh <= 0
    return np.array(
        [
            gain / (1000 * MICRO),
            full,
            ~(full | none),
            none,
            fill_wh,
            traded_wh * (paid_micro == clearing_micro),
        ]
    )


def _price_level(past: PastRound) -> int | None:
    """The clearing price, or where nothing traded the middle of the best bid and ask."""
    if past.clearing.price_micro is not None:
        return past.clearing.price_micro
    bids, asks = ([o.price_micro for o in past.orders if o.side is side] for side in Side)
    best = [pick(prices) for pick, prices in ((max, bids), (min, asks)) if prices]
    return sum(best) // len(best) if best else None


def _posted_notes(order: Order, last: PastRound) -> tuple[str, ...]:
    if last.posted is None:
        return ()
    posted_micro = last.posted.price_for(order.side, None)
    posted = f"the posted price, lately {posted_micro / MICRO:.3f} on average"
    if order.side.sign * (order.price_micro - posted_micro) >= 0:
        return (f"What no member trades with you goes at {posted}. A bid never does worse.",)
    return (f"Your valuation refuses {posted}. So you may get less than you ask for, or nothing.",)


def _notes(rounds: Sequence[PastRound], cso_share: float | None) -> tuple[str, ...]:
    if not rounds:
        return (
            "There is no past round, so the chances are unknown. Bid your valuation: everyone "
            "trades at one price, and it is never worse for you than your bid.",
        )
    notes = []
    if (count := len(rounds)) < FEW_ROUNDS:
        basis = "is only 1 past round" if count == 1 else f"are only {count} past rounds"
        notes.append(f"There {basis}, so the chances are rough. Bidding your valuation is safe.")
    if all(past.clearing.price_micro is None for past in rounds):
        notes.append("Nothing traded in any past auction.")
    if cso_share is None:
        notes.append("How much the CSO takes of remainders is not known, so none is counted on.")
    return tuple(notes)
