"""A file as rows of text cells: delimited text in any dialect, a workbook's sheet, or JSON."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Protocol

from phaseledger.node.formats import decoding
from phaseledger.node.formats.limits import MAX_COLUMNS, TableLimits
from phaseledger.node.formats.options import ReadOptions
from phaseledger.settlement.errors import InputError, Place

Record = tuple[int, list[str]]  # the line on which a row starts, and its cells

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)
_JSON = re.compile(rb'[\xef\xbb\xbf\xfe\xff]*\s*(?:(?:\[\s*)?\{\s*"|\[\s*\]\s*$)')


class StoredNumber(str):
    """A cell that a workbook or JSON stores as a number, so its decimal mark is beyond doubt."""


class Sheet(Protocol):
    """Rows of cells, from any kind of file."""

    def records(self) -> Iterator[Record]:
        """The rows that are not empty, from the top at each call, without stray spaces."""


@dataclass(frozen=True)
class DelimitedText:
    """A CSV or similar file as a sheet."""

    path: Path
    encoding: str
    delimiter: str
    skipped_lines: int = 0

    def records(self) -> Iterator[Record]:
        lines = decoding.read_lines(self.path, self.encoding)
        return self.split(islice(lines, self.skipped_lines, None), self.skipped_lines)

    def split(self, lines: Iterable[str], lines_before: int) -> Iterator[Record]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = lines_before + 1
        try:
            for cells in reader:
                end = lines_before + reader.line_num
                if end > line:
                    self._check_closed(cells, line)
                if len(cells) > MAX_COLUMNS:
                    raise too_wide(self.path, line)
                stripped = list(map(str.strip, cells))
                if any(stripped):
                    yield line, stripped
                line = end + 1
        except csv.Error:
            raise self._open_quote(line) from None

    def _check_closed(self, cells: list[str], line: int) -> None:
        """A stray quote would swallow the rows below it, and nobody would notice."""
        for cell in cells:
            below = cell.splitlines()[1:]
            if any(text.count(self.delimiter) >= max(1, len(cells) - 1) for text in below):
                raise self._open_quote(line)

    def _open_quote(self, line: int) -> InputError:
        return InputError(
            "a quotation mark opens here and does not close in its cell",
            "Close or remove it.",
            Place(str(self.path), line),
        )


def too_wide(path: Path, line: int) -> InputError:
    return InputError(
        f"the row has more cells than the limit of {MAX_COLUMNS}",
        "Remove the columns that are not needed.",
        Place(str(path), line),
    )


def too_long(path: Path, limits: TableLimits) -> InputError:
    return InputError(
        f"the table has more rows than the limit of {limits.rows:,}", "Split it.", Place(str(path))
    )


def candidate_sheets(path: Path, options: ReadOptions, limits: TableLimits) -> list[Sheet]:
    """The ways to see a file as a table: one for each delimiter, or for each sheet."""
    size = decoding.check_size(path, limits.size_bytes)
    start = decoding.first_bytes(path, 8)
    if start.startswith(b"PK\x03\x04"):
        # Importing openpyxl takes longer than reading most CSV files.
        from phaseledger.node.formats.tables.workbook import worksheets

        return list(worksheets(path, options.sheet))
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is an old .xls workbook, or one with a password",
            "Save it as xlsx or CSV, without a password.",
            Place(str(path)),
        )
    encoding = decoding.find_encoding(path, options.encoding)
    if _JSON.match(decoding.first_bytes(path).replace(b"\0", b"")):
        from phaseledger.node.formats.tables.json_sheet import JsonSheet  # It imports this module.

        return [JsonSheet.read(path, encoding)]
    if (
        size > limits.rows
        and decoding.count_lines(path, encoding, limits.rows + 1) > limits.rows + 1
    ):
        raise too_long(path, limits)
    if stated := _SEP_LINE.fullmatch(next(decoding.read_lines(path, encoding), "")):
        return [DelimitedText(path, encoding, stated[1], skipped_lines=1)]
    return [DelimitedText(path, encoding, delimiter) for delimiter in _DELIMITERS]
