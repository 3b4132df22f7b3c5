"""What balancing adds to a round: enrolments, the dispatch, and meters' readings.

The dispatch and the readings show customers' own currents. So both are private, and each has a
random salt that keeps its hash from giving them away.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.balancing.customers import Converter, Customer
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.messages import Signed, check_header
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain, Message, Struct
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Enrolment(Signed):
    """A member's converter and dedication for one round. The highest nonce stands."""

    STRUCT: ClassVar[Struct] = Struct(
        "Enrolment(address member,uint32 round,string kind,string phases,uint32 ratingMilliA,"
        "uint24 dedicationPpm,uint32 capacityWh,uint32 storedWh,uint32 reserveWh,"
        "uint24 efficiencyPpm,bool dischargeWhenIdle,uint32 nonce)"
    )

    member: Address
    converter: Converter
    nonce: int = 0

    def __post_init__(self) -> None:
        check_header(self.member, round=self.round, nonce=self.nonce)

    def message(self) -> Message:
        converter, battery = self.converter, self.converter.battery
        return {
            "member": self.member,
            "round": self.round,
            "kind": converter.kind.value,
            "phases": converter.phases.value,
            "ratingMilliA": converter.rating_ma,
            "dedicationPpm": converter.dedication_ppm,
            "capacityWh": battery.capacity_wh if battery else 0,
            "storedWh": battery.stored_wh if battery else 0,
            "reserveWh": battery.reserve_wh if battery else 0,
            "efficiencyPpm": battery.efficiency_ppm if battery else 0,
            "dischargeWhenIdle": battery.consent if battery else False,
            "nonce": self.nonce,
        }

    def customer(self, terms: BalancingTerms) -> Customer:
        return Customer(self.member, self.converter, terms.positions_ppm.get(self.member, 0))


@dataclass(frozen=True)
class Dispatch:
    """What the operator knew and what it commanded, a value for each slot.

    ``network`` and ``baselines`` are the currents without balancing, and ``adjustments`` are to be
    added to the baselines. An enrolled member whose currents were not known has neither. In the
    ``failed`` slots the solver gave no usable answer and nothing is adjusted.
    """

    KIND: ClassVar[str] = "converter-dispatch"

    round: int
    enrolments: tuple[Enrolment, ...]
    network: Series
    baselines: dict[Address, Series]
    adjustments: dict[Address, Series]
    failed: tuple[int, ...]
    salt: Hash


@dataclass(frozen=True)
class FeederDispatch(Dispatch):
    """A dispatch on a feeder. ``site_w`` is the site's load under which it was checked."""

    FORMAT: ClassVar[int] = 2

    site_w: tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class ConverterReading:
    """What a member's meter measured in each slot, and what flowed just before the command.

    The DSO's reading is of the substation, and has no baseline.
    """

    KIND: ClassVar[str] = "converter-reading"

    round: int
    member: Address
    measured: Series
    baseline: Series
    salt: Hash
    signature: str = "0x"


@dataclass(frozen=True)
class BalancingRound:
    """What the chain and the round's terms say, against which the records are held.

    ``slots`` are the converters' intervals. Under rulebook 1 there are no ``connections``.
    """

    domain: Domain
    round: int
    slots: Slots
    terms: BalancingTerms
    dso: Address
    members: Mapping[Address, MeterKey | None]
    token_decimals: int
    connections: Connections | None = None
