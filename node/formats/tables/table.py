"""The one table reader. docs/input-files.md states its rules.

    table = read_table(path, [Column("id"), Column("energy_kwh"), Column("note", True)], options)
    for row in table:
        energy_wh = row.scaled("energy_kwh", 3)

``series.read_slots`` turns a column of times into slots, ``blocks.read_blocks`` streams long
tables as arrays, and ``decoding.read_text`` reads files that are not tables.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import TypeVar, overload

from phaseledger.node.formats.limits import STREAM, TABLE, TableLimits
from phaseledger.node.formats.options import (
    NO_OPTIONS,
    DateOrder,
    DecimalMark,
    ReadOptions,
    warn,
)
from phaseledger.node.formats.tables import numbers, times
from phaseledger.node.formats.tables.columns import PER_KWH, Column, find_columns
from phaseledger.node.formats.tables.header import find_header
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

Choice = TypeVar("Choice")

_NO_VALUE = frozenset({"", "-", "na", "n/a", "n/e", "#n/a", "null", "none"})
_LABELS = ("id", "bus")  # 1.2 may be a name here, and shows no decimal mark
_SAMPLE_ROWS = 1000
_REMEMBERED_CELLS = 100_000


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
    return find_header(path, columns, options, STREAM).complete


class Table:
    """Iterate for its rows, as often as needed. ``name in table`` tells if it has a column."""

    def __init__(
        self, path: Path, columns: Sequence[Column], options: ReadOptions, limits: TableLimits
    ) -> None:
        header = find_header(path, columns, options, limits)
        self.path, self.options = path, options
        self.sheet, self.header, self.header_line = header.sheet, header.headings, header.line
        try:
            self.columns = find_columns(self.header, columns)
        except InputError as error:
            raise error.at(str(path), header.line) from None
        self._integers: dict[tuple[str, int, str], int] = {}
        self._rounded: set[str] = set()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __iter__(self) -> Iterator["Row"]:
        return self.rows_of(self._records())

    def rows_of(self, records: Iterable[Record]) -> Iterator["Row"]:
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
        return InputError(problem, mend, Place(str(self.path), line, heading))

    def zone_of(self, column: str) -> tzinfo | None:
        """The zone of times without an offset: UTC if the heading says so, else the option."""
        in_heading = re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", self._heading(column))
        return UTC if in_heading else self.options.zone

    @cached_property
    def date_order(self) -> DateOrder | None:
        """As stated, or as the first date that can be read in only one way shows."""
        if self.options.date_order is not None:
            return self.options.date_order
        cells = (row.cells[found.index] for row in self for found in self.columns.values())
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
        indexes = [found.index for name, found in self.columns.items() if name not in _LABELS]
        by_commas = isinstance(self.sheet, DelimitedText) and self.sheet.delimiter == ","
        rows = iter(self)
        while sample := list(islice(rows, _SAMPLE_ROWS)):
            cells = (row.cells[index] for row in sample for index in indexes)
            shown = numbers.marks_shown(c for c in cells if not isinstance(c, StoredNumber))
            if shown:
                return shown.pop() if len(shown) == 1 else None
            if by_commas:  # Programs that write decimal commas separate cells otherwise.
                return DecimalMark.POINT
        return None

    def note_rounding(self, row: "Row", column: str, decimals: int) -> None:
        if column not in self._rounded:
            self._rounded.add(column)
            place = row.error(column, "").place
            warn(place, f"values are rounded to {decimals} decimals of {column}, from here on.")

    def _heading(self, column: str) -> str:
        return self.columns[column].heading.casefold()

    def _records(self) -> Iterator[Record]:
        return dropwhile(lambda record: record[0] <= self.header_line, self.sheet.records())


class Row:
    """One row. Each accessor raises an InputError that names the file, line and column."""

    __slots__ = ("cells", "line", "table")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self.table, self.line, self.cells = table, line, cells

    def has(self, column: str) -> bool:
        """Whether the file has the column and this row a value in it, which NA is not."""
        found = self.table.columns.get(column)
        return found is not None and self.cells[found.index].lower() not in _NO_VALUE

    def text(self, column: str) -> str:
        found = self.table.columns.get(column)
        if found is None or not (text := self.cells[found.index]):
            raise self.error(column, "the value is missing", "Fill it in, or remove the row.")
        return text

    def decimal(self, column: str) -> Decimal:
        """The exact value in the column's unit."""
        text = self.text(column)
        try:
            value = numbers.parse_number(text, self.table.decimal_mark(text))
        except InputError as error:
            raise self.locate(error, column) from None
        exponent = self.table.columns[column].exponent
        return numbers.shifted(value, exponent) if exponent else value

    def number(self, column: str) -> float:
        """The value in the column's unit. It is finite."""
        return float(self.decimal(column))

    def scaled(self, column: str, decimals: int) -> int:
        """The value times ten to the ``decimals``, such as Wh from kWh with 3.

        Further digits are rounded, a half to the even side, with one warning for the column.
        """
        text, known = self.text(column), self.table._integers
        if (value := known.get((column, decimals, text))) is not None and type(text) is str:
            return value
        exact = numbers.shifted(self.decimal(column), decimals)
        value = round(exact)
        if abs(exact - value) > Decimal("1E-6"):
            self.table.note_rounding(self, column, decimals)
        if len(known) < _REMEMBERED_CELLS and type(text) is str:
            known[column, decimals, text] = value
        return value

    def moment(self, column: str) -> datetime:
        """The time as written: without a zone, unless the cell names one."""
        try:
            return times.parse_time(self.text(column), lambda: self.table.date_order)
        except InputError as error:
            raise self.locate(error, column) from None

    def time(self, column: str, after: int | None = None) -> int:
        """Unix seconds, to the nearest.

        In a series, pass the time of the row before as ``after`` (0 for the first row): the order
        of the rows then settles the hour that the autumn clock change repeats.
        """
        moment = self.moment(column)
        zone = None if moment.tzinfo else self.table.zone_of(column)
        try:
            return times.unix_time(moment, zone, after)
        except InputError as error:
            raise self.locate(error, column) from None

    @overload
    def choice(self, column: str, choices: Mapping[str, Choice]) -> Choice: ...
    @overload
    def choice(self, column: str, choices: Iterable[Choice]) -> Choice: ...
    def choice(self, column: str, choices: Iterable[object]) -> object:
        """One of some strings, of a StrEnum's members or of a mapping's values, in any case."""
        text = self.text(column)
        named = choices if isinstance(choices, Mapping) else {str(c): c for c in choices}
        if text in named:
            return named[text]
        for name, value in named.items():
            if name.casefold() == text.casefold():
                return value
        raise self.error(
            column, f"{text[:40]!r} is not known", f"Write one of: {', '.join(named)}."
        )

    def error(self, column: str | None, problem: str, mend: str = "") -> InputError:
        """An error at this row, for the caller to raise."""
        return self.table.error(problem, mend, self.line, column)

    def locate(self, error: InputError, column: str | None = None) -> InputError:
        """An error from elsewhere, such as the rulebook, placed at this row."""
        if error.place.file is not None:
            return error
        place = self.error(column or error.place.column, "").place
        return type(error)(error.problem, error.mend, place)
