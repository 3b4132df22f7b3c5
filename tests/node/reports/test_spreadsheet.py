import csv
import io
from decimal import Decimal

import pytest

from phaseledger.node.reports.spreadsheet import csv_text, write_csv


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1", "\r=A1", "a;=A1", 'a;"=A1', "-1+A1"]
)
def test_text_starts_no_formula_whichever_separator_the_program_expects(text, delimiter):
    exported = io.StringIO(csv_text([text, "b"], [["a", text]]), newline="")
    cells = [cell for row in csv.reader(exported, delimiter=delimiter) for cell in row]
    assert not any(cell.strip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_numbers_and_plain_text_are_unchanged():
    row = [-1, -0.5, Decimal("-1E-7"), "-2.50", "bay-1, left", None]
    assert csv_text("abcdef", [row]).splitlines()[1] == '-1,-0.5,-0.0000001,-2.50,"bay-1, left",'


def test_an_existing_file_is_never_overwritten(tmp_path):
    write_csv(tmp_path / "out.csv", ["é"], [])
    with pytest.raises(FileExistsError):
        write_csv(tmp_path / "out.csv", ["other"], [])
    assert (tmp_path / "out.csv").read_bytes() == "é\r\n".encode()
