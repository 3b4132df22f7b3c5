"""A table of prosumers: what each draws on each phase at 230 V, and how it follows the voltage."""

from pathlib import Path

from phaseledger.node.formats.tables.table import Column, ReadOptions, Row, read_table
from phaseledger.optimisation.four_wire import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, CONSTANT_POWER
from phaseledger.optimisation.prosumers.states import Prosumer

MOST_W = 1e6

_COLUMNS = (
    Column("id"),
    *(Column(f"p{phase}_w") for phase in "abc"),
    *(Column(f"q{phase}_var", optional=True) for phase in "abc"),
    Column("load", optional=True),
)
_LOADS = {"power": CONSTANT_POWER, "current": CONSTANT_CURRENT, "impedance": CONSTANT_IMPEDANCE}


def read_prosumers(path: Path, options: ReadOptions) -> list[Prosumer]:
    table = read_table(path, _COLUMNS, options)
    prosumers: dict[str, Prosumer] = {}
    for row in table:
        if (name := row.text("id")) in prosumers:
            raise row.error("id", f"{name[:40]!r} is repeated", "Give each prosumer its own id.")
        exponent = row.choice("load", _LOADS) if row.has("load") else CONSTANT_POWER
        a, b, c = (complex(_power(row, f"p{p}_w"), _power(row, f"q{p}_var")) for p in "abc")
        prosumers[name] = Prosumer(name, (a, b, c), exponent)
    if not prosumers:
        raise table.error("the table has no prosumer", "Add a row for each.")
    return list(prosumers.values())


def _power(row: Row, column: str) -> float:
    if column.endswith("_var") and not row.has(column):
        return 0.0
    if abs(value := row.number(column)) > MOST_W:
        raise row.error(column, "the power is above 1 MW", "Check the value and its unit.")
    return value
