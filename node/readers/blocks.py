"""Long tables of times and numbers, as arrays, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from phaseledger.node.readers.table import Row, Table

BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Block:
    """Some consecutive rows: their lines, their Unix seconds, and finite numbers by column."""

    lines: NDArray[np.int64]
    times: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]


def read_blocks(table: Table, time_column: str = "time") -> Iterator[Block]:
    """Every other column that the table has is read as a number, in its wanted unit.

    Open the table with ``read_table(path, columns, options, limits.STREAM)``. Rows keep the file's
    order, which settles a repeated local hour. Locate a fault with ``table.error``.
    """
    names = [name for name in table.columns if name != time_column]
    yield from _by_rows(table, time_column, names, after=0)


def _by_rows(
    rows: Iterable[Row], time_column: str, names: Sequence[str], after: int
) -> Iterator[Block]:
    rows = iter(rows)
    while True:
        lines, times, values = [], [], []
        for row in islice(rows, BLOCK_ROWS):
            after = row.time(time_column, after)
            lines.append(row.line)
            times.append(after)
            values.append([row.number(name) for name in names])
        if not lines:
            return
        columns = dict(zip(names, np.array(values).T.copy(), strict=True))
        yield Block(np.array(lines, np.int64), np.array(times, np.int64), columns)
