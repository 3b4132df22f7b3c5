"""A site table: the base load on each phase, and the grid's tariffs, slot by slot."""

from pathlib import Path

from phaseledger.node.readers.series import read_slots
from phaseledger.node.readers.table import NO_OPTIONS, Column, ReadOptions, Row, read_table
from phaseledger.settlement.bids import check_price
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import kilo, per_kwh

MAX_LOAD_W = 10**9

_LOADS = ("load_a_kw", "load_b_kw", "load_c_kw")
_LOAD_COLUMNS = (Column("time"), *(Column(name) for name in _LOADS))
SITE_COLUMNS = (
    *_LOAD_COLUMNS,
    Column("grid_price", aliases=("import_price",)),
    Column("export_price", optional=True),
)


def read_site(path: Path, options: ReadOptions = NO_OPTIONS) -> Site:
    """Without an export price, exports earn the grid price."""
    slots, rows = read_slots(read_table(path, SITE_COLUMNS, options))
    loads, imports, exports = zip(*((_load_w(row), *_tariffs(row)) for row in rows), strict=True)
    return Site(slots, loads, imports, exports)


def read_base_load(
    path: Path, options: ReadOptions = NO_OPTIONS
) -> tuple[Slots, tuple[tuple[int, int, int], ...]]:
    """The loads alone, for a round whose tariffs come from elsewhere."""
    slots, rows = read_slots(read_table(path, _LOAD_COLUMNS, options))
    return slots, tuple(map(_load_w, rows))


def read_price(row: Row, column: str) -> int:
    """Millionths per kWh, within the rulebook's range."""
    price_micro = row.scaled(column, 6)
    try:
        check_price(price_micro, column)
    except InputError as error:
        raise row.locate(error) from None
    return price_micro


def _load_w(row: Row) -> tuple[int, int, int]:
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
