"""Finding a table's header below its title rows, and with it the delimiter or the sheet."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from phaseledger.node.formats.limits import MAX_TITLE_ROWS, TableLimits
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.tables.columns import Column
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


def find_header(
    path: Path, columns: Sequence[Column], options: ReadOptions, limits: TableLimits
) -> Header:
    """The first row that names the most columns; among equals, the one with the most words."""
    headers, errors = [], []
    for sheet in candidate_sheets(path, options, limits):
        rows: list[Header] = []
        try:
            for record in islice(sheet.records(), MAX_TITLE_ROWS + 1):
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
    return best


def _as_header(sheet: Sheet, record: Record, columns: Sequence[Column]) -> Header:
    line, cells = record
    words = [cell for cell in cells if cell[:1].isalpha()]
    named = [any(map(column.is_named_by, filter(None, cells))) for column in columns]
    complete = all(found or column.optional for found, column in zip(named, columns, strict=True))
    return Header(sheet, line, tuple(cells), complete, (sum(named) + complete * 1000, len(words)))
