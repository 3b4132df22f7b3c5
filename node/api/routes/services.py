"""What the flexibility market and phase balancing ask of one member."""

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import (
    AnyCaseAddress,
    KnownRound,
    SignedIn,
    TheAccess,
    TheNode,
    TheViews,
    charge,
)
from phaseledger.node.api.service_views import activations_view, converter_view
from phaseledger.node.client.service_models import MemberActivations, MemberConverter
from phaseledger.node.rounds.inbox import ENROLMENTS
from phaseledger.node.rounds.services.balancing import Enrolled

router = APIRouter(prefix="/v1/rounds/{round}", tags=["Services"])


@router.get("/activations/{account}")
def get_activations(
    round: KnownRound, account: AnyCaseAddress, views: TheViews, request: Request
) -> MemberActivations:
    """An aggregator's posted offers, with their baselines and what was bought. They are public."""
    charge(request, 5)
    if (view := activations_view(views.public_evidence(round), account)) is None:
        raise HTTPException(404, f"Round {round} has not cleared a flexibility market.")
    return view


@router.get("/converters/{account}")
def get_converter(
    round: KnownRound,
    account: AnyCaseAddress,
    reader: SignedIn,
    node: TheNode,
    access: TheAccess,
    request: Request,
) -> MemberConverter:
    """A member's enrolment and its own part of the dispatch, for it and the auditors."""
    access.check_private(account, reader)
    charge(request, 5)
    held = node.directory.state.with_nonce(Enrolled, ENROLMENTS, round, account)
    waiting = held.enrolment if held else None
    if (view := converter_view(node.ledger, round, account, waiting)) is None:
        raise HTTPException(404, f"{account} has enrolled no converter in round {round}.")
    return view
