"""Prices in a table or in JSON: one series of it, over one period."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

from phaseledger.node.formats.decoding import fingerprint
from phaseledger.node.formats.limits import TABLE
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.prices.choice import Choice, naming
from phaseledger.node.formats.prices.layouts import layout_of
from phaseledger.node.formats.prices.units import check_unit, read_price
from phaseledger.node.formats.tables import times
from phaseledger.node.formats.tables.headings import PER_KWH, listed, split, zone_in
from phaseledger.node.formats.tables.intervals import Interval, Timeline
from phaseledger.node.formats.tables.series import Span, means_over, warn_of_long_rows
from phaseledger.node.formats.tables.table import Row, Table, read_header, read_table
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots, iso_time

_Rows = list[Row | InputError]


def read_price_table(
    path: Path, options: ReadOptions, slots: Slots, choice: Choice
) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """Import prices, and export prices if the table has any for the period."""
    timeline = _timeline(path, options, choice, fingerprint(path, TABLE.size_bytes))
    intervals = timeline.over(slots)
    if not (choice.fill_gaps or _is_entsoes(timeline.table) or "end" in timeline.table):
        warn_of_long_rows([i for i in intervals if not i.missing_until], only_multiples=True)
    imports = _means(intervals, "price", slots, choice.fill_gaps)
    if any(interval.row.has("export_price") for interval in intervals):
        return imports, _means(intervals, "export_price", slots, choice.fill_gaps)
    return imports, None


@lru_cache(maxsize=2)  # A replay or a node asks one long file for period after period.
def _timeline(path: Path, options: ReadOptions, choice: Choice, _content: bytes) -> Timeline:
    header = read_header(path, options)
    try:
        layout = layout_of(header, options, choice)
    except InputError as error:
        raise error.at(str(path)) from None
    table = read_table(path, layout.columns, layout.options)
    rows: _Rows = list(table.rows_or_errors())
    if not layout.area_in_heading:
        rows = _of_one_area(table, rows, choice.area)
    sequence = choice.sequence_of({_sequence(r) for r in rows if isinstance(r, Row)} or {1}, path)
    rows = [row for row in rows if not isinstance(row, Row) or _sequence(row) == sequence]
    zone = zone_in(table.columns["time"].heading) or layout.zone
    ends_of = _interval if layout.has_intervals else partial(_start_and_end, _has_ends(table, rows))
    timeline = Timeline(table, rows, ends_of, zone)
    sound = [row for row in rows if isinstance(row, Row)]
    _take_unit_from_rows(table, sound)
    check_unit(table, "price", sound)
    return timeline


def _is_entsoes(table: Table) -> bool:
    return table.columns["time"].heading[:3].upper() == "MTU"


def _of_one_area(table: Table, rows: _Rows, area: str | None) -> _Rows:
    areas = sorted({row.text("area") for row in rows if isinstance(row, Row) and row.has("area")})
    if area is None:
        # A tariff may call its day and night "zones". Areas share their times.
        starts = [r.text("time") for r in rows if isinstance(r, Row) and r.has("time")]
        if len(areas) < 2 or len(set(starts)) > 0.9 * len(starts):
            return rows
    chosen = naming(area, areas) if area else []
    if len(chosen) == 1:
        return [row for row in rows if not isinstance(row, Row) or _area(row) == chosen[0]]
    if area and not areas and naming(area, table.header):
        return rows
    if not areas:
        raise table.error(
            f"no heading names the area {area!r}",
            f"Correct or leave out tariffs.area. The header has: {listed(table.header)}.",
        )
    raise table.error(
        f"it holds the prices of {listed(areas)}",
        f'Choose one under [tariffs], as in area = "{areas[0][:40]}".',
        column="area",
    )


def _area(row: Row) -> str | None:
    return row.text("area") if row.has("area") else None


def _sequence(row: Row) -> int:
    """Only ENTSO-E's: elsewhere such a column may just number the rows."""
    is_auction = row.has("sequence") and _is_entsoes(row.table)
    number = re.search("[0-9]{1,4}", row.text("sequence")) if is_auction else None
    return int(number[0]) if number else 1


def _interval(row: Row) -> tuple[datetime, datetime]:
    halves = re.split(r"\s[-\u2013]\s", row.text("time"))
    try:
        if len(halves) != 2:
            raise InputError(
                f"{row.text('time')[:60]!r} is not an interval",
                "Write it like 01.01.2026 00:00 - 01.01.2026 01:00.",
            )
        start, end = (times.parse_time(half, lambda: row.table.date_order) for half in halves)
    except InputError as error:
        raise row.locate(error, "time") from None
    return start, end


def _has_ends(table: Table, rows: _Rows) -> bool:
    """A bare date or time of day does not say when a row ends."""
    for row in rows:
        if isinstance(row, Row) and row.has("end"):
            try:
                row.moment("end")
            except InputError:
                return False
            return not times.is_date_alone(row.time_text("end"))
    return False


def _start_and_end(has_ends: bool, row: Row) -> tuple[datetime, datetime | None]:
    if not has_ends:
        return row.moment("time"), None
    # A supplier's rate that is still in force has no end.
    return row.moment("time"), row.moment("end") if row.has("end") else times.NEVER


def _take_unit_from_rows(table: Table, rows: Sequence[Row]) -> None:
    """A column of units, such as EUR/MWh, serves where the heading names none."""
    exponents = {split(row.text("unit"), PER_KWH)[1] for row in rows if row.has("unit")} - {None}
    if table.columns["price"].has_unit or not exponents:
        return
    if len(exponents) > 1:
        raise table.error("the prices are in several units", "Keep one.", column="unit")
    for name in {"price", "export_price"} & table.columns.keys():
        if not (found := table.columns[name]).has_unit:
            table.columns[name] = replace(found, exponent=next(iter(exponents)) or 0, has_unit=True)


def _means(
    intervals: Sequence[Interval], column: str, slots: Slots, fill_gaps: bool
) -> tuple[int, ...]:
    spans: list[Span] = []
    for interval in intervals:
        row, until = interval.row, interval.missing_until or interval.end
        if row.has(column):
            end = until if fill_gaps else interval.end
            spans.append(Span(interval.start, end, read_price(row, column), row.line))
            gap = end, until
        elif fill_gaps and spans:
            spans[-1], gap = replace(spans[-1], end=until), (until, until)
        else:
            gap = interval.start, until
        is_given = any(
            i.start <= gap[0] < i.end and i.row.has(column) for i in intervals if gap[0] < gap[1]
        )
        if max(gap[0], slots.start) < min(gap[1], slots.end) and not is_given:
            raise row.error(
                column,
                f"there is no value from {iso_time(gap[0])} to {iso_time(gap[1])}",
                "Use a file that has it. If a price holds until the next, put fill_gaps = true "
                "under [tariffs].",
            )
    return means_over(spans, slots, intervals[0].row.table.path)
