"""Each month's accounts: all of them for the operator, and its own for a member."""

from dataclasses import asdict
from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import AnyCaseAddress, ForOperator, SignedIn, TheNode, charge
from phaseledger.node.api.downloads import described, download
from phaseledger.node.chain import Phase
from phaseledger.node.client import operator_models as models
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.reports import accounts
from phaseledger.node.rounds.months import MONTH, Month, Months, Totals
from phaseledger.settlement.errors import RefusedError

MONTH_COST = 10  # In requests, against the caller's rate.

router = APIRouter(prefix="/v1/months", tags=["Months"])


async def _member(reader: SignedIn, request: Request) -> Months:
    months: Months = request.app.state.months
    return months


TheMonths = Annotated[Months, Depends(_member)]


def _month(
    month: Annotated[str, Path(pattern=f"^{MONTH}$")], months: TheMonths, request: Request
) -> Month:
    charge(request, MONTH_COST)
    try:
        return months.month(month)
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None


def _own(account: AnyCaseAddress, reader: SignedIn, node: TheNode) -> None:
    if reader not in (account, node.market.operator()):
        raise HTTPException(403, "This is for its owner and the operator.")


TheMonth = Annotated[Month, Depends(_month)]


@router.get("")
def list_months(months: TheMonths) -> list[models.MonthSummary]:
    """Newest first."""
    summaries = []
    for name, states in months.listing().items():
        paid = sum(state.phase is Phase.SETTLED for state in states)
        summaries.append(
            models.MonthSummary(month=name, paid_rounds=paid, unpaid_rounds=len(states) - paid)
        )
    return summaries


@router.get("/{month}", dependencies=ForOperator)
def get_month(chosen: TheMonth, node: TheNode) -> models.MonthView:
    lines = [models.MonthLine(**asdict(line)) for line in _lines(chosen, node)]
    return models.MonthView(**_heading(chosen), vat_percent=_vat_percent(node), accounts=lines)


@router.get("/{month}/export.csv", dependencies=ForOperator, **described("csv"))
def export_month_csv(chosen: TheMonth, node: TheNode) -> Response:
    content = accounts.accounts_csv(chosen, _lines(chosen, node))
    return download(content, f"accounts-{chosen.name}.csv")


@router.get("/{month}/export.xlsx", dependencies=ForOperator, **described("xlsx"))
def export_month_xlsx(chosen: TheMonth, node: TheNode) -> Response:
    """It also lists each payment with its transaction."""
    content = accounts.accounts_xlsx(chosen, _lines(chosen, node))
    return download(content, f"accounts-{chosen.name}.xlsx")


@router.get("/{month}/statements", dependencies=ForOperator)
def list_month_statements(chosen: TheMonth, node: TheNode) -> models.MonthStatements:
    """Those of all members but the three parties."""
    return _statements(chosen, [e for e in _lines(chosen, node) if e.role == accounts.MEMBER])


@router.get("/{month}/statements/{account}", dependencies=[Depends(_own)])
def get_month_statement(
    chosen: TheMonth, account: AnyCaseAddress, node: TheNode
) -> models.MonthStatements:
    """One statement, or none if no paid round of the month concerns the account."""
    return _statements(chosen, [line for line in _lines(chosen, node) if line.account == account])


def _vat_percent(node: Node) -> Decimal | None:
    return node.plan.document.vat_percent if node.plan else None


def _lines(month: Month, node: Node) -> list[accounts.AccountLine]:
    return accounts.account_lines(month, node.directory.state.names(), _vat_percent(node))


def _heading(month: Month) -> dict[str, Any]:
    return {
        "month": month.name,
        "paid_rounds": len(month.rounds),
        "unpaid_rounds": len(month.unpaid),
        "timezone": month.timezone,
        "notes": accounts.month_notes(month),
    }


def _statements(month: Month, lines: list[accounts.AccountLine]) -> models.MonthStatements:
    def days(line: accounts.AccountLine) -> list[models.DayLine]:
        return [
            models.DayLine(
                day=day,
                first_round=rounds[0].round,
                last_round=rounds[-1].round,
                **accounts.in_units(
                    Totals.of(each.accounts[line.account] for each in rounds), month.decimals
                ),
            )
            for day, rounds in month.days(line.account).items()
        ]

    statements = [models.MonthStatement(**asdict(line), days=days(line)) for line in lines]
    return models.MonthStatements(**_heading(month), statements=statements)
