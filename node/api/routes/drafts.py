"""What to hand to a wallet, for callers without an Ethereum library. Nothing here is stored."""

import secrets
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import SignedIn, TheNode, TheViews
from phaseledger.node.api.quantities import (
    EnergyKwh,
    Moment,
    PowerKw,
    Price,
    Tokens,
    base_units,
    micro,
    milli,
    unix,
)
from phaseledger.node.api.views import Views
from phaseledger.node.chain.calls import Call
from phaseledger.node.client import models
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.reports.bid_words import bid_warnings
from phaseledger.settlement.bids import Bid, Phases, Side, usual_min_power_w
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.messages import (
    MAX_ORDER_NUMBER,
    Cancellation,
    Signable,
    SignedBid,
    order_id,
)
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.rulebook2.stays import Mandate
from phaseledger.settlement.units import Address, scaled

router = APIRouter(prefix="/v1/drafts", tags=["Drafts"])


class RoundChoice(models.Model):
    """The round that a draft is for."""

    round: int | None = Field(None, ge=1, description="By default, the one that closes first.")
    order: int = Field(0, ge=0, le=MAX_ORDER_NUMBER, description="On contract 2: which car's.")


class BidRequest(RoundChoice):
    """A bid in the units that people use."""

    side: Side
    energy_kwh: EnergyKwh
    price: Price
    arrival: Moment
    departure: Moment
    max_power_kw: PowerKw
    min_power_kw: PowerKw | None = Field(None, description="By default 6 A on each phase.")
    phases: Phases = Phases.ANY
    fallback_price: Price | None = None


class MandateRequest(models.Model):
    """The most that a UTC day's stays may cost, and until when."""

    cap_per_day: Annotated[Decimal, Field(ge=0, le=10**12, decimal_places=18)]
    valid_until: Moment


class AmountRequest(models.Model):
    """An amount of tokens to move."""

    amount: Tokens


@router.post("/bid")
def draft_bid(asked: BidRequest, account: SignedIn, node: TheNode, views: TheViews) -> models.Draft:
    """The caller's bid with its next nonce. One that the node would not take is refused now."""
    round = _bidding_round(views, asked)
    usual_w = usual_min_power_w(asked.phases, milli(asked.max_power_kw))
    bid = Bid(
        order_id(account, asked.order),
        asked.side,
        milli(asked.energy_kwh),
        micro(asked.price),
        arrival=unix(asked.arrival),
        departure=unix(asked.departure),
        max_power_w=milli(asked.max_power_kw),
        min_power_w=usual_w if asked.min_power_kw is None else milli(asked.min_power_kw),
        phases=asked.phases,
        fallback_price_micro=None if asked.fallback_price is None else micro(asked.fallback_price),
    )
    node.intake.check_bid(round, bid)
    draft = draft_of(
        node, "/v1/bids", SignedBid(round, bid, _next_nonce(node, round, account, asked.order))
    )
    terms = node.ledger.terms(round)
    return draft.model_copy(
        update={"warnings": bid_warnings(bid, account, terms.site.slots, terms)}
    )


@router.post("/mandate")
def draft_mandate(asked: MandateRequest, account: SignedIn, node: TheNode) -> models.Draft:
    """The caller's next mandate for stays in shared bays. A cap of zero revokes."""
    last, cap = (
        node.intake.bays.mandate(account),
        base_units(asked.cap_per_day, node.market.decimals),
    )
    now, nonce = node.market.chain.now(), last.nonce + 1 if last else 0
    mandate = Mandate.at(now, account, cap, unix(asked.valid_until), nonce)
    return draft_of(node, "/v1/mandates", mandate)


@router.post("/cancellation")
def draft_cancellation(
    asked: RoundChoice, account: SignedIn, node: TheNode, views: TheViews
) -> models.Draft:
    round = _bidding_round(views, asked)
    cancellation = Cancellation(
        round, account, _next_nonce(node, round, account, asked.order), asked.order
    )
    return draft_of(node, "/v1/cancellations", cancellation)


@router.post("/deposit")
def draft_deposit(
    asked: AmountRequest, account: SignedIn, node: TheNode
) -> list[models.WalletCall]:
    """Send each call in turn, and wait for its receipt before the next."""
    market, amount = node.market, base_units(asked.amount, node.market.decimals)
    if account not in market.members():
        raise HTTPException(409, f"{account} is not a member. Ask the operator to enrol it.")
    if amount > (held := market.wallet_balance(account)):
        raise HTTPException(409, f"The wallet holds {scaled(held, market.decimals):f} tokens.")
    calls = market.deposit_calls(account, amount, secrets.token_bytes(32))
    return [_call(call, call.step) for call in calls]


@router.post("/withdrawal")
def draft_withdrawal(
    asked: AmountRequest, account: SignedIn, node: TheNode
) -> list[models.WalletCall]:
    """The money leaves at once if no round is running. Otherwise claim it when those have ended."""
    market, amount = node.market, base_units(asked.amount, node.market.decimals)
    if amount > (free := market.account(account).free):
        raise HTTPException(409, f"The deposit has {scaled(free, market.decimals):f} tokens free.")
    if risk := market.withdrawal_risk(account):
        raise HTTPException(409, risk)
    return [_call(market.withdrawal_call(account, amount, secrets.token_bytes(32)), "withdraw")]


@router.post("/claim")
def draft_claim(account: SignedIn, node: TheNode) -> list[models.WalletCall]:
    if not node.market.claimable(account):
        raise HTTPException(409, "There is nothing to claim yet.")
    return [_call(call, "claim") for call in node.market.claim_calls(account)]


def _bidding_round(views: Views, asked: RoundChoice) -> int:
    if rounds := [round for round in views.bidding_rounds() if asked.round in (None, round)]:
        return rounds[0]
    subject = "No round takes" if asked.round is None else f"Round {asked.round} does not take"
    raise HTTPException(409, f"{subject} bids now.")


def _next_nonce(node: Node, round: int, account: Address, number: int) -> int:
    word = node.intake.standing(round, account, number)
    return word.nonce + 1 if word else 0


def draft_of(node: Node, path: str, message: Signable) -> models.Draft:
    typed_data = message.typed_data(node.market.domain)
    return models.Draft(typed_data=typed_data, path=path, body=to_plain(message))


def _call(call: Call, purpose: str) -> models.WalletCall:
    assert call.to is not None
    return models.WalletCall(to=call.to, data=to_hex(call.data), purpose=purpose)
