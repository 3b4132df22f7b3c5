"""The sheets of an xlsx workbook, as text cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import openpyxl

from phaseledger.node.readers.limits import (
    MAX_COLUMNS,
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_PARTS,
    MIB,
)
from phaseledger.node.readers.sheets import Record, StoredNumber, too_wide
from phaseledger.settlement.errors import InputError, Place


@dataclass(frozen=True)
class Worksheet:
    path: Path
    sheet: Any

    def __str__(self) -> str:
        return str(self.sheet.title)

    def records(self) -> Iterator[Record]:
        with _as_input_error(self.path):
            # The size that a sheet states for itself is often wrong.
            self.sheet.reset_dimensions()
            for line, values in enumerate(self.sheet.iter_rows(values_only=True), 1):
                if len(values) > MAX_COLUMNS:
                    raise too_wide(self.path, line)
                cells = [_text(value) for value in values]
                if any(cells):
                    yield line, cells


def worksheets(path: Path, name: str | None) -> list[Worksheet]:
    """The sheet of that name, or else all that are visible."""
    with _as_input_error(path), warnings.catch_warnings():
        _check_package(path)
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(
            io.BytesIO(path.read_bytes()), read_only=True, data_only=True, keep_links=False
        )
        sheets = [Worksheet(path, sheet) for sheet in book.worksheets]
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet.sheet_state == "visible"]
    if named := [s for s in sheets if str(s).strip().casefold() == name.strip().casefold()]:
        return named
    raise InputError(
        f"there is no sheet {name!r}",
        f"Give --sheet one of: {', '.join(map(str, sheets))}.",
        Place(str(path)),
    )


def _check_package(path: Path) -> None:
    with zipfile.ZipFile(path) as package:
        parts = package.infolist()
    if len(parts) > MAX_WORKBOOK_PARTS or sum(p.file_size for p in parts) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"the workbook unpacks to more than the limit of {MAX_WORKBOOK_BYTES // MIB} MiB "
            f"or {MAX_WORKBOOK_PARTS} parts",
            "Save the sheet as CSV.",
            Place(str(path)),
        )


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises nearly every kind on a damaged file
        raise InputError(
            "this is not an xlsx workbook, or it is damaged",
            "Open it in a spreadsheet program and save it as xlsx or CSV.",
            Place(str(path)),
        ) from error


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A spreadsheet shows 15 digits; the rest is noise from binary arithmetic.
        return StoredNumber(f"{value:.15g}")
    if isinstance(value, date):
        return value.isoformat()
    return str(value).strip()
