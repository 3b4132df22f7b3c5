"""Only in a playground on the embedded chain: a way in for anyone."""

from fastapi import APIRouter, Request
from pydantic import Field

from phaseledger.node.api.context import SignedIn
from phaseledger.node.api.limits import Buckets, caller_of
from phaseledger.node.client import models
from phaseledger.node.simulation.playground import Playground

WELCOMES_AT_ONCE = 10
WELCOMES_PER_SECOND = 1 / 60


class WelcomeRequest(models.Model):
    """How a newcomer wants its grant."""

    deposit: bool = Field(False, description="Also put a grant straight into the deposit.")


def playground_router(playground: Playground) -> APIRouter:
    router = APIRouter(prefix="/v1/playground", tags=["Playground"])
    buckets = Buckets(WELCOMES_PER_SECOND, WELCOMES_AT_ONCE)

    @router.post("/members", status_code=204)
    def join_playground(asked: WelcomeRequest, account: SignedIn, request: Request) -> None:
        """Enrol the caller with a simulated meter, and put test tokens in its wallet, once."""
        buckets.take(caller_of(request.scope))
        playground.welcome(account, asked.deposit)

    return router
