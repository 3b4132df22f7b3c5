"""The one table reader. docs/input-files.md states its rules.

    table = read_table(path, [Column("id"), Column("energy_kwh"), Column("note", True)], options)
    for row in table:
        energy_wh = row.scaled("energy_kwh", 3)

``series.read_slots`` turns a column of times into slots, ``blocks.read_blocks`` streams long
tables as arrays, and ``decoding.read_text`` reads files that are not tables.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path

from phaseledger.node.formats.limits import STREAM, TABLE, TableLimits
from phaseledger.node.formats.options import (
    NO_OPTIONS,
    DateOrder,
    DecimalMark,
    ReadOptions,
    warn,
)
from phaseledger.node.formats.tables import numbers, times
from phaseledger.node.formats.tables.columns import Column, find_columns, mapped
from phaseledger.node.formats.tables.header import find_header
from phaseledger.node.formats.tables.headings import PER_KWH, zone_in
from phaseledger.node.formats.tables.row import Row
from phaseledger.node.formats.tables.sheets import DelimitedText, Record, StoredNumber
from phaseledger.settlement.errors import InputError, Place

__all__ = [
    "NO_OPTIONS",
    "PER_KWH",
    "Column",
    "ReadOptions",
    "Row",
    "Table",
    "has_columns",
    "read_header",
    "read_table",
]

# 1.2 may be a name here, and shows no decimal mark.
_LABELS = ("id", "bus", "meter", "charger", "connector", "user")
_SAMPLE_ROWS = 1000


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions = NO_OPTIONS,
    limits: TableLimits = TABLE,
) -> "Table":
    """Find the header and the columns now; the rows are read as the table is iterated."""
    return Table(Path(path), columns, options, limits)


def read_header(path: Path, options: ReadOptions = NO_OPTIONS) -> tuple[str, ...]:
    """The headings of a table of unknown format: its early row with the most words."""
    return find_header(path, (), options, STREAM).headings


def has_columns(path: Path, columns: Sequence[Column], options: ReadOptions = NO_OPTIONS) -> bool:
    """Whether a table has all of these columns that are not optional."""
    return find_header(path, mapped(columns, options), options, STREAM).complete


class Table:
    """Iterate for its rows, as often as needed. ``name in table`` tells if it has a column."""

    def __init__(
        self, path: Path, columns: Sequence[Column], options: ReadOptions, limits: TableLimits
    ) -> None:
        columns = mapped(columns, options)
        header = find_header(path, columns, options, limits)
        self.path, self.options = path, options
        self.sheet, self.header, self.header_line = header.sheet, header.headings, header.line
        self.titles, self._last_header_line = header.titles, header.last_line
        try:
            self.columns = find_columns(self.header, columns, options, Place(str(path)))
        except InputError as error:
            raise error.at(str(path), header.line or None) from None
        self.known_integers: dict[tuple[str, int, str], int] = {}
        self._rounded: set[str] = set()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __iter__(self) -> Iterator[Row]:
        return self.rows_of(self._records())

    def rows_or_errors(self) -> Iterator[Row | InputError]:
        """For a reader to which a row with too many cells may not matter."""
        for record in self._records():
            try:
                yield from self.rows_of([record])
            except InputError as error:
                yield error

    def rows_of(self, records: Iterable[Record]) -> Iterator[Row]:
        width = len(self.header)
        for line, cells in records:
            if len(cells) != width:
                if any(cells[width:]):
                    raise self.error(
                        f"the row has {len(cells)} cells, but the header has {width}",
                        "Put quotation marks around a value that holds the separator, such as a "
                        "decimal comma, or give the column a heading.",
                        line,
                    )
                cells += [""] * (width - len(cells))
            yield Row(self, line, cells)

    def error(
        self, problem: str, mend: str = "", line: int | None = None, column: str | None = None
    ) -> InputError:
        """An error in this file. It names the column as the file does."""
        heading = self.columns[column].heading if column in self.columns else column
        return InputError(problem, mend, Place(str(self.path), line or None, heading))

    def zone_of(self, column: str) -> tzinfo | None:
        """The zone of times without an offset: the one in the heading, else the option."""
        return zone_in(self.columns[column].heading) or self.options.zone

    @cached_property
    def date_order(self) -> DateOrder | None:
        """As stated, or as the first date that can be read in only one way shows."""
        if self.options.date_order is not None:
            return self.options.date_order
        indexes = [index for found in self.columns.values() for index in found.indexes]
        cells = (row.cells[index] for row in self.sound_rows() for index in indexes)
        return next(filter(None, map(times.order_shown, cells)), None)

    def decimal_mark(self, text: str) -> DecimalMark:
        """The mark by which to read a cell; raises if it is no number, or could be two."""
        if isinstance(text, StoredNumber) and numbers.marks_that_fit(text):
            return DecimalMark.POINT
        fits, stated = numbers.marks_that_fit(text), self.options.decimal
        if not fits:
            raise InputError(f"{text[:40]!r} is not a number", "Write digits only, such as 7.4.")
        if stated is not None:
            if stated not in fits:
                raise InputError(
                    f"{text} is not a number with a decimal {stated}", "Correct it or --decimal."
                )
            return stated
        written = numbers.mark_in(text)
        if len(fits) == 1 or written is None:
            return fits[0]
        # A thousandfold reading is never inferred: it takes the option.
        if self.usual_mark != written:
            raise numbers.ambiguous(text)
        return written

    @cached_property
    def usual_mark(self) -> DecimalMark | None:
        """As stated, or the one decimal mark that the first telling numbers show."""
        if self.options.decimal is not None:
            return self.options.decimal
        indexes = [
            i for name, at in self.columns.items() if name not in _LABELS for i in at.indexes
        ]
        by_commas = isinstance(self.sheet, DelimitedText) and self.sheet.delimiter == ","
        rows = self.sound_rows()
        while sample := list(islice(rows, _SAMPLE_ROWS)):
            cells = (row.cells[index] for row in sample for index in indexes)
            shown = numbers.marks_shown(c for c in cells if not isinstance(c, StoredNumber))
            if shown:
                return shown.pop() if len(shown) == 1 else None
            if by_commas:  # Programs that write decimal commas separate cells otherwise.
                return DecimalMark.POINT
        return None

    def note_rounding(self, row: Row, column: str, decimals: int) -> None:
        if column not in self._rounded:
            self._rounded.add(column)
            place = row.error(column, "").place
            warn(place, f"values are rounded to {decimals} decimals of {column}, from here on.")

    def sound_rows(self) -> Iterator[Row]:
        return (row for row in self.rows_or_errors() if isinstance(row, Row))

    def _records(self) -> Iterator[Record]:
        return dropwhile(lambda record: record[0] <= self._last_header_line, self.sheet.records())
