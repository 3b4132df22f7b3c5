"""The ``export`` command: a month's accounts for the accountant."""

from dataclasses import asdict
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.options import DirectoryArgument, RpcOption, market_directory
from phaseledger.node.cli.output import JsonFlag, note, print_json, say
from phaseledger.node.config.plan import PLAN, Plan
from phaseledger.node.reports import accounts
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.months import Months
from phaseledger.settlement.errors import InputError, Place

_WRITERS = {".csv": accounts.accounts_csv, ".xlsx": accounts.accounts_xlsx}


def export(
    directory: DirectoryArgument,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="On the site's clock.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .csv or .xlsx file.")],
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"It states the VAT. Without it, DIR/{PLAN}."),
    ] = None,
    vat: Annotated[
        str | None,
        typer.Option(metavar="PERCENT", help="The VAT that prices included, if not the plan's."),
    ] = None,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write each account's name, kWh, amounts and VAT for a month, as the contract paid them.

    It works beside a running node.
    """
    if (write := _WRITERS.get(out.suffix.lower())) is None:
        raise InputError("its format is not known", "End it in .csv or .xlsx.", Place(str(out)))
    if out.exists():
        raise InputError("it exists already", "Name a new file.", Place(str(out)))
    rate = _planned_vat(directory, plan) if vat is None else _percent(vat)
    with market_directory(directory, rpc, read_only=True) as opened:
        months = Months(Ledger(opened.market, opened.records))
        if not ((chosen := months.month(month)).rounds or chosen.unpaid):
            known = ", ".join(list(months.listing())[:12])
            mend = f"These have: {known}." if known else "Open one first."
            raise InputError(f"{month} has no round", mend)
        lines = accounts.account_lines(chosen, opened.state.names(), rate)
    content = write(chosen, lines)
    with out.open("xb") as file:
        file.write(content)
    for sentence in accounts.month_notes(chosen):
        note(sentence)
    if rate is None:
        note("The VAT columns are empty. Set vat_percent in the plan, or give --vat.")
    if as_json:
        rounds = {"rounds": [each.round for each in chosen.rounds], "unpaid": list(chosen.unpaid)}
        print_json({"month": month, "file": str(out), **rounds, "accounts": [*map(asdict, lines)]})
    else:
        paid = counted(len(chosen.rounds), "paid round")
        say(f"Wrote {out}: {counted(len(lines), 'account')}, from {paid}.")


def _planned_vat(directory: Path, plan: Path | None) -> Decimal | None:
    if plan is None and not (directory / PLAN).exists():
        return None
    return Plan(plan or directory / PLAN).document.vat_percent


def _percent(text: str) -> Decimal:
    try:
        rate = Decimal(text.removesuffix("%"))
        if 0 <= rate <= 100 and rate == round(rate, 4):
            return Decimal(f"{rate.normalize():f}").copy_abs()
    except InvalidOperation:
        pass
    raise InputError(f"--vat {text[:20]!r} is no rate", "Give 0 to 100, such as 19 or 8.1.")
