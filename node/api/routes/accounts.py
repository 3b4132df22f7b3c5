"""What is an account's own: its open bids, its balances and its statements."""

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.api import models
from phaseledger.node.api.context import (
    AnyCaseAddress,
    KnownRound,
    SignedIn,
    TheAccess,
    TheNode,
    charge,
)
from phaseledger.node.api.views import bid_terms, statement_view
from phaseledger.node.rounds.proofs import prove_statement
from phaseledger.node.service.node import Node
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.units import Address, scaled

router = APIRouter(prefix="/v1", tags=["Accounts"])


@router.get("/me")
def get_my_account(account: SignedIn, node: TheNode) -> models.AccountView:
    """The caller's balances, and its standing in each round that takes bids or is closing."""
    market, decimals = node.market, node.market.decimals
    held = market.account(account)
    unposted = [n for n in node.ledger.running() if market.history(n).book is None]
    return models.AccountView(
        account=account,
        member=account in market.members(),
        wallet=scaled(market.wallet_balance(account), decimals),
        deposit=scaled(held.balance, decimals),
        backing=scaled(node.intake.backing(account, node.ledger.running()), decimals),
        leaving=scaled(held.leaving, decimals),
        claimable=scaled(market.claimable(account), decimals),
        standing=[_standing(node, round, account) for round in unposted],
    )


@router.get("/rounds/{round}/statements/{account}")
def get_statement(
    round: KnownRound, account: AnyCaseAddress, reader: SignedIn, node: TheNode, access: TheAccess
) -> models.StatementView:
    """For its owner and the auditors, once the round is paid."""
    access.check_private(account, reader)
    _check_billed(node, round, account)
    return statement_view(node.ledger.statement(round, account), node.market.decimals)


@router.get("/rounds/{round}/statements/{account}/proof", response_model=ProvenStatement)
def get_proven_statement(
    round: KnownRound,
    account: AnyCaseAddress,
    reader: SignedIn,
    node: TheNode,
    access: TheAccess,
    request: Request,
) -> Response:
    """The statement with its proof and readings: the file that `phaseledger verify` takes."""
    access.check_private(account, reader)
    _check_billed(node, round, account)
    charge(request, 5)
    proven = prove_statement(node.ledger, round, account)
    return Response(encode_record(proven), media_type="application/json")


def _check_billed(node: Node, round: int, account: Address) -> None:
    if node.ledger.outcome(round) is None:
        raise HTTPException(404, f"Round {round} is not settled.")
    if account not in node.ledger.result(round).statements:
        raise HTTPException(404, f"{account} has no statement in round {round}.")


def _standing(node: Node, round: int, account: Address) -> models.Standing:
    word, receipt = node.intake.standing(round, account), node.intake.last_receipt(round, account)
    return models.Standing(
        round=round,
        next_nonce=word.nonce + 1 if word else 0,
        bid=bid_terms(word.bid) if isinstance(word, SignedBid) else None,
        receipt=receipt if receipt and receipt.subject == word else None,
    )
