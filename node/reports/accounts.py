"""A month's accounts for the accountant, as CSV and as a workbook."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from decimal import Decimal
from typing import Any

from phaseledger.node.reports.spreadsheet import csv_text
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.months import Month, Totals
from phaseledger.settlement.units import Address, kilo, scaled

MEMBER = "member"
MOST_SHEET_ROWS = 1_000_000

# What XML cannot hold, and what a spreadsheet program would read as an escape.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_PAYMENTS = ("round", "starts_at", "name", "account", "payment", "base_units", "transaction")


@dataclass(frozen=True)
class AccountLine:
    """One account's month, in whole tokens. ``payment`` is ``sold - bought + other + arrears``.

    ``vat`` is the part of a member's ``bought`` that is tax, to the hundredth.
    """

    name: str
    account: Address
    role: str
    bought_kwh: Decimal
    sold_kwh: Decimal
    bought_net: Decimal | None
    vat_percent: Decimal | None
    vat: Decimal | None
    bought: Decimal
    sold: Decimal
    other: Decimal
    arrears: Decimal
    payment: Decimal
    still_owed: Decimal


def account_lines(
    month: Month, names: Mapping[Address, str], vat_percent: Decimal | None
) -> list[AccountLine]:
    """Members by name, then those without one, and then the three parties."""
    roles, lines = month.roles(), []
    for account, totals in month.totals().items():
        role = roles.get(account, MEMBER)
        rate = vat_percent if role == MEMBER else None
        vat = None if rate is None else vat_within(totals.bought, rate, month.decimals)
        lines.append(
            AccountLine(
                name=names.get(account, ""),
                account=account,
                role=role,
                bought_net=None if vat is None else scaled(totals.bought - vat, month.decimals),
                vat_percent=rate,
                vat=None if vat is None else scaled(vat // 10 ** (month.decimals - 2), 2),
                still_owed=scaled(month.owed(account), month.decimals),
                **in_units(totals, month.decimals),
            )
        )
    return sorted(lines, key=lambda e: (e.role != MEMBER, not e.name, e.name.casefold(), e.account))


def in_units(totals: Totals, decimals: int) -> dict[str, Decimal]:
    amounts = ("bought", "sold", "other", "arrears", "payment")
    energy = {"bought_kwh": kilo(totals.bought_wh), "sold_kwh": kilo(totals.sold_wh)}
    return energy | {name: scaled(getattr(totals, name), decimals) for name in amounts}


def vat_within(gross: int, percent: Decimal, decimals: int) -> int:
    """The tax that an amount includes, in base units. Half a hundredth goes away from zero."""
    (rate, per), hundredth = percent.as_integer_ratio(), 10 ** (decimals - 2)
    divisor = (100 * per + rate) * hundredth
    rounded: int = (2 * abs(gross) * rate + divisor) // (2 * divisor) * hundredth
    return rounded if gross >= 0 else -rounded


def month_notes(month: Month) -> list[str]:
    """What keeps these figures from being final, or real."""
    notes = []
    if month.unpaid:
        waiting = counted(len(month.unpaid), "round")
        notes.append(f"Not final: this leaves out {waiting} of the month, not yet paid.")
    if month.simulated:
        notes.append("It includes simulated rounds.")
    return notes


def accounts_csv(month: Month, lines: Sequence[AccountLine]) -> bytes:
    """With a byte order mark, without which Excel misreads a name's accents."""
    return csv_text(*_accounts(month, lines)).encode("utf-8-sig")


def accounts_xlsx(month: Month, lines: Sequence[AccountLine]) -> bytes:
    """The same table, each payment with its transaction, and what the columns mean."""
    from openpyxl import Workbook  # It is slow to import.

    book, file = Workbook(write_only=True), io.BytesIO()
    _sheet(book, "Accounts", *_accounts(month, lines))
    payments = list(_payments(month, {line.account: line.name for line in lines}))
    for number, first in enumerate(range(0, len(payments) or 1, MOST_SHEET_ROWS), 1):
        title = f"Payments {number}" if first else "Payments"
        _sheet(book, title, _PAYMENTS, payments[first : first + MOST_SHEET_ROWS])
    _sheet(book, "Notes", ["notes"], [[sentence] for sentence in _explanations(month)])
    book.save(file)
    return file.getvalue()


def _accounts(month: Month, lines: Sequence[AccountLine]) -> tuple[list[str], list[list[object]]]:
    header = ["month", *(each.name for each in fields(AccountLine)), "currency", "unpaid_rounds"]
    after = [month.currency or "tokens", len(month.unpaid)]
    return header, [[month.name, *astuple(line), *after] for line in lines]


def _payments(month: Month, names: Mapping[Address, str]) -> Iterator[Sequence[object]]:
    for each in month.rounds:
        for account, totals in each.accounts.items():
            if totals.payment:
                paid = scaled(totals.payment, month.decimals), str(totals.payment)
                starts_at = each.starts_at.isoformat()
                yield each.round, starts_at, names[account], account, *paid, each.transaction


def _explanations(month: Month) -> list[str]:
    return [
        *month_notes(month),
        f"It covers the paid rounds whose delivery starts in {month.name}, in {month.timezone}.",
        "bought: the cost of the energy drawn, with the VAT in it. sold: the pay for energy given.",
        "other: unbalance, flexibility and balancing, and all of a party's trade.",
        "arrears: what a deposit could not cover, less what was repaid.",
        "payment = sold - bought + other + arrears: what the contract moved into the deposit.",
        "base_units: a payment exactly as on chain. A spreadsheet's numbers hold only 15 digits.",
    ]


def _sheet(book: Any, title: str, header: Sequence[str], rows: Sequence[Iterable[object]]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for place, column in enumerate(zip(header, *rows[:200], strict=True), 1):
        width = max(len(str(value)) for value in column)
        sheet.column_dimensions[get_column_letter(place)].width = min(width, 100) + 3

    def cell(value: object, bold: bool = False) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _UNWRITABLE.sub(lambda m: f"_x{ord(m[0]):04X}_", value))
        text.data_type = "s"  # Never a formula or an error code, not even after an edit.
        if value.startswith(("=", "+", "-", "@")):
            text.quotePrefix = True
        if bold:
            text.font = Font(bold=True)
        return text

    sheet.append([cell(name, bold=True) for name in header])
    for row in rows:
        sheet.append([cell(value) for value in row])
