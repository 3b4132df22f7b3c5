"""What the operator tells its running node, which is the embedded chain's one writer."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from phaseledger.node.api.context import (
    AnyCaseAddress,
    ForOperator,
    KnownRound,
    TheNode,
    TheViews,
)
from phaseledger.node.api.problems import refusals
from phaseledger.node.api.quantities import Moment, unix
from phaseledger.node.api.routes.membership import relayed
from phaseledger.node.chain import Kind
from phaseledger.node.client import models
from phaseledger.node.client.member_models import Relayed
from phaseledger.node.rounds.meter_desk import MAX_REASON
from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA
from phaseledger.settlement.consents import Join
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.slots import MAX_SLOTS

_Ma = Annotated[int, Field(ge=-MAX_CURRENT_MA, le=MAX_CURRENT_MA)]
_Series = tuple[tuple[_Ma, _Ma, _Ma, _Ma, _Ma, _Ma], ...]


router = APIRouter(prefix="/v1", tags=["Operating"], dependencies=ForOperator)


class StayChange(models.Model):
    """A vehicle that never comes departs when it arrives."""

    arrival: Moment
    departure: Moment


class ReplanRequest(models.Model):
    """The stays that changed, and the slot to plan again from."""

    from_slot: int = Field(ge=0, lt=MAX_SLOTS)
    stays: dict[AnyCaseAddress, StayChange]


class DispatchRequest(models.Model):
    """Currents without balancing, a row a slot: active mA on A, B and C, then reactive."""

    network_ma: _Series
    baselines_ma: dict[AnyCaseAddress, _Series]


class SetAsideRequest(models.Model):
    """Whose meter misread the round, and how the operator knows."""

    member: AnyCaseAddress
    reason: str = Field(min_length=1, max_length=MAX_REASON)


class JoinRequest(models.Model):
    """What a newcomer signed, and what the operator calls it."""

    join: Join
    name: str | None = Field(None, min_length=1, max_length=200)


class SuspensionRequest(models.Model):
    """Whether the member is barred from bidding."""

    suspended: bool


@router.post("/members")
def enrol_member(asked: JoinRequest, node: TheNode) -> Relayed:
    """On contract 2: enrol an account with the device key and recovery address that it chose."""
    return relayed(node.intake.relayer.join(asked.join, asked.name))


@router.post("/members/{account}/suspension")
def suspend_member(account: AnyCaseAddress, asked: SuspensionRequest, node: TheNode) -> Relayed:
    """On contract 2: bar a member from bidding, or lift that. It can still withdraw."""
    with refusals():
        return relayed(node.intake.relayer.suspend(account, asked.suspended))


@router.post("/rounds/{round}/set-aside")
def set_reading_aside(
    round: KnownRound, asked: SetAsideRequest, node: TheNode
) -> list[models.Accepted]:
    """Rule a reading wrong. One that was billed stands until its meter signs the round again."""
    with refusals():
        readings = node.intake.meters.set_aside(round, asked.member, asked.reason)
    return [models.Accepted(hash=record_hash(reading)) for reading in readings]


@router.post("/rounds/{round}/replan")
def replan_round(round: KnownRound, asked: ReplanRequest, node: TheNode) -> models.Accepted:
    """Plan again from a slot. Answers with the hash of the schedule that then stands."""
    stays = {m: Stay(unix(stay.arrival), unix(stay.departure)) for m, stay in asked.stays.items()}
    with refusals():
        node.scheduler.replan(round, asked.from_slot, stays)
    return models.Accepted(hash=node.market.history(round).committed(Kind.SCHEDULE)[-1].hash)


@router.post("/rounds/{round}/dispatch")
def dispatch_round(round: KnownRound, asked: DispatchRequest, node: TheNode) -> models.Accepted:
    """Dispatch the enrolled converters, once a round. Answers with the record's hash."""
    count = node.market.round(round).slots.count
    if any(len(series) != count for series in (asked.network_ma, *asked.baselines_ma.values())):
        raise InputError(f"round {round} has {count} slots", "Give each series a row a slot.")
    with refusals():
        node.scheduler.dispatch(round, asked.network_ma, asked.baselines_ma)
    return models.Accepted(hash=node.market.history(round).committed(Kind.DISPATCH)[0].hash)


@router.post("/rounds/{round}/void")
def void_round(round: KnownRound, node: TheNode, views: TheViews) -> models.RoundSummary:
    """End a round without moving money, so that later ones need not wait for its deadline.

    On contract 2, once delivery has begun, a quorum of auditors must have voted for it.
    """
    with refusals():
        node.scheduler.void(round, "the operator asked for it")
    return views.summary(round)
