"""Which headings of a price table are what, and what its publisher leaves unsaid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from phaseledger.node.formats.options import DateOrder, ReadOptions, zone_named
from phaseledger.node.formats.prices.choice import Choice, naming
from phaseledger.node.formats.tables.columns import Column, locate
from phaseledger.node.formats.tables.headings import CURRENCIES, listed, plain, words
from phaseledger.settlement.errors import InputError

_TIME = Column(
    "time",
    aliases=("timestamp", "datetime", "start"),
    fallbacks=(
        *("HourUTC", "TimeUTC", "HourDK", "TimeDK", "Delivery Start", "Period from", "valid_from"),
        *("Datum von", "Start date", "Start time", "Datetime UTC", "from", "Date", "Datum"),
    ),
)
_END = Column(
    "end",
    True,
    fallbacks=("Delivery End", "Period to", "valid_to", "Datum bis", "End date", "End time", "to"),
)
_PRICE = Column("price", aliases=("grid_price", "spot_price", "day_ahead_price"))
_EXPORT = Column("export_price", True)
_OTHERS = (
    Column("sequence", True),
    Column("area", True, fallbacks=("PriceArea", "Bidding zone", "MapCode", "zone", "region")),
    Column("unit", True),
)
# ENTSO-E's market time unit: "01.01.2023 00:15 - 01.01.2023 00:30".
_INTERVAL = re.compile(r"mtu(?:utc|[cew]et(?:[cew]est)?)?")
_ANY_PRICE = re.compile(r"price|preis|pris|/ ?[km]wh|^entryPerArea\.|^value_inc_vat$", re.I)


@dataclass(frozen=True)
class _Publisher:
    """Known by two headings, as patterns of their letters and digits."""

    name: str
    time: str
    price: str
    unit: str | None = None
    zone: str | None = None
    date_order: DateOrder | None = None


_PUBLISHERS = (
    _Publisher("ENTSO-E", _INTERVAL.pattern, ".*price.*", date_order=DateOrder.DMY),
    _Publisher("Nord Pool", "deliverystart.*", r"\w*price[a-z]{3}|entryperarea\w+", "per MWh"),
    _Publisher(
        "Energinet",
        "(hour|time)(utc|dk)",
        "(spot|dayahead)price...",
        "per MWh",
        "Europe/Copenhagen",
    ),
    _Publisher(
        "SMARD",
        "datumvon|startdate|datum|date",
        r"(deutschland|germany).*mwh.*|.*mwh.*(aufl.sungen|resolutions)",
        None,
        "Europe/Berlin",
    ),
    _Publisher(
        "Octopus",
        "periodfrom|validfrom",
        "agile.*|valueincvat",
        "p/kWh",
        "Europe/London",
        DateOrder.DMY,
    ),
)


@dataclass(frozen=True)
class Layout:
    """How to read one table. ``zone`` is that of its times, where its publisher fixes one."""

    columns: list[Column]
    options: ReadOptions
    zone: tzinfo | None
    has_intervals: bool
    area_in_heading: bool


def layout_of(header: Sequence[str], options: ReadOptions, choice: Choice) -> Layout:
    names = [plain(heading) for heading in header]
    publisher = next((p for p in _PUBLISHERS if _has(names, p.time) and _has(names, p.price)), None)
    if any(_TIME.rank_of(heading) == 0 for heading in header):
        publisher = None  # It has been edited, so its units may have been too.
    interval = next((h for h in header if _INTERVAL.fullmatch(plain(h))), None)
    time = _TIME.entry_in(options.columns) or interval
    for apart in ("Datum + Anfang", "Date + Start"):
        time = time or (apart if locate(header, apart) else None)
    price, export, area_in_heading = _price_headings(header, options, choice, publisher)
    unit = _PRICE.entry_in(options.units) or (publisher.unit if publisher else None)
    columns = [
        replace(_TIME, heading=time),
        _END,
        replace(_PRICE, heading=price, usual_unit=unit),
        replace(_EXPORT, heading=export, usual_unit=unit),
        *_OTHERS,
    ]
    if publisher and not options.date_order:
        options = replace(options, date_order=publisher.date_order)
    zone = zone_named(publisher.zone) if publisher and publisher.zone else None
    return Layout(columns, options, zone, time is not None and time == interval, area_in_heading)


def _has(names: Sequence[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, name) for name in names)


def _price_headings(
    header: Sequence[str], options: ReadOptions, choice: Choice, publisher: _Publisher | None
) -> tuple[str | None, str | None, bool]:
    """The import and export price's headings, and whether the area chose among them."""
    prices = [h for h in header if _ANY_PRICE.search(h) and _OTHERS[1].rank_of(h) is None]
    exports = [heading for heading in prices if "export" in plain(heading)]
    prices = [heading for heading in prices if heading not in exports]
    export = _EXPORT.entry_in(options.columns) or (exports[0] if len(exports) == 1 else None)
    if stated := _PRICE.entry_in(options.columns) or options.columns.get("import_price"):
        return stated, export, False
    in_area = naming(choice.area, prices) if choice.area else []
    named = [[heading for heading in prices if _PRICE.rank_of(heading) == rank] for rank in (0, 1)]
    prices = in_area or named[0] or named[1] or prices
    kind = f"this {publisher.name} file" if publisher else "the table"
    if choice.currency and any(map(_currency, prices)):
        wanted = _currency(choice.currency) or choice.currency.casefold()
        if not (fitting := [heading for heading in prices if _currency(heading) == wanted]):
            raise InputError(
                f"{kind} has no prices in {choice.currency}, only {listed(prices)}",
                "Correct tariffs.currency. Currencies are never converted.",
            )
        prices = fitting
    if len(prices) > 1:
        currencies = sorted(set(filter(None, map(_currency, prices))))
        if len(currencies) > 1:
            key = f'currency = "{currencies[-1].upper()}"'
        else:
            area = re.sub(r"^entryPerArea\.|\s*(Price)?\s*[(\[].*", "", prices[0])
            key = f'area = "{area[:40]}"'
        raise InputError(
            f"{kind} has several prices: {listed(prices)}",
            f'Choose one under [tariffs], as in {key}, or with columns.price = "HEADING".',
        )
    return next(iter(prices), None), export, bool(in_area)


def _currency(heading: str) -> str | None:
    found = [
        word
        for word in (w.casefold().rpartition("price")[2] for w in words(heading))
        if word in CURRENCIES
    ]
    return "eur" if "€" in heading else next(iter(found), None)
