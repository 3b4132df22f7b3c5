import csv
import io
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from random import Random

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from phaseledger.node.reports.accounts import account_lines, accounts_csv, accounts_xlsx, vat_within
from phaseledger.node.rounds.months import Month, PaidRound, Totals

NAMES = ['=HYPERLINK("x")', "+1", "@SUM(A1)", "#N/A", "007", 'Åse, "Ø"', "a\x07b", "_x0041_"]
COST = 12_345_678_901_234_567_891


def month_of(accounts, roles=None):
    totals = dict.fromkeys(accounts, Totals(bought_wh=1500, bought=COST, payment=-COST))
    paid = PaidRound(1, datetime(2026, 1, 5, tzinfo=UTC), "0xab", False, totals, {}, roles or {})
    return Month("2026-01", "UTC", "EUR", 18, [paid], [2])


@pytest.mark.parametrize(
    ("gross", "percent", "vat"),
    [
        ("119", "19", "19"),
        ("10", "8.1", "0.75"),
        ("0.125", "25", "0.03"),
        ("-0.125", "25", "-0.03"),
    ],
)
def test_vat_is_the_part_of_the_price_that_is_tax(gross, percent, vat):
    assert vat_within(int(Decimal(gross) * 10**6), Decimal(percent), 6) == Decimal(vat) * 10**6


def test_vat_agrees_with_decimal_arithmetic():
    random = Random(1)
    for _ in range(500):
        gross, rate = random.randint(-(10**9), 10**9), Decimal(random.randint(0, 270)) / 10
        due = (gross * rate / (100 + rate) / 10**6).quantize(Decimal("0.01"), ROUND_HALF_UP)
        assert vat_within(gross, rate, 6) == due * 10**6


def test_names_stay_text_and_amounts_exact_in_both_files():
    names = {f"0x{place:040x}": name for place, name in enumerate(NAMES)}
    month = month_of([*names, "0xgrid"], {"0xgrid": "grid"})
    lines = account_lines(month, names, Decimal(25))

    *rows, grid = csv.DictReader(io.StringIO(accounts_csv(month, lines).decode("utf-8-sig")))
    assert {row["name"].removeprefix("'") for row in rows} == set(NAMES)
    assert not any(row["name"].startswith(("=", "+", "@")) for row in rows)
    figures = {(r["bought_kwh"], r["vat"], r["bought_net"], r["payment"]) for r in rows}
    assert figures == {("1.500", "2.47", "9.875678901234567891", "-12.345678901234567891")}
    assert (grid["role"], grid["vat"], grid["currency"], grid["unpaid_rounds"]) == (
        "grid",
        "",
        "EUR",
        "1",
    )

    book = openpyxl.load_workbook(io.BytesIO(accounts_xlsx(month, lines)))
    for sheet, column in ("Accounts", "B"), ("Payments", "C"):
        cells = book[sheet][column][1:-1]
        assert {(unescape(cell.value), cell.data_type) for cell in cells} == {
            (n, "s") for n in NAMES
        }
    assert (book["Accounts"]["I2"].value, book["Payments"]["F2"].value) == (2.47, str(-COST))
    assert book["Notes"]["A2"].value.startswith("Not final: this leaves out 1 round")
