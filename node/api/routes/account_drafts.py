"""Drafts of what an account signs on contract 2: standing orders, and what the node relays."""

import secrets
from datetime import time
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import AfterValidator, Field
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import AnyCaseAddress, SignedIn, TheNode, charge
from phaseledger.node.api.quantities import (
    EnergyKwh,
    PowerKw,
    Price,
    Tokens,
    base_units,
    micro,
    milli,
)
from phaseledger.node.api.routes.drafts import draft_of
from phaseledger.node.client.driver_models import DepositDraft
from phaseledger.node.client.garage_models import Day
from phaseledger.node.client.models import Draft, Model
from phaseledger.node.config.garage_schema import DAYS
from phaseledger.node.daemons.operator.invitations import SIGNING_SECONDS
from phaseledger.node.daemons.operator.node import Node
from phaseledger.settlement.bids import Phases, Side, usual_min_power_w
from phaseledger.settlement.consents import Deposit, DeviceChange, Withdrawal
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.messages import MAX_ORDER_NUMBER
from phaseledger.settlement.orders import MAX_STANDING_SECONDS, StandingCancellation, StandingOrder
from phaseledger.settlement.units import Address, Hash, scaled


def _member(account: SignedIn, node: TheNode) -> Address:
    if node.market.version == 1:
        raise HTTPException(409, "That needs a market on contract 2.")
    if account not in node.market.members():
        raise HTTPException(403, "This is for the market's members.")
    return account


def _local(clock: time) -> time:
    if clock.tzinfo:
        raise InputError("it is a time on the site's clock", 'Write it like "07:00".')
    return clock


Member = Annotated[Address, Depends(_member)]
LocalTime = Annotated[time, AfterValidator(_local)]

router = APIRouter(prefix="/v1/drafts", tags=["Drafts"])


class OrderChoice(Model):
    """Which of the account's orders."""

    number: int = Field(0, ge=0, le=MAX_ORDER_NUMBER)


class StandingRequest(OrderChoice):
    """So much in each stay, for the next 90 days. ``days`` are those on which a stay ends."""

    side: Side
    energy_kwh: EnergyKwh
    price: Price
    days: Annotated[list[Day], Field(min_length=1, max_length=7)]
    arrival: LocalTime
    departure: LocalTime
    max_power_kw: PowerKw
    phases: Phases = Phases.ANY


class DeviceRequest(Model):
    """A device key to add or to revoke."""

    key: AnyCaseAddress
    allowed: bool


class TransferRequest(Model):
    """An amount of tokens."""

    amount: Tokens


class PayOutRequest(TransferRequest):
    """An amount of tokens, and who gets them."""

    to: AnyCaseAddress | None = Field(None, description="By default, the account's own wallet.")


@router.post("/standing-order")
def draft_standing_order(asked: StandingRequest, account: Member, node: TheNode) -> Draft:
    """It replaces the order of that number. One that the node would not take is refused now."""
    now, power_w = node.market.chain.now(), milli(asked.max_power_kw)
    order = StandingOrder(
        account,
        asked.side,
        milli(asked.energy_kwh),
        micro(asked.price),
        power_w,
        valid_from=now,
        valid_until=now + MAX_STANDING_SECONDS,
        nonce=node.intake.standing_orders.next_nonces(account).get(asked.number, 0),
        number=asked.number,
        weekdays=sum(1 << DAYS.index(day) for day in set(asked.days)),
        arrival_minute=60 * asked.arrival.hour + asked.arrival.minute,
        departure_minute=60 * asked.departure.hour + asked.departure.minute,
        min_power_w=usual_min_power_w(asked.phases, power_w),
        phases=asked.phases,
    )
    node.intake.standing_orders.check_order(order)
    return draft_of(node, "/v1/standing-orders", order)


@router.post("/standing-cancellation")
def draft_standing_cancellation(asked: OrderChoice, account: Member, node: TheNode) -> Draft:
    nonce = node.intake.standing_orders.next_nonces(account).get(asked.number, 0)
    cancellation = StandingCancellation(account, asked.number, nonce)
    return draft_of(node, "/v1/standing-cancellations", cancellation)


@router.post("/device")
def draft_device_change(asked: DeviceRequest, account: Member, node: TheNode) -> Draft:
    """For the account's own key to sign, as are the two below."""
    nonce = node.market.membership(account).nonce
    change = DeviceChange(account, asked.key, asked.allowed, nonce, deadline=_deadline(node))
    return draft_of(node, "/v1/relay/device", change)


@router.post("/relayed-deposit")
def draft_relayed_deposit(
    asked: TransferRequest, account: Member, node: TheNode, request: Request
) -> DepositDraft:
    """A deposit from the caller's wallet, whose gas the operator pays."""
    charge(request, 20)
    market, amount = node.market, base_units(asked.amount, node.market.decimals)
    if amount > (held := market.wallet_balance(account)):
        raise InputError(f"the wallet holds {scaled(held, market.decimals):f}", "Deposit less.")
    deposit = Deposit(account, amount, _memo(), deadline=_deadline(node))
    try:
        permit = node.intake.relayer.permit_for(deposit)
    except RefusedError as error:
        raise HTTPException(409, str(error)) from None
    typed = permit.typed_data() if permit else None
    return DepositDraft(**dict(draft_of(node, "/v1/relay/deposit", deposit)), permit=typed)


@router.post("/relayed-withdrawal")
def draft_relayed_withdrawal(asked: PayOutRequest, account: Member, node: TheNode) -> Draft:
    market, amount = node.market, base_units(asked.amount, node.market.decimals)
    if amount > (free := market.account(account).free):
        raise InputError(f"the deposit has {scaled(free, market.decimals):f} free", "Ask for less.")
    withdrawal = Withdrawal(account, amount, _memo(), asked.to or account, deadline=_deadline(node))
    return draft_of(node, "/v1/relay/withdrawal", withdrawal)


def _deadline(node: Node) -> int:
    return node.market.chain.now() + SIGNING_SECONDS


def _memo() -> Hash:
    return Hash(f"0x{secrets.token_hex(32)}")
