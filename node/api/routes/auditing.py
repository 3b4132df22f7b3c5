"""The proposed result, and what the auditors say of it."""

from fastapi import APIRouter
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import KnownRound, SignedIn, TheNode
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.client import models
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.records import record_hash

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
    if not (own and verdict.is_genuine(node.market.domain)):
        raise HTTPException(403, f"That is not the verdict of {auditor} on round {round}.")
    try:
        node.scheduler.take_verdict(verdict)
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None
    return models.Accepted(hash=record_hash(verdict))
