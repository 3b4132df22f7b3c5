"""What routes take: the node that they run in, the caller, and the parameters that recur."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import AfterValidator, StringConstraints
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from phaseledger.node.api.limits import caller_of
from phaseledger.node.api.sessions import Sessions, unauthorised
from phaseledger.node.api.views import Views
from phaseledger.node.daemons.access import Access
from phaseledger.node.daemons.operator.node import Node
from phaseledger.settlement.messages import MAX_COUNTER
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address

AnyCaseAddress = Annotated[
    Address, StringConstraints(pattern="^0x[0-9a-fA-F]{40}$"), AfterValidator(parse_address)
]
Cursor = Annotated[int | None, Query(ge=0, le=MAX_COUNTER, description="A page's `next`.")]

_bearer = HTTPBearer(auto_error=False, description="A token from `POST /v1/sessions`.")


# These are coroutines, since FastAPI would hand a plain function to a thread.
async def _node(request: Request) -> Node:
    node: Node = request.app.state.node
    return node


async def _views(request: Request) -> Views:
    views: Views = request.app.state.views
    return views


async def _access(request: Request) -> Access:
    access: Access = request.app.state.access
    return access


async def _sessions(request: Request) -> Sessions:
    sessions: Sessions = request.app.state.sessions
    return sessions


TheNode = Annotated[Node, Depends(_node)]
TheViews = Annotated[Views, Depends(_views)]
TheAccess = Annotated[Access, Depends(_access)]
TheSessions = Annotated[Sessions, Depends(_sessions)]


async def _reader(
    sessions: TheSessions,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> Address | None:
    if credentials and sessions.names_browser(credentials.credentials):
        return await run_in_threadpool(sessions.account_of, credentials.credentials)
    return sessions.account_of(credentials.credentials) if credentials else None


Reader = Annotated[Address | None, Depends(_reader)]


async def _signed_in(reader: Reader) -> Address:
    if reader is None:
        raise unauthorised("Sign in first.")
    return reader


def _known_round(views: TheViews, round: Annotated[int, Path(ge=1, le=MAX_COUNTER)]) -> int:
    if round not in views.ledger.rounds():
        raise HTTPException(404, f"There is no round {round}.")
    return round


SignedIn = Annotated[Address, Depends(_signed_in)]
KnownRound = Annotated[int, Depends(_known_round)]


def _operator(account: SignedIn, node: TheNode) -> None:
    if account != node.market.operator():
        raise HTTPException(403, "This is for the market's operator.")


ForOperator = [Depends(_operator)]


def charge(request: Request, cost: int) -> None:
    """Count a costly request as this many more against the caller's rate."""
    request.app.state.buckets.charge(caller_of(request.scope), cost)
