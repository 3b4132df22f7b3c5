"""The uniform-price double auction."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.units import apportion


@dataclass(frozen=True)
class Clearing:
    """The price (None if nothing trades), the volume, and every order's fill by its id."""

    price_micro: int | None
    volume_wh: int
    fills_wh: dict[str, int]


@dataclass(frozen=True, slots=True)
class _Level:
    price_micro: int
    energy_wh: int
    orders: list[Order]


def clear_auction(orders: Iterable[Order]) -> Clearing:
    """Trade the largest possible volume at one price; the order of ``orders`` never matters.

    The price is the midpoint, rounded down, of
    [max(highest filled ask, highest unfilled bid), min(lowest filled bid, lowest unfilled ask)],
    where a part-filled order counts as both filled and unfilled.
    """
    book = list(orders)
    fills_wh = {order.id: 0 for order in book}
    if len(fills_wh) != len(book):
        [(repeated, _)] = Counter(order.id for order in book).most_common(1)
        raise InputError(
            f"the id {repeated!r} is repeated", "Give each order its own.", Place(column="id")
        )

    bids, asks = _levels(book, Side.BUY), _levels(book, Side.SELL)
    volume_wh = _crossing_volume(bids, asks)
    if volume_wh == 0:
        return Clearing(None, 0, fills_wh)

    filled_bid, unfilled_bid = _fill(bids, volume_wh, fills_wh)
    filled_ask, unfilled_ask = _fill(asks, volume_wh, fills_wh)
    low = filled_ask if unfilled_bid is None else max(filled_ask, unfilled_bid)
    high = filled_bid if unfilled_ask is None else min(filled_bid, unfilled_ask)
    return Clearing((low + high) // 2, volume_wh, fills_wh)


def price_curve(orders: Iterable[Order], side: Side) -> list[tuple[int, int]]:
    """One side's (price, energy at that price), best price first."""
    return [(level.price_micro, level.energy_wh) for level in _levels(orders, side)]


def _levels(book: Iterable[Order], side: Side) -> list[_Level]:
    by_price: defaultdict[int, list[Order]] = defaultdict(list)
    for order in book:
        if order.side == side:
            by_price[order.price_micro].append(order)
    return [
        _Level(price, sum([order.energy_wh for order in by_price[price]]), by_price[price])
        for price in sorted(by_price, reverse=side is Side.BUY)
    ]


def _crossing_volume(bids: list[_Level], asks: list[_Level]) -> int:
    """The largest min(demand at or above p, supply at or below p) over all prices p."""
    demand_wh = best_wh = 0
    supply_wh = sum(level.energy_wh for level in asks)
    affordable = len(asks)
    for level in bids:
        demand_wh += level.energy_wh
        while affordable and asks[affordable - 1].price_micro > level.price_micro:
            affordable -= 1
            supply_wh -= asks[affordable].energy_wh
        best_wh = max(best_wh, min(demand_wh, supply_wh))
        if demand_wh >= supply_wh:
            break
    return best_wh


def _fill(levels: list[_Level], volume_wh: int, fills_wh: dict[str, int]) -> tuple[int, int | None]:
    """Fill one side by price priority. Return its last filled and first unfilled price."""
    left_wh, last_filled = volume_wh, levels[0].price_micro
    for level in levels:
        if left_wh == 0:
            return last_filled, level.price_micro
        if level.energy_wh > left_wh:
            fills_wh.update(apportion(left_wh, {o.id: o.energy_wh for o in level.orders}))
            return level.price_micro, level.price_micro
        for order in level.orders:
            fills_wh[order.id] = order.energy_wh
        left_wh -= level.energy_wh
        last_filled = level.price_micro
    return last_filled, None
