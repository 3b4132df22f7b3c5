"""The proposed result, and what the auditors say of it."""

from functools import partial

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import KnownRound, SignedIn, TheAccess, TheNode, charge
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.client import models
from phaseledger.node.rounds.holdings import Holdings
from phaseledger.node.rounds.returning import missing_records, take_back
from phaseledger.node.rounds.voiding import add_vote
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.units import Hash

_ANY_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": {}}}}}

router = APIRouter(prefix="/v1/rounds/{round}", tags=["Auditing"])


@router.get("/proposal")
def get_proposal(round: KnownRound, node: TheNode) -> models.ProposalView:
    """The result that the auditors are asked to sign."""
    if (proposal := node.scheduler.proposal(round)) is None:
        raise HTTPException(404, f"Round {round} has no proposed result.")
    return models.ProposalView(
        round=round,
        result_hash=proposal.outcome.result_hash,
        transcript=proposal.outcome.transcript,
        block=proposal.funds_block,
    )


@router.get("/verdicts")
def list_verdicts(round: KnownRound, node: TheNode) -> list[Verdict]:
    """Each auditor's latest. An operator could hide one, so the auditor's node has it too."""
    return node.scheduler.verdicts.all(round, node.market.round(round).panel.auditors)


@router.post("/verdicts")
def send_verdict(
    round: KnownRound, verdict: Verdict, auditor: SignedIn, node: TheNode
) -> models.Accepted:
    """From one of the round's auditors. The session keeps others from replaying an old one."""
    if auditor not in node.market.round(round).panel.auditors:
        raise HTTPException(403, f"{auditor} is not an auditor of round {round}.")
    own = (verdict.round, verdict.auditor) == (round, auditor)
    by_wallet = partial(node.market.wallet_signed, auditor)
    if not (own and verdict.is_genuine(node.market.domain, by_wallet)):
        raise HTTPException(403, f"That is not the verdict of {auditor} on round {round}.")
    try:
        node.scheduler.take_verdict(verdict)
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None
    return models.Accepted(hash=record_hash(verdict))


@router.get("/holdings")
def get_holdings(
    round: KnownRound, reader: SignedIn, node: TheNode, access: TheAccess, request: Request
) -> Holdings:
    """For auditors: what the round would bill now, so that they can settle it without this node."""
    access.check_private(None, reader)
    charge(request, 20)
    if round not in node.ledger.running() or node.ledger.terms(round).rulebook == 1:
        return Holdings()
    return node.intake.holdings(round)


@router.post("/void-votes")
def send_void_vote(round: KnownRound, vote: Voiding, node: TheNode) -> models.Accepted:
    """On contract 2 the operator needs a quorum of these to void a round once delivery begins."""
    if vote.round != round:
        raise HTTPException(403, f"That is no vote on round {round}.")
    try:
        add_vote(node.market, node.directory.state, vote)
    except RefusedError as error:
        raise HTTPException(403, str(error)) from None
    return models.Accepted(hash=vote.hash)


@router.get("/records/missing")
def list_missing_records(
    round: KnownRound, reader: SignedIn, node: TheNode, access: TheAccess
) -> list[Hash]:
    """For auditors: what this node lacks of a round that they have settled."""
    access.check_private(None, reader)
    return missing_records(node.ledger, node.directory.records, round)


@router.post("/records", openapi_extra=_ANY_BODY)
async def hand_back_record(
    round: KnownRound, reader: SignedIn, node: TheNode, access: TheAccess, request: Request
) -> models.Accepted:
    """One of those records, as its exact bytes."""
    await run_in_threadpool(access.check_private, None, reader)
    data, store = await request.body(), node.directory.records
    try:
        return models.Accepted(
            hash=await run_in_threadpool(take_back, node.ledger, store, round, data)
        )
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None
