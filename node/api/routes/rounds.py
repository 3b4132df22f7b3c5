"""The market and its rounds, which anyone may read. A bid shows here once its book is on chain."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import (
    AnyCaseAddress,
    Cursor,
    KnownRound,
    Reader,
    TheViews,
    charge,
)
from phaseledger.node.api.quantities import EnergyKwh, Price, micro, milli
from phaseledger.node.api.views import advice_view
from phaseledger.node.client import models
from phaseledger.node.devices.charging_profiles import OcppVersion, ProfileStyle, charging_profile
from phaseledger.node.store.records import checked_bytes
from phaseledger.optimisation.advice import advise
from phaseledger.settlement.bids import Side
from phaseledger.settlement.messages import MAX_ORDER_NUMBER, order_id

# How many rounds one page of a member's history looks through.
MOST_ROUNDS_SEARCHED = 200
OrderNumber = Annotated[
    int, Query(ge=0, le=MAX_ORDER_NUMBER, description="Of the account's order.")
]

router = APIRouter(prefix="/v1", tags=["Rounds"])


@router.get("/market")
def get_market(views: TheViews) -> models.MarketFacts:
    return views.facts()


@router.get("/rounds")
def list_rounds(
    views: TheViews, cursor: Cursor = None, limit: Annotated[int, Query(ge=1, le=100)] = 20
) -> models.Page[models.RoundSummary]:
    """Newest first."""
    numbers = _newest_first(views.ledger.rounds(), cursor)
    items = [views.summary(number) for number in numbers[:limit]]
    return models.Page(items=items, next=next(iter(numbers[limit:]), None))


@router.get("/rounds/{round}")
def get_round(round: KnownRound, views: TheViews) -> models.RoundDetail:
    return views.detail(round)


@router.get("/rounds/{round}/terms", response_model=dict[str, object])
def get_terms(round: KnownRound, views: TheViews) -> Response:
    """The canonical record whose hash is on chain. A meter signs against it."""
    data = checked_bytes(views.ledger.records, views.market.round(round).terms_hash)
    return Response(data, media_type="application/json")


@router.get("/rounds/{round}/site")
def get_site(round: KnownRound, views: TheViews) -> models.SiteView:
    """Tariffs and the three phases, slot by slot."""
    return views.site(round)


@router.get("/rounds/{round}/bids")
def list_round_bids(
    round: KnownRound,
    views: TheViews,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 500,
) -> models.Page[models.BidOutcome]:
    """The book with each bid's outcome. It is empty until the round has been cleared."""
    start = cursor or 0
    items = views.outcomes(round, slice(start, start + limit + 1))
    return models.Page(items=items[:limit], next=start + limit if items[limit:] else None)


@router.get("/accounts/{account}/bids")
def list_account_bids(
    account: AnyCaseAddress,
    views: TheViews,
    request: Request,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> models.Page[models.BidOutcome]:
    """An account's bids in cleared rounds, newest first. A page may be short, yet not the last."""
    charge(request, 10)
    numbers, items = _newest_first(views.ledger.rounds(), cursor), list[models.BidOutcome]()
    for searched, number in enumerate(numbers):
        if len(items) >= limit or searched == MOST_ROUNDS_SEARCHED:
            return models.Page(items=items, next=number)
        items += views.outcomes_of(number, account)
    return models.Page(items=items, next=None)


@router.get("/rounds/{round}/schedules/{account}")
def get_schedule(
    round: KnownRound, account: AnyCaseAddress, views: TheViews, order: OrderNumber = 0
) -> models.MemberSchedule:
    if (schedule := views.schedule(round, account, order)) is None:
        raise _unscheduled(round, account)
    return schedule


@router.get("/rounds/{round}/schedules/{account}/charging-profile")
def get_charging_profile(
    round: KnownRound,
    account: AnyCaseAddress,
    views: TheViews,
    ocpp: OcppVersion = OcppVersion.V16,
    connector: Annotated[int, Query(ge=1, le=10_000)] = 1,
    voltage_v: Annotated[int, Query(ge=100, le=1000)] = 230,
    watts: bool = False,
    choose_phase: bool = False,
    order: OrderNumber = 0,
) -> models.ChargingProfileView:
    """The schedule for a charger. The profile's id is the round's number."""
    public, named = views.public_evidence(round), order_id(account, order)
    if not (public and public.schedules and named in public.bids):
        raise _unscheduled(round, account)
    bid, planned = public.bids[named], public.schedule.assignments[named]
    style = ProfileStyle(ocpp, voltage_v, watts, choose_phase)
    profile = charging_profile(public.terms.site, bid, planned, style, connector, round)
    return models.ChargingProfileView(request=profile.request, unexpressed=[*profile.unexpressed])


@router.get("/rounds/{round}/transactions")
def list_transactions(round: KnownRound, views: TheViews) -> list[models.TransactionView]:
    return views.transactions(round)


@router.get("/advice")
def get_advice(
    side: Side,
    energy_kwh: Annotated[EnergyKwh, Query()],
    valuation: Annotated[Price, Query(description="What a kWh is worth to you, or costs you.")],
    views: TheViews,
    reader: Reader,
    request: Request,
) -> models.AdviceView:
    """The limit price with the best expected gain, from past books alone.

    For a caller who is signed in, the new bid takes the place of its own in each.
    """
    charge(request, 20)
    advice = advise(side, milli(energy_kwh), micro(valuation), views.past_rounds(), reader)
    return advice_view(advice, micro(valuation))


def _newest_first(rounds: range, cursor: int | None) -> range:
    return rounds[:cursor][::-1]


def _unscheduled(round: int, account: str) -> HTTPException:
    return HTTPException(404, f"Round {round} has no schedule for {account}.")
