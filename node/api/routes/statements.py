"""Statements, for their owners and the auditors, once their round is paid."""

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import (
    AnyCaseAddress,
    KnownRound,
    SignedIn,
    TheAccess,
    TheViews,
    charge,
)
from phaseledger.node.api.views import statement_view
from phaseledger.node.client import models
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.proofs import prove_statement
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.units import Address

router = APIRouter(prefix="/v1/rounds/{round}/statements/{account}", tags=["Accounts"])


@router.get("")
def get_statement(
    round: KnownRound, account: AnyCaseAddress, reader: SignedIn, views: TheViews, access: TheAccess
) -> models.StatementView:
    """For its owner and the auditors, once the round is paid."""
    access.check_private(account, reader)
    _check_billed(views.ledger, round, account)
    return statement_view(views.ledger.statement(round, account), views.market.decimals)


@router.get("/proof", response_model=ProvenStatement)
def get_proven_statement(
    round: KnownRound,
    account: AnyCaseAddress,
    reader: SignedIn,
    views: TheViews,
    access: TheAccess,
    request: Request,
) -> Response:
    """The statement with its proof and readings: the file that `phaseledger verify` takes."""
    access.check_private(account, reader)
    _check_billed(views.ledger, round, account)
    charge(request, 5)
    proven = prove_statement(views.ledger, round, account)
    return Response(encode_record(proven), media_type="application/json")


def _check_billed(ledger: Ledger, round: int, account: Address) -> None:
    if ledger.outcome(round) is None:
        raise HTTPException(404, f"Round {round} is not settled.")
    if account not in ledger.result(round).statements:
        raise HTTPException(404, f"{account} has no statement in round {round}.")
