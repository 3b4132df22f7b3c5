"""The ``auction`` command: clear a table of bids."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.output import (
    JsonFlag,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.formats.bids import read_orders
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.node.reports.wording import price as shown_price
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.units import kilo

_MOST_ROWS_SHOWN = 40


@reads_tables
def auction(
    bids: Annotated[
        Path, typer.Argument(metavar="BIDS.csv", help="Columns: id, side, energy_kwh, price.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILLS.csv", help="Write every order's fill here.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Clear a table of bids at one price, with the largest possible volume."""
    if out is not None:
        refuse_existing(out)
    orders = read_orders(bids, reading)
    clearing = clear_auction(orders)
    if out is not None:
        write_csv(out, ("id", "side", "energy_kwh", "price", "filled_kwh"), _rows(orders, clearing))
    if as_json:
        print_json(
            {
                "price": None
                if clearing.price_micro is None
                else shown_price(clearing.price_micro),
                "volume_kwh": kilo(clearing.volume_wh),
                "fills": {name: str(kilo(wh)) for name, wh in clearing.fills_wh.items()},
            }
        )
    else:
        _print_result(orders, clearing)


def _print_result(orders: Sequence[Order], clearing: Clearing) -> None:
    buyers, sellers = ([order for order in orders if order.side is side] for side in Side)
    if clearing.price_micro is None:
        price = f"none: {_why_no_trade(buyers, sellers)}"
    else:
        price = f"{shown_price(clearing.price_micro):f} per kWh"
    print_facts(
        [
            ("Price", price),
            ("Volume", f"{kilo(clearing.volume_wh)} kWh"),
            ("Buyers", _side_summary(buyers, clearing)),
            ("Sellers", _side_summary(sellers, clearing)),
        ]
    )
    say()
    if len(orders) > _MOST_ROWS_SHOWN:
        say("Each order's fill is in --json, or in --out FILLS.csv.")
    elif orders:
        header = ("Id", "Side", "Energy kWh", "Limit price", "Filled kWh")
        print_table(header, _rows(orders, clearing), text_columns=2)


def _why_no_trade(buyers: Sequence[Order], sellers: Sequence[Order]) -> str:
    if not (buyers and sellers):
        return f"there are no {'sellers' if buyers else 'buyers' if sellers else 'bids'}"
    highest_bid = shown_price(max(order.price_micro for order in buyers))
    lowest_ask = shown_price(min(order.price_micro for order in sellers))
    return f"the highest bid, {highest_bid:f}, is below the lowest ask, {lowest_ask:f}"


def _side_summary(orders: Sequence[Order], clearing: Clearing) -> str:
    whole = sum(clearing.fills_wh[order.id] == order.energy_wh for order in orders)
    unfilled = sum(clearing.fills_wh[order.id] == 0 for order in orders)
    return (
        f"{len(orders)} with {kilo(sum(order.energy_wh for order in orders))} kWh: "
        f"{whole} filled, {len(orders) - whole - unfilled} in part, {unfilled} not at all"
    )


def _rows(orders: Sequence[Order], clearing: Clearing) -> Iterator[tuple[object, ...]]:
    for order in orders:
        filled_kwh = kilo(clearing.fills_wh[order.id])
        yield (
            order.id,
            order.side,
            kilo(order.energy_wh),
            shown_price(order.price_micro),
            filled_kwh,
        )
