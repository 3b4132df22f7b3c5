"""What the API tells an aggregator and a converter's owner of their own part in a round."""

from datetime import datetime

from pydantic import Field

from phaseledger.node.client.models import Exact, Model
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.units import Address

SixCurrents = tuple[Exact, Exact, Exact, Exact, Exact, Exact]


class OfferSlot(Model):
    """An offer's baseline and activation in one slot."""

    time: datetime
    baseline_kw: Exact = Field(description="The forecast consumption at the bus and phase.")
    activated_kw: Exact = Field(description="Up, which is less consumption, is positive.")


class OfferActivations(Model):
    """One offer with what was bought of it.

    ``slots`` are those in which the offer stands.
    """

    number: int
    bus: str
    phase: str
    left_out: str | None = Field(description="Why it could not take part.")
    slots: list[OfferSlot]


class MemberActivations(Model):
    """An aggregator's offers in a round."""

    round: int
    member: Address
    offers: list[OfferActivations]


class ConverterSlot(Model):
    """Amperes, positive when consumed: active on A, B and C, then reactive."""

    time: datetime
    baseline_a: SixCurrents = Field(description="What the dispatch expects without balancing.")
    change_a: SixCurrents = Field(description="What to add to the converter's own currents.")


class MemberConverter(Model):
    """A converter's enrolment and commands in a round."""

    round: int
    member: Address
    enrolment: Enrolment = Field(description="The one that stands, as it was signed.")
    slots: list[ConverterSlot] | None = Field(
        description="Null until the round is dispatched, and empty if it was without this member."
    )
