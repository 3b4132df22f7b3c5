"""What a vehicle asks of the market."""

from dataclasses import dataclass
from enum import StrEnum

from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.units import cost_of, kilo, per_kwh

# The widths in which the contract takes a bid.
MAX_ENERGY_WH = 2**32 - 1
MAX_PRICE_MICRO = 2**39 - 1
MAX_POWER_W = 2**24 - 1
MAX_TIME = 2**32 - 1


class Side(StrEnum):
    """Buying or selling."""

    BUY = "buy"
    SELL = "sell"

    @property
    def sign(self) -> int:
        """+1 for energy consumed, -1 for energy given."""
        return 1 if self is Side.BUY else -1

    @property
    def any_price_micro(self) -> int:
        """The fallback price that refuses nothing."""
        return self.sign * MAX_PRICE_MICRO

    @property
    def opposite(self) -> "Side":
        return Side.SELL if self is Side.BUY else Side.BUY


class Phases(StrEnum):
    """A fixed phase, any one phase that the station picks, or balanced three-phase."""

    A = "A"
    B = "B"
    C = "C"
    ANY = "any"
    ABC = "ABC"


@dataclass(frozen=True, slots=True)
class Order:
    """The part of a bid that the auction sees. In a round, ``id`` begins with its account."""

    id: str
    side: Side
    energy_wh: int
    price_micro: int

    def __post_init__(self) -> None:
        if not 0 < self.energy_wh <= MAX_ENERGY_WH:
            raise _fault(
                "energy_kwh",
                f"{kilo(self.energy_wh)} kWh is out of range",
                f"Give between 0.001 and {kilo(MAX_ENERGY_WH)} kWh.",
            )
        check_price(self.price_micro, "price")


@dataclass(frozen=True, slots=True)
class Bid(Order):
    """An order with the stay and the charger that must deliver it.

    ``fallback_price_micro`` is the worst price accepted from the CSO, for energy that no member
    trades with it. Without one, the limit price serves.
    """

    arrival: int
    departure: int
    max_power_w: int
    min_power_w: int = 0
    phases: Phases = Phases.ANY
    fallback_price_micro: int | None = None

    def __post_init__(self) -> None:
        Order.__post_init__(self)
        for column, moment in (("arrival", self.arrival), ("departure", self.departure)):
            if not 0 <= moment <= MAX_TIME:
                raise _fault(column, "the time is out of range", "Give one from 1970 to 2105.")
        if self.departure <= self.arrival:
            raise _fault(
                "departure",
                f"departure {iso_time(self.departure)} is not after arrival "
                f"{iso_time(self.arrival)}",
                "Give a later departure, or swap the two.",
            )
        if not 0 < self.max_power_w <= MAX_POWER_W:
            raise _fault(
                "max_power_kw",
                f"{kilo(self.max_power_w)} kW is out of range",
                f"Give between 0.001 and {kilo(MAX_POWER_W)} kW.",
            )
        if not 0 <= self.min_power_w <= self.max_power_w:
            raise _fault(
                "min_power_kw",
                f"{kilo(self.min_power_w)} kW is out of range",
                f"Give between 0 and the highest power, {kilo(self.max_power_w)} kW.",
            )
        if self.fallback_price_micro is not None:
            check_price(self.fallback_price_micro, "fallback_price")

    def capacity_wh(self, slots: Slots) -> int:
        """The most that the stay's whole slots can deliver."""
        return len(slots.within(self.arrival, self.departure)) * slots.energy_wh(self.max_power_w)

    def accepts(self, price_micro: int) -> bool:
        """Whether the bidder takes this price outside the auction."""
        worst = self.price_micro if self.fallback_price_micro is None else self.fallback_price_micro
        return price_micro <= worst if self.side is Side.BUY else price_micro >= worst


def usual_min_power_w(phases: Phases, max_power_w: int) -> int:
    """6 A at 230 V on each phase, under which a car does not charge."""
    return min(max_power_w, 6 * 230 * (3 if phases is Phases.ABC else 1))


def check_deliverable(bid: Bid, slots: Slots) -> None:
    """Refuse a bid for more energy than its stay can deliver."""
    if not slots.within(bid.arrival, bid.departure):
        raise _fault(
            "arrival",
            f"the stay from {iso_time(bid.arrival)} to {iso_time(bid.departure)} holds no whole "
            f"slot of the period from {iso_time(slots.start)} to {iso_time(slots.end)}",
            "Lengthen the stay or move it into the period.",
        )
    if bid.energy_wh > (capacity_wh := bid.capacity_wh(slots)):
        raise _fault(
            "energy_kwh",
            f"{kilo(bid.energy_wh)} kWh is more than the {kilo(capacity_wh)} kWh that the stay "
            f"allows at {kilo(bid.max_power_w)} kW",
            "Lower the energy, raise the power or lengthen the stay.",
        )


def backing(bid: Bid, token_decimals: int) -> int:
    """The most that a bid's own trades can cost. A seller pays only at a negative price."""
    prices = (bid.price_micro, bid.fallback_price_micro or 0)
    return cost_of(bid.energy_wh, max(0, *(bid.side.sign * p for p in prices)), token_decimals)


def check_price(price_micro: int, column: str) -> None:
    if abs(price_micro) > MAX_PRICE_MICRO:
        raise _fault(
            column,
            f"the price {per_kwh(price_micro)} is out of range",
            f"Give one within {per_kwh(MAX_PRICE_MICRO)} of zero, per kWh.",
        )


def _fault(column: str, problem: str, mend: str) -> InputError:
    return InputError(problem, mend, Place(column=column))
