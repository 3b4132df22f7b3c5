"""What an aggregator offers to the flexibility market."""

from dataclasses import dataclass

from phaseledger.settlement.bids import MAX_POWER_W, MAX_TIME, check_price
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.units import kilo

MAX_BUS_BYTES = 64
PHASE_PAIRS = ("AB", "BC", "CA")
# The contracts hold an offer's phase in one letter, so that is what a member signs.
PHASE_LETTERS = dict(zip((*PHASE_NAMES, *PHASE_PAIRS), "ABCXYZ", strict=True))


@dataclass(frozen=True)
class Offer:
    """Power on one phase of one bus, or between two, for each period that begins in [start, end).

    Up is less consumption. Prices are per kWh delivered, paid as bid.
    """

    id: str
    bus: str
    phase: str
    up_w: int
    down_w: int
    up_price_micro: int
    down_price_micro: int
    start: int = 0
    end: int = MAX_TIME

    def __post_init__(self) -> None:
        if not (self.bus.isprintable() and 0 < len(self.bus.encode()) <= MAX_BUS_BYTES):
            raise InputError(
                "the bus name is empty, unprintable or too long",
                f"Give a name of at most {MAX_BUS_BYTES} bytes.",
                Place(column="bus"),
            )
        if self.phase not in PHASE_LETTERS:
            raise InputError(
                f"{self.phase!r} is not a phase",
                "Write A, B or C, or a pair: AB, BC or CA.",
                Place(column="phase"),
            )
        for column, power_w in (("up_kw", self.up_w), ("down_kw", self.down_w)):
            if not 0 <= power_w <= MAX_POWER_W:
                raise InputError(
                    f"{kilo(power_w)} kW is out of range",
                    f"Give between 0 and {kilo(MAX_POWER_W)} kW.",
                    Place(column=column),
                )
        check_price(self.up_price_micro, "up_price")
        check_price(self.down_price_micro, "down_price")
        if not 0 <= self.start < self.end <= MAX_TIME:
            raise InputError(
                "the offer's period is empty or out of range",
                "Give a start before the end, from 1970 to 2105.",
                Place(column="time"),
            )
