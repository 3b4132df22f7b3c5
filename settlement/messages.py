"""The messages that members sign: bids, cancellations and flexibility offers.

A member has one order in a round, or on contract 2 one of each number. Of the bids and
cancellations of that order, the one with the highest nonce stands.

A message is identified by its hash, never by its signature.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from phaseledger.settlement.bids import Bid
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.offers import PHASE_LETTERS, Offer
from phaseledger.settlement.signing import (
    UNSIGNED,
    Domain,
    Key,
    Message,
    Signature,
    Struct,
    parse_address,
    recover,
)
from phaseledger.settlement.units import Address, Hash

MAX_COUNTER = 2**32 - 1
MAX_ORDER_NUMBER = 63

_ADDRESS_LENGTH = 42


@dataclass(frozen=True)
class Signable(ABC):
    """An EIP-712 message, with its signature once it has one."""

    STRUCT: ClassVar[Struct]

    signature: Signature = field(default=UNSIGNED, kw_only=True)

    @abstractmethod
    def message(self) -> Message:
        """The fields of ``STRUCT``."""

    @property
    def struct(self) -> Struct:
        return self.STRUCT

    @property
    def hash(self) -> Hash:
        return self.struct.hash(self.message())

    def typed_data(self, domain: Domain) -> dict[str, Any]:
        return domain.typed_data(self.struct, self.message())

    def signed_by(self, key: Key, domain: Domain) -> Self:
        return replace(self, signature=key.sign(domain.digest(self.hash)))

    def signer(self, domain: Domain) -> Address | None:
        return recover(domain.digest(self.hash), self.signature)


@dataclass(frozen=True)
class Signed(Signable):
    """A message about one round."""

    round: int


def check_header(member: str, **counters: int) -> None:
    """Refuse an address that is not in stored form, or a counter that a uint32 cannot hold."""
    if parse_address(member) != member:
        raise InputError(f"{member} has capitals", "Use lower case.", Place(column="member"))
    for name, value in counters.items():
        if not 0 <= value <= MAX_COUNTER:
            raise InputError(
                f"{value} is out of range", f"Give 0 to {MAX_COUNTER}.", Place(column=name)
            )


def check_number(number: int) -> None:
    if not 0 <= number <= MAX_ORDER_NUMBER:
        mend = f"Give 0 to {MAX_ORDER_NUMBER}."
        raise InputError(f"there is no order number {number}", mend, Place(column="order"))


def order_id(member: Address, number: int) -> str:
    return f"{member}/{number}" if number else member


@dataclass(frozen=True)
class SignedBid(Signed):
    """A bid for one round, with its member's signature.

    ``bid.id`` is ``order_id(member, number)``, which for order 0 is the member's address.
    """

    STRUCT: ClassVar[Struct] = Struct(
        "Bid(address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,"
        "uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,"
        "bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce)"
    )
    NUMBERED: ClassVar[Struct] = Struct(f"Order{STRUCT.encoding[3:-1]},uint8 number)")
    is_standing: ClassVar[bool] = False

    bid: Bid
    nonce: int

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, nonce=self.nonce)
        if self.bid.id != order_id(self.member, self.number):
            mend = "Give the member's address, and for a further order /1, /2 and so on."
            raise InputError(f"{self.bid.id[:60]!r} is no order's id", mend, Place(column="id"))
        check_number(self.number)

    @property
    def member(self) -> Address:
        return Address(self.bid.id[:_ADDRESS_LENGTH])

    @property
    def number(self) -> int:
        digits = self.bid.id[_ADDRESS_LENGTH + 1 :]
        return int(digits) if len(digits) < 10 and digits.isdecimal() else 0

    @property
    def order_id(self) -> str:
        return self.bid.id

    @property
    def struct(self) -> Struct:
        return self.NUMBERED if self.number else self.STRUCT

    def message(self) -> Message:
        bid = self.bid
        return {
            "member": self.member,
            "round": self.round,
            "side": bid.side.value,
            "energyWh": bid.energy_wh,
            "priceMicroPerKWh": bid.price_micro,
            "arrival": bid.arrival,
            "departure": bid.departure,
            "minPowerW": bid.min_power_w,
            "maxPowerW": bid.max_power_w,
            "phases": bid.phases.value,
            "hasFallback": bid.fallback_price_micro is not None,
            "fallbackMicroPerKWh": bid.fallback_price_micro or 0,
            "nonce": self.nonce,
            **({"number": self.number} if self.number else {}),
        }


@dataclass(frozen=True)
class Cancellation(Signed):
    """Withdraws the member's bids of this order number that have a lower nonce."""

    STRUCT: ClassVar[Struct] = Struct("Cancellation(address member,uint32 round,uint32 nonce)")
    NUMBERED: ClassVar[Struct] = Struct(f"Order{STRUCT.encoding[:-1]},uint8 number)")

    member: Address
    nonce: int
    # Not stored where it is zero, so the records of contract 1 keep their bytes.
    number: Annotated[int, Field(exclude_if=lambda number: not number)] = 0

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, nonce=self.nonce)
        check_number(self.number)

    @property
    def order_id(self) -> str:
        return order_id(self.member, self.number)

    @property
    def struct(self) -> Struct:
        return self.NUMBERED if self.number else self.STRUCT

    def message(self) -> Message:
        numbered = {"number": self.number} if self.number else {}
        return {"member": self.member, "round": self.round, "nonce": self.nonce, **numbered}


@dataclass(frozen=True)
class SignedOffer(Signed):
    """One of an aggregator's offers. ``offer.id`` is ``offer_id(member, number)``."""

    STRUCT: ClassVar[Struct] = Struct(
        "Offer(address member,uint32 round,uint32 number,string bus,string phase,uint32 start,"
        "uint32 end,uint24 upW,uint24 downW,int40 upMicroPerKWh,int40 downMicroPerKWh)"
    )

    member: Address
    number: int
    offer: Offer

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, number=self.number)
        if self.offer.id != (expected := offer_id(self.member, self.number)):
            raise InputError("the offer's id is wrong", f"Use {expected}.", Place(column="id"))

    def message(self) -> Message:
        offer = self.offer
        return {
            "member": self.member,
            "round": self.round,
            "number": self.number,
            "bus": offer.bus,
            "phase": PHASE_LETTERS[offer.phase],
            "start": offer.start,
            "end": offer.end,
            "upW": offer.up_w,
            "downW": offer.down_w,
            "upMicroPerKWh": offer.up_price_micro,
            "downMicroPerKWh": offer.down_price_micro,
        }


def offer_id(member: Address, number: int) -> str:
    return f"{member}/{number}"
