"""The three tables of phase balancing: the network's currents, customers, and their currents."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from phaseledger.node.formats.options import warn
from phaseledger.node.formats.tables.series import rising_times
from phaseledger.node.formats.tables.table import NO_OPTIONS, Column, ReadOptions, Row, read_table
from phaseledger.settlement.balancing.currents import (
    MAX_CURRENT_MA,
    Currents,
    Period,
    Series,
    currents_of,
    net_ma,
)
from phaseledger.settlement.balancing.customers import Battery, Converter, Customer, Kind
from phaseledger.settlement.balancing.limits import rating_fault
from phaseledger.settlement.bids import MAX_ENERGY_WH, Phases
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO, scaled

if TYPE_CHECKING:
    from phaseledger.optimisation.feeder.circuit import Feeder

LONE_INTERVAL_SECONDS = 900

CURRENT_NAMES = ("ip_a", "ip_b", "ip_c", "iq_a", "iq_b", "iq_c")
NETWORK_COLUMNS = [Column("time"), *map(Column, CURRENT_NAMES)]
_CURRENTS = [Column("id"), *NETWORK_COLUMNS]
_BATTERY_NAMES = ("capacity_kwh", "stored_kwh", "reserve_kwh", "efficiency")
_CUSTOMERS = [
    *map(Column, ("id", "kind", "phases", "rating_a", "dedication", "position")),
    *(Column(name, optional=True) for name in (*_BATTERY_NAMES, "consent")),
]
_PHASES = [phases for phases in Phases if phases is not Phases.ANY]
_YES_OR_NO = {"yes": True, "no": False, "true": True, "false": False, "1": True, "0": False}


def read_network(path: Path, options: ReadOptions = NO_OPTIONS) -> tuple[Period, Series]:
    """The substation's currents, customers included."""
    table = read_table(path, NETWORK_COLUMNS, options)
    rows = list(table)
    return _period(path, rising_times(rows)), tuple(map(row_currents, rows))


def read_period(path: Path, options: ReadOptions = NO_OPTIONS) -> Period:
    """The intervals of a table of customers' currents."""
    latest: dict[str, int] = {}
    starts = set()
    for row in read_table(path, _CURRENTS, options):
        latest[row.text("id")] = start = row.time("time", after=latest.get(row.text("id"), 0))
        starts.add(start)
    return _period(path, sorted(starts))


def read_customers(path: Path, options: ReadOptions = NO_OPTIONS) -> tuple[Customer, ...]:
    table = read_table(path, _CUSTOMERS, options)
    customers: dict[str, Customer] = {}
    for row in table:
        if (name := row.text("id")) in customers:
            raise row.error("id", f"{name[:40]!r} is repeated", "Give each customer its own id.")
        try:
            customers[name] = Customer(name, _converter(row), _within(row, "position", 6, 0, MICRO))
        except InputError as error:
            raise row.locate(error) from None
    if not customers:
        raise table.error("the table has no customers", "Add a row for each.", table.header_line)
    return tuple(customers.values())


def read_buses(
    path: Path, feeder: "Feeder", options: ReadOptions = NO_OPTIONS, required: bool = True
) -> dict[str, str]:
    """Where on a feeder each customer is connected, from the customers' table."""
    buses = {}
    columns = [Column("id"), Column("phases"), Column("bus", optional=not required)]
    for row in read_table(path, columns, options):
        if not (required or row.has("bus")):
            continue
        buses[row.text("id")] = bus = feeder.script.bus_named(row.text("bus"))
        try:
            for phase in row.choice("phases", _PHASES):
                feeder.layout.find(bus, phase)
        except InputError as error:
            raise row.locate(error, "bus") from None
    return buses


def read_currents(
    path: Path, customers: Sequence[Customer], period: Period, options: ReadOptions = NO_OPTIONS
) -> dict[str, Series]:
    """Each customer's own currents: exactly one row for each interval of the period."""
    table = read_table(path, _CURRENTS, options)
    converters = {customer.id: customer.converter for customer in customers}
    found: dict[str, dict[int, Currents]] = {name: {} for name in converters}
    latest = dict.fromkeys(converters, 0)
    lines = dict.fromkeys(converters, table.header_line)
    starts = set(period.edges[:-1])
    for row in table:
        if (name := row.text("id")) not in converters:
            raise row.error(
                "id", f"{name[:40]!r} is no customer", "Add it to the customers' table."
            )
        latest[name] = start = row.time("time", after=latest[name])
        if start not in starts:
            raise row.error(
                "time",
                f"no interval of the network starts at {iso_time(start)}",
                f"Use the network's times, {iso_time(min(starts))} to {iso_time(max(starts))}.",
            )
        if start in found[name]:
            raise row.error("time", f"{name} has a second row for this time", "Keep one.")
        found[name][start] = _own_currents(row, name, converters[name])
        if start == period.edges[len(found[name]) - 1]:
            lines[name] = row.line  # A missing row is named by the last line that was in step.
    for name, rows in found.items():
        if missing := starts - rows.keys():
            raise table.error(
                f"{name} has no row for {iso_time(min(missing))} after this line",
                "Give each customer a row for each of the network's times, with zeros when off.",
                lines[name],
                "time",
            )
        _warn_of_signs(path, name, converters[name], list(rows.values()))
    return {name: tuple(rows[start] for start in sorted(rows)) for name, rows in found.items()}


def _period(path: Path, starts: Sequence[int]) -> Period:
    if not starts:
        raise InputError("the table has no rows", "Add one for each interval.", Place(str(path)))
    if len(starts) == 1:
        warn(Place(str(path)), f"a lone interval counts as {LONE_INTERVAL_SECONDS // 60} minutes.")
        return Period((starts[0], starts[0] + LONE_INTERVAL_SECONDS))
    return Period((*starts, 2 * starts[-1] - starts[-2]))


def _converter(row: Row) -> Converter:
    return Converter(
        row.choice("kind", Kind),
        row.choice("phases", _PHASES),
        _within(row, "rating_a", 3, 1, MAX_CURRENT_MA),
        _within(row, "dedication", 6, 0, MICRO),
        _battery(row),
    )


def _battery(row: Row) -> Battery | None:
    consent = row.has("consent") and _YES_OR_NO[row.choice("consent", list(_YES_OR_NO))]
    if not consent and not any(map(row.has, _BATTERY_NAMES)):
        return None
    if not (row.has("capacity_kwh") and row.has("stored_kwh")):
        raise row.error(
            "stored_kwh" if row.has("capacity_kwh") else "capacity_kwh",
            "a battery's energy cannot be tracked without this value",
            "Give capacity_kwh and stored_kwh, or leave out consent and all the battery's data.",
        )
    capacity_wh = _within(row, "capacity_kwh", 3, 1, MAX_ENERGY_WH)
    given = {}
    if row.has("reserve_kwh"):
        given["reserve_wh"] = _within(row, "reserve_kwh", 3, 0, capacity_wh)
    if row.has("efficiency"):
        given["efficiency_ppm"] = _within(row, "efficiency", 6, 1, MICRO)
    stored_wh = _within(row, "stored_kwh", 3, 0, capacity_wh)
    return Battery(capacity_wh, stored_wh, **given, consent=consent)


def row_currents(row: Row) -> Currents:
    return currents_of(
        _within(row, name, 3, -MAX_CURRENT_MA, MAX_CURRENT_MA) for name in CURRENT_NAMES
    )


def _own_currents(row: Row, name: str, converter: Converter) -> Currents:
    currents = row_currents(row)
    if fault := rating_fault(converter, currents):
        phase, reason = fault
        column = max(phase, phase + 3, key=lambda at: abs(currents[at]))
        raise row.error(
            CURRENT_NAMES[column],
            f"{name} {reason}",
            "Correct the current, or the customer's phases and rating_a.",
        )
    return currents


def _warn_of_signs(path: Path, name: str, converter: Converter, rows: Sequence[Currents]) -> None:
    net = sum(map(net_ma, rows))
    if (converter.kind is Kind.RENEWABLE and net > 0) or (converter.kind is Kind.LOAD and net < 0):
        does = "consumes" if net > 0 else "generates"
        warn(
            Place(str(path)),
            f"{name} is a {converter.kind} but mostly {does}; current is positive when consumed.",
        )
    if mixed := sum(min(currents[:3]) < 0 < max(currents[:3]) for currents in rows):
        warn(
            Place(str(path)),
            f"{name} draws on one phase and feeds in on another in {mixed} intervals, and is left "
            "as it is in those.",
        )


def _within(row: Row, column: str, decimals: int, lowest: int, highest: int) -> int:
    if not lowest <= (value := row.scaled(column, decimals)) <= highest:
        low, high = (_plain(scaled(bound, decimals)) for bound in (lowest, highest))
        raise row.error(column, f"{row.text(column)} is out of range", f"Give {low} to {high}.")
    return value


def _plain(value: Decimal) -> str:
    return format(value.normalize(), "f")
