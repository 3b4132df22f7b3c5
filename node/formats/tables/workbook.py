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

from phaseledger.node.formats.decoding import check_size
from phaseledger.node.formats.limits import (
    MAX_COLUMNS,
    MAX_SHEET_CELLS,
    MAX_SHEET_ROWS,
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_PACKING,
    MAX_WORKBOOK_PARTS,
    MIB,
)
from phaseledger.node.formats.tables.sheets import Record, StoredNumber, too_wide
from phaseledger.node.formats.xml_tree import check_if_xml
from phaseledger.settlement.errors import InputError, Place


@dataclass(frozen=True)
class Worksheet:
    """One sheet of an xlsx workbook."""

    path: Path
    sheet: Any

    def __str__(self) -> str:
        return str(self.sheet.title)

    def records(self) -> Iterator[Record]:
        with _as_input_error(self.path):
            # The size that a sheet states for itself is often wrong.
            self.sheet.reset_dimensions()
            cell_count = 0
            for line, values in enumerate(self.sheet.iter_rows(values_only=True), 1):
                cell_count += len(values)
                if line > MAX_SHEET_ROWS or cell_count > MAX_SHEET_CELLS:
                    raise _too_large(
                        self.path, f"{MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells a sheet"
                    )
                if any(values[MAX_COLUMNS:]):
                    raise too_wide(self.path, line)
                cells = [_text(value) for value in values[:MAX_COLUMNS]]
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
    """zipfile never unpacks more of a part than the size that the package states for it."""
    size = check_size(path, MAX_WORKBOOK_BYTES)
    with zipfile.ZipFile(path) as package:
        parts = package.infolist()
        unpacked = sum(part.file_size for part in parts)
        if len(parts) > MAX_WORKBOOK_PARTS:
            raise _too_large(path, f"{MAX_WORKBOOK_PARTS} parts")
        if unpacked > min(MAX_WORKBOOK_BYTES, MIB + MAX_WORKBOOK_PACKING * size):
            raise _too_large(
                path,
                f"{MAX_WORKBOOK_BYTES // MIB} MiB, or {MAX_WORKBOOK_PACKING} times its own size, "
                "once unpacked",
            )
        for part in parts:
            with package.open(part) as file:
                check_if_xml(file, path)


def _too_large(path: Path, limit: str) -> InputError:
    return InputError(
        f"the workbook is over the limit of {limit}", "Save the sheet as CSV.", Place(str(path))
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
