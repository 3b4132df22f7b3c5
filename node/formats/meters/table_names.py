"""Which meter a table's rows are of: by a column, by its title rows, or by its file's name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from phaseledger.node.formats.limits import TableLimits
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.node.formats.tables.blocks import LABEL, Block, read_blocks
from phaseledger.node.formats.tables.table import Column, Table, read_table

_METER = Column(
    LABEL,
    True,
    fallbacks=(
        *("meter_id", "meter_serial", "meter_number", "meter_name", "meter_no", "serial"),
        *("serial_number", "serial_no", "SN", "device_id", "device", "device_name", "MPAN", "EAN"),
        *("metering_point", "metering_point_id", "POD", "NMI", "Zähler", "Zählernummer"),
        *("Zählpunkt", "Messstelle", "charger", "charger_id", "charge_point_id", "equipment_id"),
    ),
)
# These name a meter only if their values repeat: an id may as well number the rows.
_PERHAPS = Column(
    LABEL, True, fallbacks=("id", "name", "sensor", "sensor_id", "site", "location", "channel")
)
_IN_TITLE = re.compile(
    r"(?:serial|seriennummer|(?:meter|device)[ _](?:id|name|number|no|serial))"
    r"(?:[ _](?:number|no))?\.?[:=\s]+(\S+)",
    re.IGNORECASE,
)
_IN_FILE_NAME = re.compile(r"emdata_([0-9a-f]{12})(?![0-9a-z])", re.IGNORECASE)  # a Shelly Pro's


def read_meter_table(
    path: Path, columns: Sequence[Column], run: ReadContext, limits: TableLimits
) -> Table:
    """With the column that names the meter, if it has one."""
    options = run.options.reading
    table = read_table(path, columns, options, limits)
    heading = _METER.entry_in(options.columns) or _naming_heading(table)
    if heading is None:
        return table
    return read_table(path, [*columns, replace(_METER, heading=heading)], options, limits)


def one_meters_blocks(table: Table, origin: int, run: ReadContext) -> Iterator[Block]:
    if LABEL in table:
        return read_blocks(table, keep=lambda name, line: run.takes(origin + line, name))
    found = [*map(_IN_TITLE.search, table.titles), _IN_FILE_NAME.search(table.path.name)]
    name = next((match[1] for match in found if match), "")
    return read_blocks(table) if run.takes(origin, name) else iter(())


def _naming_heading(table: Table) -> str | None:
    """The first such column with several values, or else the first that surely names a meter."""
    sure, perhaps = (
        sorted(
            (rank, at) for at, h in enumerate(table.header) if (rank := c.rank_of(h)) is not None
        )
        for c in (_METER, _PERHAPS)
    )
    if not (sure or perhaps):
        return None
    rows = [row.cells for row in islice(table.sound_rows(), 1000)]
    distinct = {at: len({cells[at] for cells in rows}) for _, at in sure + perhaps}
    fitting = [at for _, at in sure] + [at for _, at in perhaps if 2 * distinct[at] <= len(rows)]
    best = next((at for at in fitting if distinct[at] > 1), next(iter(fitting), None))
    return None if best is None else table.header[best]
