"""The ``bid`` and ``cancel`` commands."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.members.bid_routes import Delivered, Route, Window, deliver
from phaseledger.node.cli.options import (
    KeyOptions,
)
from phaseledger.node.cli.output import JsonFlag, note, print_json, say
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.formats.options import zone_named
from phaseledger.node.formats.tables.times import instants, parse_time, unix_time
from phaseledger.node.reports.bid_words import bid_warnings
from phaseledger.node.reports.wording import price as shown_price
from phaseledger.settlement.bids import Bid, Phases, Side, usual_min_power_w
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import kilo

_TIME = "A time of day such as 18:00, or a date and time."

Directory = Annotated[
    Path | None,
    typer.Argument(metavar="[DIR]", help="A market directory, for --out and --direct."),
]


def bid(
    directory: Directory = None,
    *,
    side: Annotated[Side, typer.Option(case_sensitive=False, help="Charge, or give energy back.")],
    energy_kwh: Annotated[str, typer.Option(metavar="KWH", help="How much.")],
    price: Annotated[str, typer.Option(metavar="P", help="The worst that you take, per kWh.")],
    max_power_kw: Annotated[str, typer.Option(metavar="KW", help="The charger's highest power.")],
    min_power_kw: Annotated[
        str | None, typer.Option(metavar="KW", help="Its lowest, when on; by default 6 A.")
    ] = None,
    arrival: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{_TIME} By default the round's start.")
    ] = None,
    departure: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{_TIME} By default the round's end.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="By default the round's own.")
    ] = None,
    phases: Annotated[
        Phases, typer.Option(case_sensitive=False, help="Fixed, switchable or three-phase.")
    ] = Phases.ANY,
    fallback_price: Annotated[
        str | None,
        typer.Option(metavar="P", help="The worst posted price that you take; else --price."),
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="In a playground, first enrol and take test tokens.")
    ] = False,
    route: Route,
    keys: KeyOptions,
    as_json: JsonFlag = False,
) -> None:
    """Sign a bid and send it to a node, whose receipt is saved. It replaces your earlier one for
    the same --order."""
    route = route.of(directory, join)
    energy_wh = scaled_option(energy_kwh, "--energy-kwh", 3)
    price_micro = scaled_option(price, "--price", 6)
    high_w = scaled_option(max_power_kw, "--max-power-kw", 3)
    low_w = usual_min_power_w(phases, high_w)
    if min_power_kw is not None:
        low_w = scaled_option(min_power_kw, "--min-power-kw", 3)
    worst = None if fallback_price is None else scaled_option(fallback_price, "--fallback-price", 6)
    zone = zone_named(timezone) if timezone else None
    signer = keys.load()

    def make_bid(window: Window) -> Bid:
        stay = _stay(arrival, departure, window, zone or _zone_of(window))
        return Bid(
            signer.address, side, energy_wh, price_micro, *stay, high_w, low_w, phases, worst
        )

    with faults_by_flag():
        _print(deliver(route, signer, make_bid), zone, as_json)


def cancel(
    directory: Directory = None,
    *,
    route: Route,
    keys: KeyOptions,
    as_json: JsonFlag = False,
) -> None:
    """Cancel your bid before the gate closes. The receipt is saved."""
    _print(deliver(route.of(directory), keys.load(), lambda _: None), None, as_json)


def _stay(
    arrival: str | None, departure: str | None, window: Window, zone: tzinfo | None
) -> tuple[int, int]:
    """A time of day is its first in the round, and a departure the first after the arrival."""
    start, end = (window.slots.start, window.slots.end) if window.slots else (None, None)
    first = _moment(arrival, "--arrival", zone, start, start)
    return first, _moment(departure, "--departure", zone, first + 1, end)


def _moment(
    text: str | None, flag: str, zone: tzinfo | None, earliest: int | None, default: int | None
) -> int:
    clock = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", (text or "").strip())
    if text is None and default is not None:
        return default
    if text is None or (clock and earliest is None):
        raise InputError("offline, the round's day is not known", f"Give {flag} with its date.")
    try:
        if not (clock and earliest is not None):
            return unix_time(parse_time(text, lambda: None), zone)
        today = datetime.fromtimestamp(earliest, zone or UTC).date()
        hour = time(int(clock[1]), int(clock[2]))
        moments = (datetime.combine(today + timedelta(days=days), hour) for days in (0, 1))
        ahead = (m for m in moments if max(instants(m, zone), default=earliest) >= earliest)
        return unix_time(next(ahead), zone)
    except InputError as error:
        raise InputError(f"{flag}: {error.problem}", error.mend) from None


def _zone_of(window: Window) -> tzinfo | None:
    return zone_named(window.terms.timezone) if window.terms else None


@contextmanager
def faults_by_flag() -> Iterator[None]:
    """The rulebook names a bid's fields as a table's columns, and the flags have those names."""
    try:
        yield
    except InputError as error:
        if error.place.file or not error.place.column:
            raise
        flag = "--" + error.place.column.replace("_", "-")
        raise InputError(f"{flag}: {error.problem}", error.mend) from None


def _print(delivered: Delivered, zone: tzinfo | None, as_json: bool) -> None:
    message, window, warnings = delivered.message, delivered.window, []
    if isinstance(message, SignedBid) and window.slots:
        warnings = bid_warnings(message.bid, message.member, window.slots, window.terms)
    for sentence in warnings:
        note(f"warning: {sentence}")
    if as_json:
        facts = {"round": message.round, "member": message.member, "nonce": message.nonce}
        print_json({**facts, "hash": message.hash, **delivered.facts, "warnings": warnings})
        return
    if isinstance(message, SignedBid):
        own, zone = message.bid, zone or _zone_of(delivered.window) or UTC
        limit = "or less" if own.side is Side.BUY else "or more"
        say(
            f"Round {message.round}: {own.side} {kilo(own.energy_wh)} kWh at "
            f"{shown_price(own.price_micro)} {limit}, from {iso_time(own.arrival, zone)} to "
            f"{iso_time(own.departure, zone)}."
        )
    else:
        say(f"Round {message.round}: cancel the bid of {message.member}.")
    say(delivered.sentence)
