"""What one more order would have got in a past auction, at many limit prices at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phaseledger.settlement.bids import Order, Side

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class _Curve:
    """One side from its best order on: prices, and the energy up to and including each."""

    prices: Floats
    totals_wh: Floats

    def before(self, count: NDArray[np.intp]) -> Floats:
        return np.asarray(np.append(0, self.totals_wh)[count])

    def margins(self, volume_wh: float, nobody: float) -> tuple[float, float]:
        """The last filled and the first unfilled price. ``nobody`` is the price past the end."""
        prices = np.append(self.prices, nobody)
        filled = prices[self.totals_wh.searchsorted(volume_wh)] if volume_wh > 0 else -nobody
        return filled, prices[self.totals_wh.searchsorted(volume_wh, side="right")]


class Book:
    """A closed book. A seller is replayed as a buyer in the book with all prices negated."""

    def __init__(self, orders: Sequence[Order]) -> None:
        self._sides = {}
        for side in Side:
            ranked = sorted(
                (order for order in orders if order.side is side),
                key=lambda order: -order.side.sign * order.price_micro,
            )
            self._sides[side] = (
                np.array([order.price_micro for order in ranked], dtype=float),
                np.array([order.energy_wh for order in ranked], dtype=float).cumsum(),
                {order.id: (rank, order.energy_wh) for rank, order in enumerate(ranked)},
            )

    def replay(
        self, side: Side, energy_wh: int, limits_micro: NDArray[np.int64], without: str | None
    ) -> tuple[Floats, Floats]:
        """The order's fill and the clearing price (NaN if none) at each limit price.

        With a the energy ranked ahead, b = a + its own price level, and o what the other side
        offers at its price, the fill is whole if b <= o, nothing if o <= a, and else pro rata.
        """
        other = Side.SELL if side is Side.BUY else Side.BUY
        rivals, offers = (self._curve(each, side.sign, without) for each in (side, other))
        limits = side.sign * limits_micro.astype(float)
        ahead_wh = rivals.before((-rivals.prices).searchsorted(-limits))
        through_wh = rivals.before((-rivals.prices).searchsorted(-limits, side="right")) + energy_wh
        offered_wh = offers.before(offers.prices.searchsorted(limits, side="right"))
        share = np.clip((offered_wh - ahead_wh) / (through_wh - ahead_wh), 0, 1)

        low, high = _price_range(rivals, offers, energy_wh)
        price = np.where(share == 1, (low + np.minimum(high, limits)) / 2, limits)
        low, high = _price_range(rivals, offers, 0)
        price = np.where(share == 0, (np.maximum(low, limits) + high) / 2, price)
        return energy_wh * share, np.floor(side.sign * price)

    def _curve(self, side: Side, sign: int, without: str | None) -> _Curve:
        prices, totals_wh, places = self._sides[side]
        if without is not None and without in places:
            rank, energy_wh = places[without]
            totals_wh = totals_wh.copy()
            totals_wh[rank:] -= energy_wh
        return _Curve(sign * prices, totals_wh)


def _price_range(bids: _Curve, asks: _Curve, first_wh: int) -> tuple[float, float]:
    """The ends of the auction's price range if ``first_wh`` is bought ahead of all bids."""
    supply_wh = asks.before(asks.prices.searchsorted(np.append(np.inf, bids.prices), side="right"))
    volume_wh = np.minimum(np.append(0, bids.totals_wh) + first_wh, supply_wh).max()
    if volume_wh == 0:
        return np.nan, np.nan
    filled_bid, unfilled_bid = bids.margins(volume_wh - first_wh, nobody=-np.inf)
    filled_ask, unfilled_ask = asks.margins(volume_wh, nobody=np.inf)
    return max(filled_ask, unfilled_bid), min(filled_bid, unfilled_ask)
