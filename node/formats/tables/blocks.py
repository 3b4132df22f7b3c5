"""Long tables of times and numbers, as arrays, in bounded memory.

Plain text is parsed by numpy, a chunk at a time. A chunk with anything unusual in it is read row
by row instead, which gives the same values and names the place of any fault.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from math import nan

import numpy as np
from numpy.typing import NDArray

from phaseledger.node.formats.decoding import read_chunks
from phaseledger.node.formats.options import DecimalMark
from phaseledger.node.formats.tables.clock_runs import CELL_BYTES, times_of
from phaseledger.node.formats.tables.numbers import TOO_LARGE
from phaseledger.node.formats.tables.sheets import DelimitedText
from phaseledger.node.formats.tables.table import Row, Table

LABEL = "meter"

_BLOCK_ROWS = 50_000
_LABEL_CHARACTERS = 64
_SWAP_MARKS = str.maketrans(",.", ".,")
_SWAP_MARK_BYTES = bytes.maketrans(b",.", b".,")


@dataclass(frozen=True)
class Block:
    """Some consecutive rows: their lines, their Unix seconds, and numbers by column.

    Numbers are finite, but for NaN where an optional column has no value.
    """

    lines: NDArray[np.int64]
    times: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]


def read_blocks(
    table: Table, time_column: str = "time", keep: Callable[[str, int], bool] | None = None
) -> Iterator[Block]:
    """Every other column that the table has is read as a number, in its wanted unit.

    Open the table with ``read_table(path, columns, options, limits.STREAM)``. Rows keep the file's
    order, which settles a repeated local hour. Locate a fault with ``table.error``.
    ``keep`` chooses rows by their text in the column LABEL, and is also given their line.
    """
    reader = _BlockReader(table, time_column, keep if LABEL in table else None)
    if not (first := next(iter(table), None)):
        return
    is_joined = any(found.sign for found in table.columns.values())
    if is_joined or first.time_text(time_column) != first.text(time_column):
        yield from reader.by_rows(table)
    elif isinstance(table.sheet, DelimitedText):
        yield from reader.by_chunks(table.sheet, first.line)
    else:
        yield from reader.by_rows(table)


class _BlockReader:
    def __init__(
        self, table: Table, time_column: str, keep: Callable[[str, int], bool] | None
    ) -> None:
        self.table, self.time_column, self.keep = table, time_column, keep
        self.names = [name for name in table.columns if name not in (time_column, LABEL)]
        self.latest = 0
        # While all numbers are whole, the file need not be searched for its decimal mark.
        self.all_whole = True

    def by_rows(self, rows: Iterable[Row]) -> Iterator[Block]:
        rows = filter(self._is_kept, rows)
        while True:
            lines, times, values = [], [], []
            for row in islice(rows, _BLOCK_ROWS):
                self.latest = row.time(self.time_column, self.latest)
                lines.append(row.line)
                times.append(self.latest)
                values.append([self._number(row, name) for name in self.names])
            if not lines:
                return
            columns = dict(zip(self.names, np.array(values).T.copy(), strict=True))
            yield Block(np.array(lines, np.int64), np.array(times, np.int64), columns)

    def _is_kept(self, row: Row) -> bool:
        return self.keep is None or self.keep(row.cells[self.table.columns[LABEL].index], row.line)

    def _number(self, row: Row, name: str) -> float:
        if self.table.columns[name].optional and (
            not row.has(name) or row.text(name).lower() == "nan"
        ):
            return nan
        return row.number(name)

    def by_chunks(self, sheet: DelimitedText, first_line: int) -> Iterator[Block]:
        chunks = read_chunks(sheet.path, sheet.encoding, first_line)
        for line, lines in chunks:
            if '"' in (text := "".join(lines)) and any(each.count('"') % 2 for each in lines):
                # A quoted cell spans lines, and may span chunks: the rest is read row by row.
                rest = chain(lines, chain.from_iterable(later for _, later in chunks))
                yield from self._split(sheet, line, rest)
            elif text and (block := self._quickly(sheet, line, lines)):
                self.latest = int(block.times[-1])
                yield block
            else:
                yield from self._split(sheet, line, lines)

    def _split(self, sheet: DelimitedText, line: int, lines: Iterable[str]) -> Iterator[Block]:
        records = sheet.split((f"{each}\n" for each in lines), line - 1)
        return self.by_rows(self.table.rows_of(records))

    def _quickly(self, sheet: DelimitedText, line: int, lines: list[str]) -> Block | None:
        try:
            cells = self._parse(lines, sheet.delimiter)
            numbers = np.arange(line, line + len(lines))
            if len(cells) < len(lines):
                numbers = numbers[np.array(list(map(bool, lines)))]
            if len(cells) != len(numbers):
                return None
            if self.keep:
                kept = self._kept(cells[LABEL], numbers, self.keep)
                cells, numbers = cells[kept], numbers[kept]
            values = {name: self._in_wanted_unit(cells[name], name) for name in self.names}
            times = times_of(cells[self.time_column], self._time_of, self.latest)
        except (ValueError, OverflowError):
            return None
        return Block(numbers, times, values)

    def _kept(
        self, labels: NDArray[np.str_], lines: NDArray[np.int64], keep: Callable[[str, int], bool]
    ) -> NDArray[np.bool_]:
        firsts = np.sort(np.unique(labels, return_index=True)[1])
        if any(len(label) == _LABEL_CHARACTERS or '"' in label for label in labels[firsts]):
            raise ValueError("a label that may be cut short, or is quoted oddly")
        chosen = [labels[at] for at in firsts if keep(str(labels[at]).strip(), int(lines[at]))]
        if not chosen:
            raise ValueError("no row")
        return np.isin(labels, chosen)

    def _parse(self, lines: list[str], delimiter: str) -> NDArray[np.void]:
        if self.all_whole:
            try:
                return self._load(lines, delimiter, "i8")
            except ValueError:
                self.all_whole = False
        if self.table.usual_mark is None:
            return self._load(lines, delimiter, "i8")
        if self.table.usual_mark == DecimalMark.POINT:
            return self._load(lines, delimiter, "f8")
        swapped = "\n".join(lines).translate(_SWAP_MARKS).split("\n")
        cells = self._load(swapped, delimiter.translate(_SWAP_MARKS), "f8")
        times = cells[self.time_column]
        times[:] = np.frombuffer(times.tobytes().translate(_SWAP_MARK_BYTES), times.dtype)
        if self.keep:
            cells[LABEL] = [label.translate(_SWAP_MARKS) for label in cells[LABEL].tolist()]
        return cells

    def _load(self, lines: list[str], delimiter: str, number: str) -> NDArray[np.void]:
        """Every cell has a field, so that a row of another width is refused."""
        fields = [(f"unused {index}", "U1") for index in range(len(self.table.header))]
        for name, found in self.table.columns.items():
            kinds = {self.time_column: f"S{CELL_BYTES}", LABEL: f"U{_LABEL_CHARACTERS}"}
            fields[found.index] = (name, kinds.get(name, number))
        if not {name for name, _ in fields} >= self.table.columns.keys():
            raise ValueError("one heading serves as two columns")
        return np.loadtxt(
            lines, np.dtype(fields), comments=None, delimiter=delimiter, quotechar='"', ndmin=1
        )

    def _in_wanted_unit(self, cells: NDArray[np.generic], name: str) -> NDArray[np.float64]:
        values = cells.astype(np.float64)
        if not (np.abs(values) < TOO_LARGE).all():
            raise ValueError("not finite, or too large")
        exponent = self.table.columns[name].exponent
        return values * 10.0**exponent if exponent >= 0 else values / 10.0**-exponent

    def _time_of(self, text: str, after: int) -> int:
        cells = [text.strip()] * len(self.table.header)
        return Row(self.table, 0, cells).time(self.time_column, after)
