"""Invitations: the operator makes one, and a driver with no wallet and no gas takes it.

A code travels in a body and never in a path, so that no proxy logs it.
"""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request
from pydantic import Field, StringConstraints
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import AnyCaseAddress, SignedIn, TheNode, charge
from phaseledger.node.api.price_views import usual_cap
from phaseledger.node.api.quantities import base_units
from phaseledger.node.api.routes.drafts import draft_of
from phaseledger.node.api.routes.garage import Tag, weekly_plans
from phaseledger.node.api.views import moment
from phaseledger.node.client import driver_models as models
from phaseledger.node.client.garage_models import Weekly
from phaseledger.node.client.models import Model
from phaseledger.node.daemons.garage.accounts import holders_of
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.operator.invitations import SIGNING_SECONDS, Invitation, new_code
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.formats.members import MAX_NAME_CHARACTERS, Member, folded
from phaseledger.settlement.consents import Join
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.messages import MAX_COUNTER
from phaseledger.settlement.rulebook2.stays import DAY_SECONDS, Mandate
from phaseledger.settlement.units import Address, scaled

GUESSING_COST = 20  # In requests, against the caller's rate.

router = APIRouter(prefix="/v1/invitations", tags=["Invitations"])

Money = Annotated[Decimal, Field(ge=0, le=10**9, decimal_places=18)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_NAME_CHARACTERS)]


class InvitationRequest(Model):
    """Give a new member's ``name``, or the ``account`` of one of the plan's drivers."""

    name: Name = ""
    account: AnyCaseAddress | None = None
    credit: Money = Field(Decimal(0), description="Paid from the operator's wallet on joining.")
    tags: list[Tag] = Field([], max_length=5)
    cap_per_day: Money | None = Field(None, description="By default, the cost of about 150 kWh.")
    days: int = Field(14, ge=1, le=365, description="How long it can be taken.")


class Code(Model):
    """An invitation's code, and the account that its holder has made, if it has."""

    code: str = Field(max_length=64)
    account: AnyCaseAddress | None = None


class JoinRequest(Code):
    """The new account, and on contract 2 its first device key."""

    account: AnyCaseAddress
    device: AnyCaseAddress | None = None


class Acceptance(Model):
    """The signed drafts, and the first weekly plans."""

    code: str = Field(max_length=64)
    join: Join
    mandate: Mandate | None = None
    weekly: list[Weekly] = Field([], max_length=14)


async def _operator(account: SignedIn, node: TheNode) -> None:
    if account != node.operator:
        raise HTTPException(403, "This is for the market's operator.")


ForOperator = [Depends(_operator)]


@router.post("", dependencies=ForOperator)
def create_invitation(asked: InvitationRequest, node: TheNode) -> models.NewInvitation:
    """It replaces an unused one of the same name."""
    market, (code, id) = node.market, new_code()
    name = node.directory.state.names().get(asked.account, "") if asked.account else asked.name
    if not name.isprintable():
        raise InputError("the name has a character that cannot be shown", "Leave it out.")
    Member(node.operator, name)  # Refuses what will not do as a name.
    if asked.tags and node.garage is None:
        raise InputError("this node runs no garage", "Leave out the tags.")
    if node.garage and (held := [tag for tag in asked.tags if node.garage.roster.holder(tag)]):
        raise HTTPException(409, f"The tag {held[0]} is a driver's already.")
    cap = None if asked.cap_per_day is None else base_units(asked.cap_per_day, market.decimals)
    expires_at = market.chain.now() + asked.days * DAY_SECONDS
    credit = base_units(asked.credit, market.decimals)
    made = node.invitations.add(Invitation(id, name, expires_at, credit, tuple(asked.tags), cap))
    return models.NewInvitation(**dict(_view(node, made)), code=code)


@router.get("", dependencies=ForOperator)
def list_invitations(node: TheNode) -> list[models.InvitationView]:
    return [_view(node, each) for each in node.invitations.all()]


@router.delete("/{id}", status_code=204, dependencies=ForOperator)
def revoke_invitation(id: Annotated[str, Path(pattern="^[0-9a-f]{32}$")], node: TheNode) -> None:
    """A member who has joined by it stays one."""
    if not node.invitations.revoke(id):
        raise HTTPException(404, "There is no such invitation.")


@router.post("/preview")
def preview_invitation(asked: Code, node: TheNode, request: Request) -> models.InvitationPreview:
    charge(request, GUESSING_COST)
    invitation, decimals = node.invitations.usable(asked.code, asked.account), node.market.decimals
    cap = _cap(node, invitation)
    return models.InvitationPreview(
        name=invitation.name,
        credit=scaled(invitation.credit, decimals),
        has_tag=bool(invitation.tags),
        cap_per_day=None if cap is None else scaled(cap, decimals),
        held_by_operator=invitation.house_account is not None,
    )


@router.post("/drafts")
def draft_joining(asked: JoinRequest, node: TheNode, request: Request) -> models.JoinDrafts:
    charge(request, GUESSING_COST)
    invitation, now = node.invitations.usable(asked.code, asked.account), node.market.chain.now()
    join = Join(asked.account, asked.device, deadline=now + SIGNING_SECONDS)
    mandate, cap = None, _cap(node, invitation)
    if cap is not None and node.intake.bays.mandate(asked.account) is None:
        mandate = Mandate.at(now, asked.account, cap, MAX_COUNTER, 0)
    path = "/v1/invitations/acceptance"
    return models.JoinDrafts(
        join=draft_of(node, path, join), mandate=draft_of(node, path, mandate) if mandate else None
    )


@router.post("/acceptance")
async def accept_invitation(asked: Acceptance, node: TheNode, request: Request) -> models.Joined:
    """Enrols, names and credits the account, and gives it its tags. It can be sent again."""
    charge(request, GUESSING_COST)
    weekly, member = weekly_plans(asked.weekly), asked.join.member
    before = await run_in_threadpool(node.invitations.usable, asked.code, member)
    invitation, notes = await run_in_threadpool(
        node.invitations.accept, asked.code, asked.join, asked.mandate
    )
    account = invitation.house_account or member
    if invitation.house_account and not before.accepted:
        request.app.state.sessions.end(account)
    # A repeat must not bring back a tag that has been removed since.
    if (garage := node.garage) and not (before.accepted and garage.roster.drivers_of(account)):
        notes += _seat(garage, account, invitation)
        if weekly:
            garage.set_weekly(garage.roster.driver_for(account), weekly)
    return models.Joined(account=account, notes=notes)


def _seat(garage: LiveGarage, account: Address, invitation: Invitation) -> list[str]:
    """Drivers of the plan who were waiting for this member are now its own."""
    roster, notes = garage.roster, []
    roster.names = {account: invitation.name, **roster.names}
    for driver, (holder, _) in holders_of(garage.plan).items():
        if folded(holder) == folded(invitation.name):
            roster.resolve(driver, account)
    for tag in invitation.tags:
        try:
            roster.add_tag(roster.driver_for(account), tag)
        except RefusedError:
            notes.append(f"The card {tag} could not be added. Ask the station operator.")
    return notes


def _cap(node: Node, invitation: Invitation) -> int | None:
    if node.garage is None or invitation.house_account:
        return None
    return usual_cap(node.ledger) if invitation.cap_per_day is None else invitation.cap_per_day


def _view(node: Node, invitation: Invitation) -> models.InvitationView:
    return models.InvitationView(
        id=invitation.id,
        name=invitation.name,
        account=invitation.account,
        credit=scaled(invitation.credit, node.market.decimals),
        tags=list(invitation.tags),
        expires_at=moment(invitation.expires_at),
        accepted=invitation.accepted,
    )
