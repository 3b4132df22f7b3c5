"""A table of bids: as orders for the auction alone, or with their stays for a schedule."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from phaseledger.node.formats.tables.table import (
    NO_OPTIONS,
    Column,
    ReadOptions,
    Row,
    Table,
    read_table,
)
from phaseledger.settlement.bids import Bid, Order, Phases, Side, check_deliverable
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots

AnyOrder = TypeVar("AnyOrder", bound=Order)

ORDER_COLUMNS = (
    Column("id"),
    Column("side"),
    Column("energy_kwh"),
    Column("price", aliases=("limit_price",)),
)
BID_COLUMNS = (
    *ORDER_COLUMNS,
    Column("arrival"),
    Column("departure"),
    Column("max_power_kw"),
    Column("min_power_kw", optional=True),
    Column("phases", optional=True, aliases=("phase",)),
    Column("fallback_price", optional=True),
)
_SIDES = {side.value: side for side in Side}


def read_orders(path: Path, options: ReadOptions = NO_OPTIONS) -> list[Order]:
    """The columns that the auction needs; any others are not looked at."""
    return _read_each(read_table(path, ORDER_COLUMNS, options), _order)


def read_bids(
    path: Path, options: ReadOptions = NO_OPTIONS, slots: Slots | None = None
) -> list[Bid]:
    """Whole bids. With ``slots``, each must be deliverable in them."""

    def deliverable_bid(row: Row) -> Bid:
        bid = _bid(row)
        if slots is not None:
            check_deliverable(bid, slots)
        return bid

    return _read_each(read_table(path, BID_COLUMNS, options), deliverable_bid)


def _read_each(table: Table, read: Callable[[Row], AnyOrder]) -> list[AnyOrder]:
    orders: dict[str, AnyOrder] = {}
    for row in table:
        try:
            order = read(row)
        except InputError as error:
            raise row.locate(error) from None
        if orders.setdefault(order.id, order) is not order:
            first = next(other.line for other in table if other.text("id") == order.id)
            raise row.error(
                "id",
                f"the id {order.id[:60]!r} is repeated from line {first}",
                "Give each bid its own id.",
            )
    return list(orders.values())


def _order(row: Row) -> Order:
    return Order(
        row.text("id"),
        row.choice("side", _SIDES),
        row.scaled("energy_kwh", 3),
        row.scaled("price", 6),
    )


def _bid(row: Row) -> Bid:
    order = _order(row)
    return Bid(
        order.id,
        order.side,
        order.energy_wh,
        order.price_micro,
        arrival=row.time("arrival"),
        departure=row.time("departure"),
        max_power_w=row.scaled("max_power_kw", 3),
        min_power_w=row.scaled("min_power_kw", 3) if row.has("min_power_kw") else 0,
        phases=row.choice("phases", Phases) if row.has("phases") else Phases.ANY,
        fallback_price_micro=row.scaled("fallback_price", 6) if row.has("fallback_price") else None,
    )
