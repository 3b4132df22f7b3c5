"""Signing in, and records by hash. An auditor's node has these routes too."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from pydantic import Field

from phaseledger.node.api.context import AnyCaseAddress, Reader, TheAccess, TheSessions, charge
from phaseledger.node.client import models
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Hash

router = APIRouter(prefix="/v1")


class ChallengeRequest(models.Model):
    """The account that wants to sign in."""

    account: AnyCaseAddress


class SessionRequest(models.Model):
    """A challenge, signed."""

    account: AnyCaseAddress
    nonce: str = Field(max_length=100)
    signature: Signature = Field(max_length=4096)


@router.post("/challenges", tags=["Signing in"])
async def create_challenge(
    asked: ChallengeRequest, sessions: TheSessions, request: Request
) -> models.Challenge:
    """A message to sign within five minutes. It serves once, and at this node alone."""
    return sessions.challenge(asked.account, request.headers.get("host", ""))


@router.post("/sessions", tags=["Signing in"])
def create_session(
    asked: SessionRequest, sessions: TheSessions, request: Request
) -> models.Session:
    """Trade a signed challenge for a token that lasts half an hour.

    On contract 2 the account's device key, recovery address or contract wallet may sign it.
    """
    charge(request, 10)
    return sessions.open(asked.account, asked.nonce, asked.signature)


@router.get("/records/{hash}", tags=["Records"], response_model=dict[str, object])
def get_record(
    hash: Annotated[Hash, Path(pattern="^0x[0-9a-f]{64}$")], access: TheAccess, reader: Reader
) -> Response:
    """The exact bytes whose Keccak-256 this is. A private record is for its owner and auditors."""
    return Response(access.record(hash, reader), media_type="application/json")
