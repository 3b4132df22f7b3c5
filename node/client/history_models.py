"""What the API says to anyone about many rounds, and what lets them check one."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from phaseledger.node.client.models import Exact, Model


class TrendPoint(Model):
    """The cleared rounds that start in one step. Prices are null where nothing traded."""

    starts_at: datetime
    ends_at: datetime
    rounds: int
    first_round: int
    volume_kwh: Exact
    price: Exact | None = Field(description="The mean, weighted by volume.")
    tariff_buy: Exact = Field(description="The mean price of buying without a bid.")
    tariff_sell: Exact


class Trend(Model):
    """Prices and volumes over time, oldest first. Void rounds are left out."""

    step: Literal["round", "hour", "day", "month"]
    points: list[TrendPoint]
    simulated: bool
    truncated: bool = Field(description="Older rounds of the range are left out.")


class BidSignature(Model):
    """What a bid's EIP-712 message has besides its terms, in the book's order."""

    nonce: int
    signature: str
    standing_order: dict[str, int | str] | None = Field(description="What was signed instead.")
