"""A replay's log of stays."""

from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

from phaseledger.node.formats.tables.table import PER_KWH, Column, ReadOptions, Row, read_table
from phaseledger.optimisation.garage.layout import Layout
from phaseledger.settlement.errors import NOWHERE, InputError, Place

_COLUMNS = (
    Column("id", aliases=("session_id", "stay")),
    Column("bay", aliases=("bay_id",)),
    Column("arrival"),
    Column("departure"),
    Column("energy_kwh"),
    Column("driver", optional=True),
    Column("car_max_a", optional=True),
    Column("sell_kwh", optional=True),
    Column("ask", optional=True, unit=PER_KWH),
)
_MOST_WH = 2_000_000
_MOST_DAYS = 5 * 366


@dataclass(frozen=True)
class LoggedStay:
    """One row. Without a driver, each bay is taken to have one of its own."""

    id: str
    bay: str
    driver: str
    arrival: int
    departure: int
    energy_wh: int
    car_max_a: float | None = None  # What the car takes at most. The loop is not told.
    sell_wh: int = 0
    ask_micro: int = 0
    place: Place = NOWHERE


def read_log(path: Path, layout: Layout, options: ReadOptions) -> list[LoggedStay]:
    """The stays in order of arrival."""
    table = read_table(path, _COLUMNS, options)
    stays: dict[str, LoggedStay] = {}
    for row in table:
        stay = _stay(row, layout)
        if earlier := stays.get(stay.id):
            problem = f"{stay.id[:40]!r} is also on line {earlier.place.line}"
            raise row.error("id", problem, "Give each stay its own id.")
        stays[stay.id] = stay
    if not stays:
        raise table.error("the log has no stays", "Add one or more.", table.header_line)
    ordered = sorted(stays.values(), key=lambda stay: (stay.arrival, stay.departure, stay.bay))
    for one, next_one in pairwise(sorted(ordered, key=lambda stay: stay.bay)):
        if one.bay == next_one.bay and next_one.arrival < one.departure:
            raise table.error(
                f"this stay begins in {one.bay} before the one on line {one.place.line} has ended",
                "Correct a time, or give one of them another bay.",
                next_one.place.line,
                "arrival",
            )
    last = max(ordered, key=lambda stay: stay.departure)
    if last.departure - ordered[0].arrival > _MOST_DAYS * 86_400:
        problem = f"this stay ends over five years after the one on line {ordered[0].place.line}"
        raise InputError(problem, "Check their dates, or split the log.", last.place)
    return ordered


def _stay(row: Row, layout: Layout) -> LoggedStay:
    if (bay := row.text("bay")) not in layout.bay:
        close = get_close_matches(bay, layout.bay, n=1)
        mend = f"Add it to the plan's [[bays]]{f', or write {close[0]}' if close else ''}."
        raise row.error("bay", f"the plan has no bay {bay[:40]!r}", mend)
    arrival, departure = row.time("arrival"), row.time("departure")
    if departure < arrival:
        raise row.error("departure", "the stay ends before it begins", "Correct one of its times.")
    car_max_a = row.number("car_max_a") if row.has("car_max_a") else None
    if car_max_a is not None and car_max_a < 1:
        raise row.error("car_max_a", "it is below 1 A", "Give more, or leave it empty.")
    return LoggedStay(
        row.text("id"),
        bay,
        row.text("driver") if row.has("driver") else bay,
        arrival,
        departure,
        _energy_wh(row, "energy_kwh"),
        car_max_a,
        _energy_wh(row, "sell_kwh") if row.has("sell_kwh") else 0,
        row.scaled("ask", 6) if row.has("ask") else 0,
        Place(str(row.table.path), row.line),
    )


def _energy_wh(row: Row, column: str) -> int:
    if not 0 <= (energy_wh := row.scaled(column, 3)) <= _MOST_WH:
        mend = f"Give 0 to {_MOST_WH // 1000:,} kWh, and check the unit."
        raise row.error(column, f"{row.text(column)} is out of range", mend)
    return energy_wh
