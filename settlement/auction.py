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


Curve = list[tuple[int, int]]  # (price, energy at that price), best price first


@dataclass(frozen=True)
class _Margin:
    """Where one side's fills end: the last filled price, and the first not wholly filled."""

    filled_micro: int
    filled_wh: int  # at the last filled price
    unfilled_micro: int | None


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

    demand, supply = price_curve(book, Side.BUY), price_curve(book, Side.SELL)
    volume_wh = _crossing_volume(demand, supply)
    if volume_wh == 0:
        return Clearing(None, 0, fills_wh)

    bids, asks = _margin(demand, volume_wh), _margin(supply, volume_wh)
    _fill(book, Side.BUY, bids, fills_wh)
    _fill(book, Side.SELL, asks, fills_wh)
    low = max(price for price in (asks.filled_micro, bids.unfilled_micro) if price is not None)
    high = min(price for price in (bids.filled_micro, asks.unfilled_micro) if price is not None)
    return Clearing((low + high) // 2, volume_wh, fills_wh)


def price_curve(orders: Iterable[Order], side: Side) -> Curve:
    energy_wh: defaultdict[int, int] = defaultdict(int)
    for order in orders:
        if order.side == side:
            energy_wh[order.price_micro] += order.energy_wh
    return [(price, energy_wh[price]) for price in sorted(energy_wh, reverse=side is Side.BUY)]


def _crossing_volume(demand: Curve, supply: Curve) -> int:
    """The largest min(demand at or above p, supply at or below p) over all prices p."""
    demand_wh = best_wh = 0
    supply_wh = sum(energy_wh for _, energy_wh in supply)
    affordable = list(supply)
    for price_micro, energy_wh in demand:
        demand_wh += energy_wh
        while affordable and affordable[-1][0] > price_micro:
            supply_wh -= affordable.pop()[1]
        best_wh = max(best_wh, min(demand_wh, supply_wh))
        if demand_wh >= supply_wh:
            break
    return best_wh


def _margin(curve: Curve, volume_wh: int) -> _Margin:
    level, left_wh = 0, volume_wh
    while curve[level][1] < left_wh:
        left_wh -= curve[level][1]
        level += 1
    price_micro, energy_wh = curve[level]
    if energy_wh > left_wh:
        return _Margin(price_micro, left_wh, price_micro)
    return _Margin(price_micro, left_wh, curve[level + 1][0] if level + 1 < len(curve) else None)


def _fill(book: list[Order], side: Side, margin: _Margin, fills_wh: dict[str, int]) -> None:
    """Fill the orders at better prices than the margin's in full, and those at it pro rata."""
    marginal_wh, sign = {}, side.sign
    for order in book:
        if order.side == side:
            if order.price_micro == margin.filled_micro:
                marginal_wh[order.id] = order.energy_wh
            elif sign * (order.price_micro - margin.filled_micro) > 0:
                fills_wh[order.id] = order.energy_wh
    fills_wh.update(apportion(margin.filled_wh, marginal_wh))
