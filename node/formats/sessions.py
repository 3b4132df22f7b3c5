"""A log of charging sessions, as a charging network exports it.

A log is a record of what happened, and its owner cannot mend it. So a row that cannot be used is
counted, with its reason, where a bid would be an error.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import islice
from math import inf
from pathlib import Path
from typing import TypeVar

from phaseledger.node.formats.meters.rating import COARSEST_STEP_MWH, most_mwh
from phaseledger.node.formats.options import UnsettledError
from phaseledger.node.formats.tables.columns import locate
from phaseledger.node.formats.tables.headings import listed, plain
from phaseledger.node.formats.tables.table import (
    NO_OPTIONS,
    Column,
    ReadOptions,
    Row,
    Table,
    read_header,
    read_table,
)
from phaseledger.node.formats.tables.times import ClockChangeError, instants, is_date_alone
from phaseledger.settlement.bids import MAX_ENERGY_WH, MAX_POWER_W, Phases
from phaseledger.settlement.errors import InputError

T = TypeVar("T")

_STARTS = ("start_timestamp", "start_date_time", "connectionTime", "start_date", "started_at")
_ENDS = (
    *("stop_timestamp", "end_date_time", "stop_date_time", "disconnectTime", "end_timestamp"),
    *("stop_time", "end_date", "stop_date", "stop", "ended_at"),
)
# Each under the key by which a scenario maps it.
COLUMNS = {
    "id": Column(
        "id", True, ("session_id", "session", "transaction_id"), fallbacks=("transaction_pk",)
    ),
    "arrival": Column(
        "arrival", aliases=("start", "start_time", "start_plugin", "plug_in"), fallbacks=_STARTS
    ),
    "departure": Column(
        "departure", aliases=("end", "end_time", "end_plugout", "plug_out"), fallbacks=_ENDS
    ),
    "energy": Column(
        "energy_kwh",
        aliases=("el", "energy_delivered", "charged_energy"),
        fallbacks=("total_energy", "total", "consumption", "kWh"),
    ),
    "max_power": Column("max_power_kw", True, ("pmax",)),
    "phases": Column("phases", True),
    "charger": Column(
        "charger",
        True,
        fallbacks=("charger_id", "charge_box_id", "stationID", "cdr_location.evse_uid", "CP ID"),
    ),
    "connector": Column("connector", True, fallbacks=("connector_id", "cdr_location.connector_id")),
    "user": Column(
        "user", True, fallbacks=("user_id", "id_tag", "ocppIdTag", "cdr_token.uid", "auth_id")
    ),
}
# Energies whose unit their back end fixes: ACN-Data's, SteVe's, OCPP's own, and with OCPI's times.
_ENERGIES = {
    "kWhDelivered": "kWh",
    "stop_value - start_value": "Wh",
    "meterStop - meterStart": "Wh",
}
_OCPI_ENERGY = "total_energy"
_CREDITED = Column("credit_reference_id", True)
# The least that a charger is taken to be rated at, where only its meter's readings are known.
LEAST_RATING_W = 50_000


class Flaw(StrEnum):
    """Why a row is of no use, whatever the period."""

    NO_START = "no start"
    NO_END = "no end"
    NO_ENERGY = "no energy"
    NO_DURATION = "the end is not after the start"
    CLOCK_CHANGE = "a local time that a clock change repeats or skips"
    UNREADABLE = "a value that cannot be read"
    IMPOSSIBLE = "meter readings that fall, or rise faster than a charger could (see max_power_kw)"
    CREDITED = "a record that a credit cancels, or that credit"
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
    charger: str | None = None
    connector: str | None = None
    user: str | None = None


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
    rating_w: int = 0,
) -> Log:
    """Every row, as a session or as flawed. ``headings`` and ``units`` have the keys of COLUMNS.

    Energy from two meter readings is held against ``rating_w``, or the row's own power.
    """
    options = replace(
        options,
        columns={**options.columns, **(headings or {})},
        units={**options.units, **(units or {})},
    )
    table = _open(path, options)
    _refuse_dates_alone(table)
    credited = set()
    if _CREDITED.name in table:
        credited = {row.text(_CREDITED.name) for row in table if row.has(_CREDITED.name)}
    sessions, flawed, seen = [], [], set()
    for row in table:
        entry = _entry(row, max(rating_w, LEAST_RATING_W))
        if row.has(_CREDITED.name) or _label(row, "id") in credited:
            entry = FlawedRow(row.line, Flaw.CREDITED, entry.arrival, 0)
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


def _open(path: Path, options: ReadOptions) -> Table:
    columns = {
        key: replace(column, heading=column.entry_in(options.columns))
        for key, column in COLUMNS.items()
    }
    header, energy = read_header(path, options), columns["energy"]
    try:
        known = {
            at: (name, unit) for name, unit in _ENERGIES.items() if (at := locate(header, name))
        }
        if any(plain(heading) == "startdatetime" for heading in header):
            if at := locate(header, _OCPI_ENERGY):
                known[at] = _OCPI_ENERGY, "kWh"
            if "start_date_time" in header and (at or "kwh" in header):
                options = replace(options, timezone="UTC")  # OCPI may leave out the Z.
        if energy.heading:
            chosen = known.get(locate(header, energy.heading) or (-1, 0, -1))
        else:
            is_named = any(energy.rank_of(heading) in (0, 1) for heading in header)
            chosen = None if is_named else next(iter(known.values()), None)
    except InputError as error:
        raise error.at(str(path)) from None
    if chosen:
        columns["energy"] = replace(energy, heading=chosen[0], usual_unit=chosen[1])
    for key in ("charger", "connector", "user"):  # Doubt about a label stops no run.
        if not columns[key].heading:
            ranked = [(rank, h) for h in header if (rank := columns[key].rank_of(h)) is not None]
            if len(ranked) > len({rank for rank, _ in ranked}):
                del columns[key]
    return read_table(path, [*columns.values(), _CREDITED], options)


def _refuse_dates_alone(table: Table) -> None:
    """Read as midnights, they would move every stay without a word."""
    for column in ("arrival", "departure"):
        texts = []
        for row in islice(table, 50):
            with suppress(InputError):
                texts.append(row.time_text(column))
        # A workbook gives every date its midnight.
        in_workbook = len(texts) > 2 and all(text.endswith("T00:00:00") for text in texts)
        if texts and (in_workbook or all(map(is_date_alone, texts))):
            heading = table.columns[column].heading
            raise table.error(
                "it holds dates without a time of day",
                f'Join it with the time\'s column: columns.{column} = "{heading} + HEADING". '
                f"The header has: {listed(table.header)}.",
                table.header_line,
                column,
            )


def _label(row: Row, column: str) -> str | None:
    return row.text(column) if row.has(column) else None


def _entry(row: Row, rating_w: int) -> Session | FlawedRow:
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
    from_readings = row.table.columns["energy_kwh"].sign < 0
    if from_readings:
        energy_wh = read("energy_kwh", lambda column: round(row.decimal(column) * 1000))
    else:
        energy_wh = read("energy_kwh", lambda column: _thousandths(row, column, MAX_ENERGY_WH))
    power_w = read("max_power_kw", lambda column: _thousandths(row, column, MAX_POWER_W))
    phases = read("phases", lambda column: row.choice(column, Phases))
    if from_readings and energy_wh:
        seconds = max(0, departure - arrival) if arrival and departure else inf
        most_wh = (most_mwh(power_w or rating_w, seconds) + COARSEST_STEP_MWH) / 1000
        if not 0 < energy_wh <= min(most_wh, MAX_ENERGY_WH):
            return FlawedRow(row.line, Flaw.IMPOSSIBLE, arrival, 0)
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
        labels = (_label(row, column) for column in ("charger", "connector", "user"))
        return Session(
            name, row.line, arrival, departure, energy_wh, power_w or None, phases, *labels
        )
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
