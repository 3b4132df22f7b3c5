"""Finding a table's header below its title rows, and with it the delimiter or the sheet."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from phaseledger.node.formats.limits import MAX_TITLE_ROWS, TableLimits
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.tables.columns import Column
from phaseledger.node.formats.tables.headings import are_units
from phaseledger.node.formats.tables.sheets import DelimitedText, Record, Sheet, candidate_sheets
from phaseledger.settlement.errors import InputError, Place


@dataclass(frozen=True)
class Header:
    """A row that may be a table's headings."""

    sheet: Sheet
    line: int
    headings: tuple[str, ...]
    complete: bool  # whether it names every column that is needed
    rank: tuple[int, int]
    last_line: int  # that of the units, where they have a row of their own
    titles: tuple[str, ...] = ()


def find_header(
    path: Path, columns: Sequence[Column], options: ReadOptions, limits: TableLimits
) -> Header:
    """The first row that names the most columns; among equals, the one with the most words."""
    headers, errors = [], []
    for sheet in candidate_sheets(path, options, limits):
        rows: list[Header] = []
        try:
            for record in islice(sheet.records(), MAX_TITLE_ROWS + 1):
                if rows and (rows[0].line == 0 or are_units(record[1])):
                    continue  # JSON's keys, on line 0, are its only header.
                rows.append(_as_header(sheet, record, columns))
                if columns and rows[-1].complete:
                    break
        except InputError as error:  # perhaps only under a wrong delimiter
            errors.append(error)
        if rows:
            headers.append(max(rows, key=lambda header: header.rank))
    best = max(headers, key=lambda header: header.rank, default=None)
    if errors and not (best and best.complete):
        raise errors[0]
    if best is None:
        raise InputError("the file is empty", "Give it a header and rows.", Place(str(path)))
    rivals = [h.sheet for h in headers if h.complete and not isinstance(h.sheet, DelimitedText)]
    if columns and len(rivals) > 1:
        raise InputError(
            f"several sheets have these columns: {', '.join(map(str, rivals))}",
            "Choose one with --sheet.",
            Place(str(path)),
        )
    return _with_neighbours(best)


def _with_neighbours(header: Header) -> Header:
    """With the rows above it, and with the units of a row below it."""
    titles = []
    with suppress(InputError):  # It is met again, in its place, when the rows are read.
        for line, cells in header.sheet.records():
            if line < header.line:
                titles.append(" ".join(cells))
            elif line > header.line:
                if units := are_units(cells):
                    pairs = zip_longest(header.headings, units, fillvalue="")
                    headings = (f"{name} ({unit})" if unit else name for name, unit in pairs)
                    header = replace(header, headings=tuple(headings), last_line=line)
                break
    return replace(header, titles=tuple(titles))


def _as_header(sheet: Sheet, record: Record, columns: Sequence[Column]) -> Header:
    line, cells = record
    words = [cell for cell in cells if cell[:1].isalpha()]
    named = [any(map(column.is_named_by, filter(None, cells))) for column in columns]
    complete = all(found or column.optional for found, column in zip(named, columns, strict=True))
    rank = sum(named) + complete * 1000, len(words)
    return Header(sheet, line, tuple(cells), complete, rank, line)
