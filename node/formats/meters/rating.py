"""The most that a meter can count in a given time."""

from dataclasses import dataclass
from typing import TypeVar

from phaseledger.settlement.metering.metrics import Floats

MARGIN = 1.1  # Supply voltage may stand a tenth above its nominal value.
COARSEST_STEP_MWH = 1_000_000  # Some registers move in whole kWh.
USUAL_MOST_W = 50_000  # An AC charger or a house stays below it.

Seconds = TypeVar("Seconds", float, Floats)


def most_mwh(rating_w: float, seconds: Seconds) -> Seconds:
    return MARGIN * rating_w * seconds / 3.6


@dataclass
class Rating:
    """What a meter's powers and its register's steps are held to.

    It is ``known`` where the user states it, or where the meter's own powers show it.
    """

    power_w: float
    register_w: float
    stated: bool = False
    known: bool = False

    def learn(self, peak_w: float) -> None:
        """From the highest power that was sampled. An idle meter shows nothing."""
        if not self.stated and peak_w >= 1000:
            self.register_w = min(max(USUAL_MOST_W, 1.5 * peak_w), self.power_w)
            self.known = True

    def mend(self, rating_w: float) -> str:
        if self.stated:
            return f"That is above --rating {rating_w / 1000:g}. Check the value and its unit."
        return (
            f"That is above the {rating_w / 1000:,.0f} kW assumed for this meter. Check the value "
            "and its unit, and that this is one meter; if it is right, state the kW with --rating."
        )
