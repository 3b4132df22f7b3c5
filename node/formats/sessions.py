"""A log of charging sessions, as a charging network exports it.

A log is a record of what happened, and its owner cannot mend it. So a row that cannot be used is
counted, with its reason, where a bid would be an error.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

from phaseledger.node.formats.options import UnsettledError
from phaseledger.node.formats.tables.table import NO_OPTIONS, Column, ReadOptions, Row, read_table
from phaseledger.node.formats.tables.times import ClockChangeError, instants
from phaseledger.settlement.bids import MAX_ENERGY_WH, MAX_POWER_W, Phases
from phaseledger.settlement.errors import InputError

T = TypeVar("T")

# Each under the key by which a scenario maps it.
COLUMNS = {
    "id": Column("id", True, ("session_id", "session", "transaction_id")),
    "arrival": Column("arrival", aliases=("start", "start_time", "start_plugin", "plug_in")),
    "departure": Column("departure", aliases=("end", "end_time", "end_plugout", "plug_out")),
    "energy": Column("energy_kwh", aliases=("el", "energy_delivered", "charged_energy")),
    "max_power": Column("max_power_kw", True, ("pmax",)),
    "phases": Column("phases", True),
}


class Flaw(StrEnum):
    """Why a row is of no use, whatever the period."""

    NO_START = "no start"
    NO_END = "no end"
    NO_ENERGY = "no energy"
    NO_DURATION = "the end is not after the start"
    CLOCK_CHANGE = "a local time that a clock change repeats or skips"
    UNREADABLE = "a value that cannot be read"
    REPEATED = "a repeat of an earlier row"


@dataclass(frozen=True, slots=True)
class Session:
    """One stay of a charging log."""

    id: str
    line: int
    arrival: int
    departure: int
    energy_wh: int
    max_power_w: int | None
    phases: Phases | None


@dataclass(frozen=True, slots=True)
class FlawedRow:
    """As much as is known of a row that cannot be used. ``error`` tells what was unreadable."""

    line: int
    flaw: Flaw
    arrival: int | None
    energy_wh: int
    error: InputError | None = None


@dataclass(frozen=True)
class Log:
    """A charging log, with the rows that could not be used."""

    path: Path
    sessions: tuple[Session, ...]
    flawed: tuple[FlawedRow, ...]


def read_sessions(
    path: Path,
    options: ReadOptions = NO_OPTIONS,
    headings: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Log:
    """Every row, as a session or as flawed. ``headings`` and ``units`` have the keys of COLUMNS."""
    columns = [
        replace(column, heading=(headings or {}).get(key), heading_unit=(units or {}).get(key))
        for key, column in COLUMNS.items()
    ]
    sessions, flawed, seen = [], [], set()
    for row in read_table(path, columns, options):
        entry = _entry(row)
        if isinstance(entry, Session):
            if (facts := (entry.id, entry.arrival, entry.departure, entry.energy_wh)) not in seen:
                seen.add(facts)
                sessions.append(entry)
                continue
            entry = FlawedRow(row.line, Flaw.REPEATED, entry.arrival, entry.energy_wh)
        flawed.append(entry)
    # When nothing can be read, the fault is in the mapping, and the first error says where.
    if not sessions and (errors := [entry.error for entry in flawed if entry.error]):
        raise errors[0]
    return Log(path, tuple(sessions), tuple(flawed))


def _entry(row: Row) -> Session | FlawedRow:
    errors: list[InputError] = []

    def read(column: str, value_of: Callable[[str], T]) -> T | None:
        try:
            return value_of(column) if row.has(column) else None
        except UnsettledError:
            raise
        except InputError as error:
            errors.append(error)
            return None

    arrival, departure = read("arrival", row.time), read("departure", row.time)
    energy_wh = read("energy_kwh", lambda column: _thousandths(row, column, MAX_ENERGY_WH))
    power_w = read("max_power_kw", lambda column: _thousandths(row, column, MAX_POWER_W))
    phases = read("phases", lambda column: row.choice(column, Phases))
    if errors and isinstance(errors[0], ClockChangeError):
        return FlawedRow(row.line, Flaw.CLOCK_CHANGE, _rough_arrival(row), energy_wh or 0)
    if errors:
        return FlawedRow(row.line, Flaw.UNREADABLE, arrival, energy_wh or 0, errors[0])
    if arrival is None or departure is None:
        flaw = Flaw.NO_START if arrival is None else Flaw.NO_END
    elif departure <= arrival:
        flaw = Flaw.NO_DURATION
    elif not energy_wh:
        flaw = Flaw.NO_ENERGY
    else:
        name = row.text("id") if row.has("id") else f"line {row.line}"
        return Session(name, row.line, arrival, departure, energy_wh, power_w or None, phases)
    return FlawedRow(row.line, flaw, arrival, energy_wh or 0)


def _thousandths(row: Row, column: str, most: int) -> int:
    """Logs often give fractions of a Wh or W, and rounding those needs no warning."""
    value = round(row.decimal(column) * 1000)
    if not 0 <= value <= most:
        raise row.error(column, f"{row.text(column)} is out of range", "Check it and its unit.")
    return value


def _rough_arrival(row: Row) -> int | None:
    """To within the hour in doubt, which is enough to tell the period that the row belongs to."""
    if not row.has("arrival"):
        return None
    moment, zone = row.moment("arrival"), row.table.zone_of("arrival")
    return min(instants(moment, zone), default=int(moment.replace(tzinfo=zone).timestamp()))
