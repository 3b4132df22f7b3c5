"""Day-ahead prices as the ENTSO-E Transparency Platform's web pages export them."""

import re
from collections import defaultdict
from datetime import datetime, tzinfo
from pathlib import Path

from phaseledger.node.formats.options import DateOrder, zone_named
from phaseledger.node.formats.site import read_price
from phaseledger.node.formats.tables import times
from phaseledger.node.formats.tables.series import Span
from phaseledger.node.formats.tables.table import Column, ReadOptions, Row, read_table
from phaseledger.settlement.errors import InputError

_ZONES = {
    "CET/CEST": "Europe/Brussels",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "UTC": "UTC",
}
# The market time unit: "01.01.2023 00:15 - 01.01.2023 00:30".
INTERVAL = Column("mtu", aliases=tuple(f"MTU ({label})" for label in _ZONES))
_COLUMNS = (
    INTERVAL,
    Column("price", aliases=("Day-ahead Price",)),
    Column("sequence", optional=True),
)


def read_entsoe_csv(path: Path, options: ReadOptions) -> dict[int, list[Span]]:
    """Prices in millionths per kWh, by auction sequence. Rows without a price are left out."""
    table = read_table(path, _COLUMNS, options)
    heading = table.columns["mtu"].heading.upper().replace("_", "/")
    named = (zone_named(zone) for label, zone in _ZONES.items() if label in heading)
    zone = next(named, options.zone)
    spans = defaultdict(list)
    latest: dict[int, int] = defaultdict(int)
    for row in table:
        sequence = _sequence(row)
        try:
            begins, ends = _interval(row)
            if not row.has("price") and not times.instants(begins, zone):
                continue  # the hour that spring skips
            start = latest[sequence] = times.unix_time(begins, zone, latest[sequence])
            end = _end(start, begins, ends, zone)
        except InputError as error:
            raise row.locate(error, "mtu") from None
        if row.has("price"):
            spans[sequence].append(Span(start, end, read_price(row, "price"), row.line))
    return spans


def _sequence(row: Row) -> int:
    number = re.search("[0-9]{1,4}", row.text("sequence")) if row.has("sequence") else None
    return int(number[0]) if number else 1


def _interval(row: Row) -> tuple[datetime, datetime]:
    halves = re.split(r"\s[-\u2013]\s", row.text("mtu"))
    if len(halves) != 2:
        raise InputError(
            f"{row.text('mtu')[:60]!r} is not an interval",
            "Write it like 01.01.2026 00:00 - 01.01.2026 01:00.",
        )
    # The platform puts the day first, whichever mark it uses.
    order = row.table.options.date_order or DateOrder.DMY
    return times.parse_time(halves[0], lambda: order), times.parse_time(halves[1], lambda: order)


def _end(start: int, begins: datetime, ends: datetime, zone: tzinfo | None) -> int:
    """At a clock change, older exports give the end by the clock that the start was read on."""
    candidates = times.instants(ends, zone)
    if ends.tzinfo is None:
        candidates.append(start + int((ends - begins.replace(tzinfo=None)).total_seconds()))
    if later := [end for end in candidates if end > start]:
        return min(later)
    raise InputError("the interval ends before it begins", "Download the file again.")
