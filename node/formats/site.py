"""A site table: the base load on each phase, and the grid's tariffs, slot by slot."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from phaseledger.node.formats.decoding import fingerprint
from phaseledger.node.formats.limits import TABLE
from phaseledger.node.formats.prices.units import check_unit, read_price
from phaseledger.node.formats.tables.intervals import Timeline
from phaseledger.node.formats.tables.series import Span, means_over, read_slots, warn_of_long_rows
from phaseledger.node.formats.tables.table import (
    NO_OPTIONS,
    Column,
    ReadOptions,
    Row,
    read_table,
)
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import kilo, per_kwh

MAX_LOAD_W = 10**9

_LOADS = ("load_a_kw", "load_b_kw", "load_c_kw")
TIME_COLUMN = Column("time", aliases=("timestamp", "datetime"), fallbacks=("date", "datum"))
LOAD_COLUMNS = tuple(
    Column(name, aliases=(f"load_l{line}_kw",)) for line, name in enumerate(_LOADS, 1)
)
_PRICE_COLUMNS = (
    Column("grid_price", aliases=("import_price",)),
    Column("export_price", optional=True),
)


def read_site(path: Path, options: ReadOptions = NO_OPTIONS) -> Site:
    """Without an export price, exports earn the grid price."""
    slots, rows = read_slots(
        read_table(path, [TIME_COLUMN, *LOAD_COLUMNS, *_PRICE_COLUMNS], options)
    )
    check_unit(rows[0].table, "grid_price", rows)
    loads, imports, exports = zip(
        *((read_load_w(row), *_tariffs(row)) for row in rows), strict=True
    )
    return Site(slots, loads, imports, exports)


def read_site_slots(path: Path, options: ReadOptions = NO_OPTIONS) -> Slots:
    return read_slots(read_table(path, [TIME_COLUMN, *LOAD_COLUMNS], options))[0]


def read_base_load(
    path: Path, options: ReadOptions, slots: Slots
) -> tuple[tuple[int, int, int], ...]:
    """The mean loads in given slots, from a table that may be longer, finer or coarser."""
    phases = _means(path, options, LOAD_COLUMNS, slots, read_load_w)
    return tuple(zip(phases[0], phases[1], phases[2], strict=True))


def read_site_tariffs(
    path: Path, options: ReadOptions, slots: Slots
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The mean import and export tariffs in given slots."""
    imports, exports = _means(path, options, _PRICE_COLUMNS, slots, _tariffs)
    return imports, exports


def read_load_w(row: Row) -> tuple[int, int, int]:
    a, b, c = loads_w = [row.scaled(name, 3) for name in _LOADS]
    for name, load_w in zip(_LOADS, loads_w, strict=True):
        if abs(load_w) > MAX_LOAD_W:
            raise row.error(
                name,
                f"{kilo(load_w)} kW is out of range",
                f"Give at most {MAX_LOAD_W // 1000:,} kW either way, and check the unit.",
            )
    return a, b, c


def _tariffs(row: Row) -> tuple[int, int]:
    import_micro = read_price(row, "grid_price")
    # An empty cell in the column is a fault: the grid price would be a generous guess.
    export_micro = read_price(row, "export_price") if "export_price" in row.table else import_micro
    if export_micro > import_micro:
        raise row.error(
            "export_price",
            f"the export price {per_kwh(export_micro)} is above the grid price "
            f"{per_kwh(import_micro)}",
            "Lower it to the grid price or less.",
        )
    return import_micro, export_micro


@lru_cache(maxsize=4)  # A replay or a node asks one long file for period after period.
def _timeline(
    path: Path, options: ReadOptions, columns: tuple[Column, ...], _content: bytes
) -> Timeline:
    table = read_table(path, [TIME_COLUMN, *columns], options)
    if "grid_price" in table:
        check_unit(table, "grid_price", table.sound_rows())
    return Timeline(table, table.rows_or_errors())


def _means(
    path: Path,
    options: ReadOptions,
    columns: tuple[Column, ...],
    slots: Slots,
    values_of: Callable[[Row], tuple[int, ...]],
) -> list[tuple[int, ...]]:
    intervals = _timeline(path, options, columns, fingerprint(path, TABLE.size_bytes)).over(slots)
    warn_of_long_rows(intervals)
    spans = [
        [Span(i.start, i.missing_until or i.end, value, i.row.line) for value in values_of(i.row)]
        for i in intervals
    ]
    return [means_over(column, slots, path) for column in zip(*spans, strict=True)]
