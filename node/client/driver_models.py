"""What the API says to a driver: invitations, the account at a glance, and its money."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from phaseledger.node.client.garage_models import StayView
from phaseledger.node.client.models import BidTerms, Draft, Exact, Model
from phaseledger.settlement.units import Address, Hash


class InvitationView(Model):
    """An invitation, as its operator sees it."""

    id: str
    name: str
    account: Address | None = Field(description="Null until a new member has taken it.")
    credit: Exact
    tags: list[str]
    expires_at: datetime
    accepted: bool


class NewInvitation(InvitationView):
    """The pages take ``code`` at ``#/join/CODE``. It is never shown again."""

    code: str


class InvitationPreview(Model):
    """What the invited are told before they accept."""

    name: str
    credit: Exact
    has_tag: bool
    cap_per_day: Exact | None = Field(description="Of the mandate, if there is one to sign.")
    held_by_operator: bool = Field(description="The key becomes a device of an existing account.")


class JoinDrafts(Model):
    """Sign both with the new account's key, and post them to ``join.path`` with the code."""

    join: Draft
    mandate: Draft | None


class Joined(Model):
    """The account that an invitation has led to."""

    account: Address
    notes: list[str]


class DepositDraft(Draft):
    """The signature of ``permit``, if there is one, goes into ``body.permit``."""

    permit: dict[str, Any] | None


class PriceOutlook(Model):
    """The newest round's posted prices, and what a standing order can expect by past books."""

    lowest_buy: Exact
    highest_buy: Exact
    advised: Exact = Field(description="The limit price for the order.")
    gain: float = Field(description="For one stay. A seller's is net of charging the car again.")
    gain_at_tariff: float = Field(description="A seller's, if no member buys.")
    rounds: int = Field(description="How many past rounds this goes by.")


class Overview(Model):
    """An account at a glance. ``available`` is the free deposit less ``unbilled`` and ``owed``."""

    name: str | None
    held_by_operator: bool = Field(description="The node holds the account's own key.")
    available: Exact
    unbilled: Exact = Field(description="Stays at the posted prices, which no round has paid yet.")
    owed: Exact
    next_charge: Exact | None = Field(description="The most that a usual charge costs.")
    usual_cap: Exact = Field(description="A cap a day that no ordinary day reaches.")
    notices: list[str] = Field(description="On void rounds in which the account had a stay.")
    stays: list[StayView] = Field(description="The latest.")


class LapsedBid(BidTerms):
    """A bid in a round that was called off before its auction, and so is in no book."""

    round: int


class MovementView(Model):
    """Money that came into the deposit, or if negative left it."""

    time: datetime
    kind: Literal["deposit", "credit", "withdrawal", "round"] = Field(
        description="A `credit` is a deposit that someone else paid."
    )
    amount: Exact
    transaction: Hash | None = None
    round: int | None = None
    starts_at: datetime | None = None
    bought_kwh: Exact | None = None
    sold_kwh: Exact | None = None
    earned: Exact | None = Field(default=None, description="For what was sold.")
    saving: Exact | None = Field(default=None, description="Against the posted prices.")
