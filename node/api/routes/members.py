"""The operator's view of its members: their deposits, their readings and their stays."""

from collections.abc import Iterator
from dataclasses import astuple
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Path
from pydantic import Field
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import AnyCaseAddress, Cursor, ForOperator, KnownRound, TheNode
from phaseledger.node.api.garage_views import stay_view
from phaseledger.node.api.quantities import base_units
from phaseledger.node.api.routes.garage import TheGarage
from phaseledger.node.api.views import moment
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.client import operator_models as models
from phaseledger.node.client.models import Model, Page
from phaseledger.node.daemons.garage.rulings import rule_on_stay, ruling_on, stay_numbered
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.reports.accounts import MEMBER
from phaseledger.node.rounds.meter_desk import MAX_REASON
from phaseledger.node.rounds.months import party_roles
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import ruling_step
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.entries import SetAside, Standing
from phaseledger.settlement.units import Address, divide_rounded, kilo, scaled

PAGE_ITEMS, MOST_ROUNDS_SEARCHED = 10, 100

router = APIRouter(prefix="/v1", tags=["Operating"], dependencies=ForOperator)


class CreditRequest(Model):
    """An amount from the operator's wallet. A test token is minted."""

    amount: Annotated[Decimal, Field(gt=0, le=10**9, decimal_places=18)]
    reference: str = Field(
        pattern="^[ -~]{1,100}$", description="The same again, with the same amount, pays nothing."
    )


class StayRuling(Model):
    """How the operator knows that the charger misread. The member and the auditors see it."""

    reason: str = Field(min_length=1, max_length=MAX_REASON)


def _known_member(account: AnyCaseAddress, node: TheNode) -> Address:
    if account not in node.market.members():
        raise HTTPException(404, f"{account} is not a member.")
    return account


KnownMember = Annotated[Address, Depends(_known_member)]


@router.get("/members")
def list_members(node: TheNode) -> list[models.MemberView]:
    """By name, and the three parties last."""
    members = _members(node, list(node.market.members()))
    return sorted(members, key=lambda m: (m.role != MEMBER, not m.name, m.name.casefold()))


@router.get("/members/{account}")
def get_member(member: KnownMember, node: TheNode) -> models.MemberView:
    return _members(node, [member])[0]


@router.post("/members/{account}/credit")
def credit_member(member: KnownMember, asked: CreditRequest, node: TheNode) -> models.MemberView:
    market, reference = node.market, f"credit {asked.reference}"
    amount, mint = base_units(asked.amount, market.decimals), Token(market.chain, market.token)
    try:
        market.deposit(node.key, amount, member, reference=reference, mint=mint.is_test_token())
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None
    return _members(node, [member])[0]


@router.get("/members/{account}/readings")
def list_member_readings(
    member: KnownMember, node: TheNode, cursor: Cursor = None
) -> Page[models.ReadingView]:
    """Those under rulebook 2, newest first. A page may be short, yet not the last."""
    past = PastRounds(node.ledger, node.market.round_count() + 1)
    items: list[models.ReadingView] = []
    for searched, round in enumerate(node.ledger.rounds()[:cursor][::-1]):
        if len(items) >= PAGE_ITEMS or searched == MOST_ROUNDS_SEARCHED:
            return Page(items=items, next=round)
        if node.ledger.terms(round).rulebook == 1:
            break
        items += _readings(node, past, round, member)
    return Page(items=items, next=None)


@router.delete("/rounds/{round}/set-aside/{account}", status_code=204)
def take_ruling_back(round: KnownRound, member: KnownMember, node: TheNode) -> None:
    """A reading that a round has left out since has to be sent again."""
    if not node.intake.meters.reinstate(round, member):
        raise HTTPException(404, f"No reading of {member} for round {round} is set aside.")


@router.get("/members/{account}/stays")
async def list_member_stays(
    member: KnownMember, garage: TheGarage, cursor: Cursor = None
) -> Page[models.RuledStay]:
    """Newest first."""
    rows = garage.journal.stays(PAGE_ITEMS + 1, cursor, member)
    items = [
        models.RuledStay(**dict(stay_view(garage, row)), ruling=ruling_on(garage.journal, row))
        for row in rows[:PAGE_ITEMS]
    ]
    return Page(items=items, next=items[-1].id if len(rows) > PAGE_ITEMS else None)


@router.post("/stays/{stay}/set-aside", status_code=202)
async def set_stay_aside(
    stay: Annotated[int, Path(ge=1, lt=2**62)], asked: StayRuling, garage: TheGarage
) -> None:
    """None of an ended stay is billed, and the next round pays back what was. This is final."""
    if (row := stay_numbered(garage.journal, stay)) is None:
        raise HTTPException(404, "There is no such stay.")
    try:
        rule_on_stay(garage.journal, row, asked.reason)
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None


def _members(node: Node, accounts: list[Address]) -> list[models.MemberView]:
    market, newest, names = node.market, node.market.round_count(), node.directory.state.names()
    roles = party_roles(astuple(node.ledger.terms(newest).parties)) if newest else {}
    arrears, meters = node.ledger.carry_before(newest + 1).arrears, market.members()
    return [
        models.MemberView(
            account=account,
            name=names.get(account, ""),
            role=roles.get(account, MEMBER),
            deposit=scaled(market.account(account).balance, market.decimals),
            owes=scaled(arrears.get(account, 0), market.decimals),
            suspended=market.membership(account).suspended,
            has_meter=meters[account] is not None,
            held_by_node=account not in roles and bool(node.invitations.house_key(account)),
        )
        for account in accounts
    ]


def _readings(
    node: Node, past: PastRounds, round: int, member: Address
) -> Iterator[models.ReadingView]:
    state, batches = node.directory.state, past.batches(round, member)
    standing = Standing.after(batches)
    billed = {each.link: each for each in standing.readings if isinstance(each, Reading)}
    held = {each.link: each for each in state.received(Reading, Reading.KIND, round, member)}
    notes = {e.reading: e.reason for batch in batches for e in batch if isinstance(e, SetAside)}
    replaced = {each.link for each in standing.replaced}
    for link in {**billed, **held, **notes}:
        if link in replaced:
            continue
        reading, ruling = (
            billed.get(link) or held.get(link),
            state.decision(round, ruling_step(link)),
        )
        yield models.ReadingView(
            round=round,
            member=member,
            starts_at=moment(node.market.round(round).slots.start),
            import_kwh=_kwh(reading.net.import_mwh) if reading else None,
            export_kwh=_kwh(reading.net.export_mwh) if reading else None,
            billed=link in billed,
            set_aside=ruling or (None if reading else notes[link]),
            by_operator=bool(ruling),
        )


def _kwh(register_mwh: tuple[int, ...]) -> Decimal:
    return kilo(divide_rounded(register_mwh[-1] - register_mwh[0], 1000))
