"""A round's terms under rulebook 2: posted prices, ratings, further meters and bays."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.bids import MAX_POWER_W, MAX_PRICE_MICRO, Bid, Side
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.messages import Signable, check_header
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.rulebook2.garage import Garage
from phaseledger.settlement.signing import Domain, Message, Struct
from phaseledger.settlement.terms import CsoPrices, Terms
from phaseledger.settlement.units import Address, kilo

# Every AC charger fits (63 A on three phases is 43 kW), and a slip from Wh to kWh does not.
USUAL_RATING_W = 50_000


@dataclass(frozen=True)
class Rating:
    """The most that a meter carries in each direction."""

    import_w: int = USUAL_RATING_W
    export_w: int = USUAL_RATING_W

    def __post_init__(self) -> None:
        if not all(0 <= power_w <= MAX_POWER_W for power_w in (self.import_w, self.export_w)):
            raise InputError("a rating is out of range", f"Give 0 to {kilo(MAX_POWER_W)} kW.")

    def power_w(self, side: Side) -> int:
        return self.import_w if side is Side.BUY else self.export_w


@dataclass(frozen=True)
class SecondStage:
    """The CSO's own prices for what it schedules beyond local energy. Each is optional.

    With ``margin_micro`` they follow the clearing price, if there is one. With ``may_decline`` the
    CSO owes a buyer only its fill, as in the paper.
    """

    buys_at_micro: int | None = None
    sells_at_micro: int | None = None
    margin_micro: int | None = None
    may_decline: bool = False

    @property
    def has_prices(self) -> bool:
        return (self.buys_at_micro, self.sells_at_micro, self.margin_micro) != (None, None, None)

    def price_for(self, side: Side, clearing_micro: int | None) -> int | None:
        if self.margin_micro is not None and clearing_micro is not None:
            return clearing_micro + side.sign * self.margin_micro
        return self.sells_at_micro if side is Side.BUY else self.buys_at_micro


@dataclass(frozen=True)
class AddedMeter(Signable):
    """An account's consent to be billed by a further meter, in rounds that end by a time."""

    KIND: ClassVar[str] = "added-meter"
    STRUCT: ClassVar[Struct] = Struct("AddedMeter(address member,string key,uint32 validUntil)")

    member: Address
    key: MeterKey
    valid_until: int

    def __post_init__(self) -> None:
        check_header(self.member, valid_until=self.valid_until)

    def message(self) -> Message:
        return {"member": self.member, "key": str(self.key), "validUntil": self.valid_until}


@dataclass(frozen=True)
class Terms2(Terms):
    """The terms' second format.

    ``ratings`` are by account, or by an added meter's key, and ``rating`` is for all others.
    ``cso_prices`` follows from the rest and decides nothing. It gives readers of the first format
    the second-stage prices or, where there is none, the worst posted one.
    """

    FORMAT: ClassVar[int] = 2

    cso_prices: CsoPrices = field(init=False)
    rulebook: int = 2
    fee_micro: int = 0
    second_stage: SecondStage = SecondStage()
    rating: Rating = Rating()
    ratings: dict[str, Rating] = field(default_factory=dict, hash=False)
    added_meters: tuple[AddedMeter, ...] = ()
    garage: Garage | None = None
    connections: Connections = field(default_factory=Connections)
    currency: str | None = None  # What a token stands for, by ISO 4217. It decides nothing.

    def __post_init__(self) -> None:
        if not 0 <= self.fee_micro <= MAX_PRICE_MICRO:
            raise InputError("the operator's fee is out of range", "Give zero or more, per kWh.")
        self.connections.check(self.site.slots)
        if self.currency is not None and not re.fullmatch("[A-Z]{3}", self.currency):
            raise InputError("the currency is no ISO 4217 code", 'Give one such as "EUR".')
        stage = self.second_stage
        buys, sells = stage.buys_at_micro, stage.sells_at_micro
        shown = CsoPrices(
            min(self.site.export_price_micro) - self.fee_micro if buys is None else buys,
            max(self.site.import_price_micro) + self.fee_micro if sells is None else sells,
            stage.margin_micro,
        )
        object.__setattr__(self, "cso_prices", shown)

    @property
    def opens_late(self) -> bool:
        """Whether it catches up on hours that had begun. Such a round has no auction."""
        return not self.simulated and self.gate_closes_at > self.site.slots.start

    @cached_property
    def posted_micro(self) -> dict[Side, tuple[int, ...]]:
        """What anyone who buys pays, and anyone who sells gets, in each slot."""
        return {
            Side.BUY: tuple(price + self.fee_micro for price in self.site.import_price_micro),
            Side.SELL: tuple(price - self.fee_micro for price in self.site.export_price_micro),
        }

    def local_micro(self, clearing_micro: int) -> tuple[int, ...]:
        """The clearing price, held between each slot's posted prices."""
        slots = zip(self.posted_micro[Side.SELL], self.posted_micro[Side.BUY], strict=True)
        return tuple(min(max(clearing_micro, low), high) for low, high in slots)

    def scheduled_micro(self, side: Side, clearing_micro: int | None) -> tuple[int, ...]:
        """The second-stage price, held within the tariffs, where it beats the posted one."""
        if (price := self.second_stage.price_for(side, clearing_micro)) is None:
            return self.posted_micro[side]
        site = self.site
        slots = zip(
            site.export_price_micro, site.import_price_micro, self.posted_micro[side], strict=True
        )
        return tuple(
            min(max(price, low), high) if side.sign * (posted - price) > 0 else posted
            for low, high, posted in slots
        )

    def rating_of(self, meter: str) -> Rating:
        return self.ratings.get(meter, self.rating)

    def is_added(self, member: Address, key: MeterKey) -> bool:
        return any((each.member, each.key) == (member, key) for each in self.added_meters)

    def rated(self, bid: Bid, member: Address) -> Bid:
        """The bid at no more power than the largest of the account's meters carries."""
        meters = [member, *(str(each.key) for each in self.added_meters if each.member == member)]
        most_w = max(self.rating_of(meter).power_w(bid.side) for meter in meters)
        if bid.max_power_w <= most_w:
            return bid
        if not most_w:  # A bid has some power, so it gets a stay that holds no slot.
            return replace(bid, arrival=0, departure=1, min_power_w=0, max_power_w=1)
        return replace(bid, min_power_w=min(bid.min_power_w, most_w), max_power_w=most_w)


def opens_late(terms: Terms) -> bool:
    return isinstance(terms, Terms2) and terms.opens_late


def check_rated(terms: Terms2, bid: Bid, member: Address) -> None:
    """Refuse a bid for more energy than the account's meter can carry during the stay."""
    if bid.energy_wh > (most_wh := terms.rated(bid, member).capacity_wh(terms.site.slots)):
        raise InputError(
            f"{kilo(bid.energy_wh)} kWh is more than the {kilo(most_wh)} kWh that the meter's "
            "rating allows during the stay",
            "Lower the energy, or ask the operator to raise the rating.",
            Place(column="energy_kwh"),
        )


def meter_faults(terms: Terms2, domain: Domain, members: Collection[Address]) -> Iterator[str]:
    """Why the added meters cannot stand."""
    if len({meter.key for meter in terms.added_meters}) != len(terms.added_meters):
        yield "it adds one meter twice"
    for meter in terms.added_meters:
        if meter.member not in members or meter.signer(domain) != meter.member:
            yield f"it adds a meter to {meter.member} without that member's signature"
        elif meter.valid_until < terms.site.slots.end:
            yield f"the consent of {meter.member} to an added meter runs out before its end"
