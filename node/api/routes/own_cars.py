"""A member's own cars and tags. ``driver`` is a driver's ``id``, and by default its first."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field, StringConstraints
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import charge
from phaseledger.node.api.garage_views import own_garage
from phaseledger.node.api.problems import refusals
from phaseledger.node.api.routes.garage import Member, Tag, TheGarage, own_driver
from phaseledger.node.client.garage_models import OwnGarage
from phaseledger.node.client.models import Model
from phaseledger.node.daemons.garage.site import LiveGarage

SHOWN_SECONDS = 120
TAG_COST = 50  # A refusal tells that a tag is someone's, so guessing is made slow.

router = APIRouter(prefix="/v1/garage/mine", tags=["Garage"])


class NewCar(Model):
    """What to call a further car."""

    name: Annotated[
        str,
        StringConstraints(strip_whitespace=True, min_length=1, max_length=24, pattern=r"^\P{C}+$"),
    ]


class NewTag(Model):
    """Without ``tag``: the one unknown tag that a charger was shown in the last two minutes."""

    tag: Tag | None = None
    driver: str | None = None


class Selling(Model):
    """The most that the car gives back in a stay. Zero: it does not sell."""

    sell_kwh: Annotated[float, Field(ge=0, le=1000)]
    driver: str | None = None


@router.post("/cars")
async def add_own_car(asked: NewCar, garage: TheGarage, account: Member) -> OwnGarage:
    with refusals():
        garage.controller.set_driver(garage.roster.add_car(account, asked.name))
    return own_garage(garage, account)


@router.delete("/cars")
async def remove_own_car(
    driver: Annotated[str, Query(max_length=100)], garage: TheGarage, account: Member
) -> OwnGarage:
    own = own_driver(garage, account, driver)
    if any(bay.stay and bay.stay.driver == own.name for bay in garage.bays.by_id.values()):
        raise HTTPException(409, "That car is plugged in. Remove it once it has left.")
    with refusals():
        garage.roster.remove_car(own)
    return own_garage(garage, account)


@router.post("/tags")
async def add_own_tag(
    asked: NewTag, garage: TheGarage, account: Member, request: Request
) -> OwnGarage:
    """Stays that the tag begins are billed to the caller."""
    charge(request, TAG_COST)
    driver = own_driver(garage, account, asked.driver)
    with refusals():
        garage.roster.add_tag(driver, asked.tag or _just_shown(garage))
    return own_garage(garage, account)


@router.delete("/tags")
async def remove_own_tag(
    tag: Annotated[str, Query(max_length=255)], garage: TheGarage, account: Member
) -> OwnGarage:
    holder = garage.roster.holder(tag)
    if holder is None or garage.roster.account_of(holder.name) != account:
        raise HTTPException(404, "You have no such tag.")
    garage.roster.remove_tag(tag)
    return own_garage(garage, account)


@router.put("/selling")
async def set_own_selling(asked: Selling, garage: TheGarage, account: Member) -> OwnGarage:
    """It sells only where that pays for charging it again, and is ready all the same."""
    driver = own_driver(garage, account, asked.driver)
    garage.controller.set_driver(garage.roster.set_selling(driver, round(1000 * asked.sell_kwh)))
    garage.bays.wake()
    return own_garage(garage, account)


def _just_shown(garage: LiveGarage) -> str:
    since = garage.clock.now() - SHOWN_SECONDS
    shown = [tag for tag, at in garage.roster.refused_tags.items() if at >= since]
    if not shown:
        raise HTTPException(409, "No charger has seen a new card. Hold it to one, and try again.")
    if len(shown) > 1:
        raise HTTPException(409, "Several new cards were shown. Wait two minutes, and show yours.")
    return shown[0]
