"""A table's row, and its cells as text, numbers, times and choices."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, TypeVar, overload

from phaseledger.node.formats.tables import numbers, times
from phaseledger.settlement.errors import InputError

if TYPE_CHECKING:
    from phaseledger.node.formats.tables.table import Table

Choice = TypeVar("Choice")

_NO_VALUE = frozenset({"", "-", "na", "n/a", "n/e", "#n/a", "null", "none"})
_REMEMBERED_CELLS = 100_000


class Row:
    """One row. Each accessor raises an InputError that names the file, line and column."""

    __slots__ = ("cells", "line", "table")

    def __init__(self, table: "Table", line: int, cells: list[str]) -> None:
        self.table, self.line, self.cells = table, line, cells

    def has(self, column: str) -> bool:
        """Whether the file has the column and this row a value in it, which NA is not."""
        found = self.table.columns.get(column)
        if found is None or self.cells[found.index].lower() in _NO_VALUE:
            return False
        return not found.sign or self.cells[found.other].lower() not in _NO_VALUE

    def text(self, column: str) -> str:
        found = self.table.columns.get(column)
        if found is None or not (text := self.cells[found.index]):
            raise self.error(column, "the value is missing", "Fill it in, or remove the row.")
        if found.sign:
            return f"{text} {'+' if found.sign > 0 else '-'} {self.cells[found.other]}"
        return text

    def decimal(self, column: str) -> Decimal:
        """The exact value in the column's unit."""
        self.text(column)
        found = self.table.columns[column]
        value = self._decimal(column, found.index, found.exponent)
        if found.sign:
            value += found.sign * self._decimal(column, found.other, found.other_exponent)
        return value

    def _decimal(self, column: str, index: int, exponent: int) -> Decimal:
        text = self.cells[index]
        try:
            value = numbers.parse_number(text, self.table.decimal_mark(text))
        except InputError as error:
            raise self.locate(error, column) from None
        return numbers.shifted(value, exponent) if exponent else value

    def number(self, column: str) -> float:
        """The value in the column's unit. It is finite."""
        return float(self.decimal(column))

    def scaled(self, column: str, decimals: int) -> int:
        """The value times ten to the ``decimals``, such as Wh from kWh with 3.

        Further digits are rounded, a half to the even side, with one warning for the column.
        """
        text, known = self.text(column), self.table.known_integers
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
            return times.parse_time(self.time_text(column), lambda: self.table.date_order)
        except InputError as error:
            raise self.locate(error, column) from None

    def time_text(self, column: str) -> str:
        """The cell, joined with its date or its time of day where the table has those apart."""
        text, found = self.text(column), self.table.columns[column]
        if found.other < 0:
            return text
        own, other = self.cells[found.index], self.cells[found.other]
        if joined := times.joined(own, other):
            return joined
        if found.sign and times.is_date_alone(own) and ":" in other and len(other) > 14:
            return other  # It has the date too.
        if found.sign or (times.is_date_alone(own) and other.lower() in _NO_VALUE):
            raise self.error(column, f"{own[:40]!r} and {other[:40]!r} are not a date and a time")
        return own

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
