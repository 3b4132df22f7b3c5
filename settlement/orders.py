"""Standing orders: one signature that bids in every round of a range. They need contract 2.

Standing orders and their cancellations have nonces of their own, for each order number. Of those
the highest stands. A one-off bid or cancellation of that number sets it aside for one round.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from typing import ClassVar
from zoneinfo import ZoneInfo

from phaseledger.settlement.bids import MAX_POWER_W, Bid, Phases, Side, check_deliverable
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.messages import (
    Signable,
    SignedBid,
    check_header,
    check_number,
    order_id,
)
from phaseledger.settlement.receipts import Acknowledgement, Cancellations
from phaseledger.settlement.signing import Domain, Message, Struct
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address

MAX_STANDING_SECONDS = 90 * 86_400
DAY_MINUTES = 1440
EVERY_DAY = 0b111_1111


@dataclass(frozen=True)
class StandingOrder(Signable):
    """So much energy in each stay, from one time of day to another, at any posted price.

    Times of day are in the market's time zone. ``weekdays`` has a bit for each day on which a stay
    ends, from Monday as 1 to Sunday as 64. A stay whose departure is not after its arrival begins
    the day before.
    """

    STRUCT: ClassVar[Struct] = Struct(
        "StandingOrder(address member,uint8 number,string side,int40 priceMicroPerKWh,"
        "uint24 minPowerW,uint24 maxPowerW,string phases,uint32 nonce,uint32 energyWh,"
        "uint8 weekdays,uint16 arrivalMinute,uint16 departureMinute,uint32 validFrom,"
        "uint32 validUntil)"
    )

    member: Address
    side: Side
    energy_wh: int
    price_micro: int
    max_power_w: int
    valid_from: int
    valid_until: int
    nonce: int
    number: int = 0
    weekdays: int = EVERY_DAY
    arrival_minute: int = 0
    departure_minute: int = 0
    min_power_w: int = 0
    phases: Phases = Phases.ANY

    def __post_init__(self) -> None:
        check_header(
            self.member, nonce=self.nonce, valid_from=self.valid_from, valid_until=self.valid_until
        )
        check_number(self.number)
        if not 0 < self.valid_until - self.valid_from <= MAX_STANDING_SECONDS:
            raise _fault("valid_until", "the order's range is not 90 days or less", "Shorten it.")
        if not 0 < self.weekdays <= EVERY_DAY:
            raise _fault("weekdays", "it names no days of the week", "Give 1 to 127.")
        for name in ("arrival_minute", "departure_minute"):
            if not 0 <= getattr(self, name) < DAY_MINUTES:
                raise _fault(name, "the time of day is out of range", "Give 00:00 to 23:59.")
        self._bid(self.energy_wh, 0, 1)

    @property
    def order_id(self) -> str:
        return order_id(self.member, self.number)

    @property
    def whole_stay(self) -> Bid:
        """The bid for one stay, on a day that begins at time 0."""
        minutes = (self.departure_minute - self.arrival_minute) % DAY_MINUTES or DAY_MINUTES
        return self._bid(self.energy_wh, 0, 60 * minutes)

    def check_deliverable(self, most_power_w: int = MAX_POWER_W) -> None:
        """Refuse an order for more energy than a stay can deliver, at no more than this power."""
        power_w = min(self.max_power_w, most_power_w)
        stay = replace(self.whole_stay, min_power_w=0, max_power_w=power_w)
        check_deliverable(stay, Slots(0, stay.departure, 1))

    def message(self) -> Message:
        return {
            "member": self.member,
            "number": self.number,
            "side": self.side.value,
            "priceMicroPerKWh": self.price_micro,
            "minPowerW": self.min_power_w,
            "maxPowerW": self.max_power_w,
            "phases": self.phases.value,
            "nonce": self.nonce,
            "energyWh": self.energy_wh,
            "weekdays": self.weekdays,
            "arrivalMinute": self.arrival_minute,
            "departureMinute": self.departure_minute,
            "validFrom": self.valid_from,
            "validUntil": self.valid_until,
        }

    def in_round(self, round: int, slots: Slots, timezone: str) -> "StandingBid | None":
        """What it bids in a round, if anything.

        Each stay gives the round its energy pro rata by time, so that rounds of any length bid it
        once between them. The bid's stay is the longest piece, and it bids no more than fits there.
        """
        first, last = max(slots.start, self.valid_from), min(slots.end, self.valid_until)
        energy_wh, pieces = 0, []
        for arrival, departure in self._stays(first, last, ZoneInfo(timezone)):
            start, end = max(arrival, first), min(departure, last)
            if start < end:
                pieces.append((start, end))
                before, after = (
                    self.energy_wh * (moment - arrival) // (departure - arrival)
                    for moment in (start, end)
                )
                energy_wh += after - before
        if not pieces:
            return None
        stay = max(pieces, key=lambda piece: piece[1] - piece[0])
        energy_wh = min(energy_wh, self.energy_wh, self._bid(1, *stay).capacity_wh(slots))
        if not energy_wh:
            return None
        bid = self._bid(energy_wh, *stay)
        return StandingBid(round, bid, self.nonce, order=self, signature=self.signature)

    def _stays(self, first: int, last: int, zone: ZoneInfo) -> Iterator[tuple[int, int]]:
        """Those that may touch this stretch of time, by the wall clock."""
        day, last_day = (datetime.fromtimestamp(at, zone).date() for at in (first, last))
        overnight = self.departure_minute <= self.arrival_minute
        while day <= last_day + timedelta(1):
            if self.weekdays >> day.weekday() & 1:
                midnight = datetime.combine(day, time(), zone)
                arrival = midnight + timedelta(days=-overnight, minutes=self.arrival_minute)
                departure = midnight + timedelta(minutes=self.departure_minute)
                yield int(arrival.timestamp()), int(departure.timestamp())
            day += timedelta(1)

    def _bid(self, energy_wh: int, arrival: int, departure: int) -> Bid:
        return Bid(
            id=self.order_id,
            side=self.side,
            energy_wh=energy_wh,
            price_micro=self.price_micro,
            arrival=arrival,
            departure=departure,
            max_power_w=self.max_power_w,
            min_power_w=self.min_power_w,
            phases=self.phases,
            fallback_price_micro=self.side.any_price_micro,
        )


@dataclass(frozen=True)
class StandingBid(SignedBid):
    """What a standing order comes to in one round. Its signature is the order's."""

    is_standing: ClassVar[bool] = True

    order: StandingOrder = field(kw_only=True)

    def signer(self, domain: Domain) -> Address | None:
        return self.order.signer(domain)


@dataclass(frozen=True)
class StandingCancellation(Signable):
    """Ends the member's standing orders of this number that have a lower nonce."""

    STRUCT: ClassVar[Struct] = Struct(
        "StandingCancellation(address member,uint8 number,uint32 nonce)"
    )

    member: Address
    number: int
    nonce: int

    def __post_init__(self) -> None:
        check_header(self.member, nonce=self.nonce)
        check_number(self.number)

    @property
    def order_id(self) -> str:
        return order_id(self.member, self.number)

    def message(self) -> Message:
        return {"member": self.member, "number": self.number, "nonce": self.nonce}


StandingWord = StandingOrder | StandingCancellation


@dataclass(frozen=True)
class StandingReceipt:
    """The operator's word that it goes by this in every round whose gate was open, or came later.

    The acknowledgement's round is the newest that had been opened, or 0.
    """

    KIND: ClassVar[str] = "standing-receipt"

    acknowledgement: Acknowledgement
    order: StandingOrder | None = None
    cancellation: StandingCancellation | None = None

    def __post_init__(self) -> None:
        if (self.order is None) == (self.cancellation is None):
            raise InputError("the receipt must hold either an order or a cancellation")

    @property
    def subject(self) -> StandingWord:
        subject = self.order or self.cancellation
        assert subject is not None
        return subject


@dataclass(frozen=True)
class Cancellations2(Cancellations):
    """The second format also answers receipts for standing orders that the book leaves out, with
    their members' later words."""

    FORMAT: ClassVar[int] = 2

    replacements: tuple[StandingOrder, ...]
    endings: tuple[StandingCancellation, ...]


def _fault(column: str, problem: str, mend: str) -> InputError:
    return InputError(problem, mend, Place(column=column))
