"""A live garage: its state, its stays, and what drivers and the operator ask of it.

These are coroutines, since the garage lives on the event loop. What asks the chain is a dependency.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import Field, StringConstraints
from starlette.exceptions import HTTPException

from phaseledger.node.api import garage_views as views
from phaseledger.node.api.context import AnyCaseAddress, Cursor, Reader, SignedIn, TheNode
from phaseledger.node.api.problems import refusals
from phaseledger.node.api.quantities import EnergyKwh, Moment, PowerKw, Price, micro, milli
from phaseledger.node.api.sessions import unauthorised
from phaseledger.node.client import garage_models as models
from phaseledger.node.client.models import Model, Page
from phaseledger.node.config.garage import Driver, WeeklyPlan
from phaseledger.node.config.garage_schema import DAYS
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.garage.stays import Request
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.units import Address

router = APIRouter(prefix="/v1", tags=["Garage"])

Tag = Annotated[str, StringConstraints(strip_whitespace=True, pattern="^[ -~]{1,36}$")]


class StayRequest(Model):
    """What a driver says of this stay. What is left out comes from a weekly plan, or is learned."""

    energy_kwh: EnergyKwh | None = Field(None, description="Counted from plug-in.")
    departure: Moment | None = None
    charge_now: bool = False
    sell_kwh: EnergyKwh | None = Field(None, description="The most that the car gives back.")
    ask: Price | None = Field(None, description="The least that it takes for a kWh.")


class ChargeNow(Model):
    """Whether to charge at once, whatever the price."""

    on: bool = True


class WeeklyPlans(Model):
    """All of a driver's weekly plans. ``driver`` is its ``id``, for an account with several."""

    plans: Annotated[list[models.Weekly], Field(max_length=14)]
    driver: str | None = None


class CarChoice(Model):
    """The ``id`` of one of the account's drivers. By default, its first."""

    driver: str | None = None


class TagGiven(Model):
    """A tag, and whose it is to be."""

    tag: Tag
    account: AnyCaseAddress


class Suspension(Model):
    """Whether an account's drivers are kept from charging."""

    account: AnyCaseAddress
    suspended: bool


class CapGiven(Model):
    """The most that all charging may draw. Null lifts it."""

    max_kw: PowerKw | None


@dataclass(frozen=True)
class _Caller:
    account: Address | None
    is_operator: bool
    sees_all: bool


async def _garage(node: TheNode) -> LiveGarage:
    if node.garage is None:
        raise HTTPException(404, "This node runs no garage: its plan has no bays.")
    return node.garage


async def _caller(reader: Reader, node: TheNode) -> _Caller:
    """The node's own key is the operator's, so this needs no chain."""
    is_operator = reader == node.operator
    return _Caller(reader, is_operator, is_operator or node.participants is not None)


TheGarage = Annotated[LiveGarage, Depends(_garage)]
Caller = Annotated[_Caller, Depends(_caller)]


async def _operator(account: SignedIn, caller: Caller) -> None:
    if not caller.is_operator:
        raise HTTPException(403, "This is for the market's operator.")


def _member(account: SignedIn, node: TheNode, garage: TheGarage) -> Address:
    if not garage.roster.drivers_of(account) and account not in node.market.members():
        raise HTTPException(403, "This is for the market's members.")
    return account


async def _known_bay(bay: str, garage: TheGarage) -> str:
    if bay not in garage.bays.by_id:
        raise HTTPException(404, "There is no such bay.")
    return bay


KnownBay = Annotated[str, Depends(_known_bay)]
Member = Annotated[Address, Depends(_member)]
ForOperator = [Depends(_operator)]


@router.get("/stays")
async def list_stays(
    node: TheNode,
    caller: Caller,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Page[models.StayView]:
    """The newest first, ended ones included. A member gets its own, and the operator all."""
    if (garage := node.garage) is None:
        return Page(items=[], next=None)
    if not caller.sees_all and caller.account is None:
        raise unauthorised("Sign in first.")
    rows = garage.journal.stays(limit + 1, cursor, None if caller.sees_all else caller.account)
    items = [views.stay_view(garage, row) for row in rows[:limit]]
    return Page(items=items, next=items[-1].id if len(rows) > limit else None)


@router.get("/garage")
async def get_garage(garage: TheGarage, caller: Caller) -> models.GarageView:
    """For the operator, or in a playground for anyone."""
    if not caller.sees_all:
        raise (
            HTTPException(403, "This is for the operator.")
            if caller.account
            else unauthorised("Sign in first.")
        )
    return views.garage_view(garage)


@router.get("/garage/mine")
async def get_own_garage(garage: TheGarage, account: Member) -> models.OwnGarage:
    return views.own_garage(garage, account)


@router.put("/garage/mine/weekly")
async def set_weekly_plans(
    asked: WeeklyPlans, garage: TheGarage, account: Member
) -> models.OwnGarage:
    weekly = weekly_plans(asked.plans)
    garage.set_weekly(own_driver(garage, account, asked.driver), weekly)
    return views.own_garage(garage, account)


@router.post("/bays/{bay}/start", status_code=202)
async def start_stay(
    bay: KnownBay, garage: TheGarage, account: Member, asked: CarChoice | None = None
) -> None:
    """Begin a stay on the caller's account, without a tag. It shows once the charger has begun."""
    with refusals():
        await garage.start(
            bay, account, own_driver(garage, account, asked.driver if asked else None)
        )


@router.post("/bays/{bay}/stop", status_code=202)
async def stop_stay(bay: KnownBay, garage: TheGarage, caller: Caller) -> None:
    with _own_stay(garage, bay, caller):
        await garage.stop(bay)


@router.put("/bays/{bay}/request", status_code=204)
async def set_request(asked: StayRequest, bay: KnownBay, garage: TheGarage, caller: Caller) -> None:
    """Replaces what was said of this stay before."""
    departure = asked.departure.timestamp() if asked.departure else None
    if departure is not None and departure <= garage.clock.now():
        raise InputError("the departure has passed", "Give a later one, or charge now.")
    request = Request(
        energy_wh=None if asked.energy_kwh is None else milli(asked.energy_kwh),
        departure=departure,
        charge_now=asked.charge_now,
        sell_wh=milli(asked.sell_kwh) if asked.sell_kwh else 0,
        ask_micro=micro(asked.ask) if asked.ask else 0,
    )
    with _own_stay(garage, bay, caller):
        garage.request(bay, request)


@router.put("/bays/{bay}/charge-now", status_code=204)
async def charge_now(asked: ChargeNow, bay: KnownBay, garage: TheGarage, caller: Caller) -> None:
    with _own_stay(garage, bay, caller):
        garage.charge_now(bay, asked.on)


@router.get("/garage/drivers", dependencies=ForOperator)
async def list_drivers(garage: TheGarage) -> list[models.DriverView]:
    return [views.driver_view(garage, driver) for driver in garage.roster.drivers.values()]


@router.post("/garage/tags", status_code=204, dependencies=ForOperator)
async def add_tag(asked: TagGiven, garage: TheGarage) -> None:
    with refusals():
        garage.roster.add_tag(garage.roster.driver_for(asked.account), asked.tag)


@router.delete("/garage/tags", status_code=204, dependencies=ForOperator)
async def remove_tag(tag: Annotated[str, Query(max_length=255)], garage: TheGarage) -> None:
    if not garage.roster.remove_tag(tag):
        raise HTTPException(404, "Nobody has that tag.")


@router.put("/garage/suspension", status_code=204, dependencies=ForOperator)
async def suspend_drivers(asked: Suspension, garage: TheGarage) -> None:
    """Their tags are refused, and their cars stop."""
    garage.roster.driver_for(asked.account)
    for driver in garage.roster.drivers_of(asked.account):
        garage.roster.suspend(driver, asked.suspended)


@router.put("/garage/cap", status_code=204, dependencies=ForOperator)
async def set_cap(asked: CapGiven, garage: TheGarage) -> None:
    """The network operator's cap, beside those in the plan. It outlasts a restart."""
    garage.set_cap(None if asked.max_kw is None else milli(asked.max_kw))


def own_driver(garage: LiveGarage, account: Address, driver: str | None) -> Driver:
    """By its ``id``, or else the account's first."""
    if driver is None:
        return garage.roster.driver_for(account)
    if not (own := [each for each in garage.roster.drivers_of(account) if each.name == driver]):
        raise HTTPException(404, "You have no such car.")
    return own[0]


def weekly_plans(plans: list[models.Weekly]) -> list[WeeklyPlan]:
    if any(plan.ready_at.tzinfo for plan in plans):
        raise InputError("ready_at is a local time", 'Write it like "07:00".')
    return [
        WeeklyPlan(frozenset(map(DAYS.index, p.days)), p.ready_at, round(1000 * p.energy_kwh))
        for p in plans
    ]


@contextmanager
def _own_stay(garage: LiveGarage, bay: str, caller: _Caller) -> Iterator[None]:
    if caller.account is None:
        raise unauthorised("Sign in first.")
    if (
        not caller.is_operator
        and views.owner_of(garage, garage.bays.by_id[bay].stay) != caller.account
    ):
        raise HTTPException(403, "No car of yours is in this bay.")
    with refusals():
        yield
