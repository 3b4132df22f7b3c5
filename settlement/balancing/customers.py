"""Customers' converters, and a network with its customers over a period."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA, Period, Series
from phaseledger.settlement.balancing.terms import BalancingTerms, check_ranges
from phaseledger.settlement.bids import MAX_ENERGY_WH, Phases
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.units import MICRO, MemberId

# With load spread in a triangle, a feeder loses what it would with all of it at 8/15 of its length.
FAR_FROM_PPM = 8 * MICRO // 15

_WIRED = {Phases.A: (0,), Phases.B: (1,), Phases.C: (2,), Phases.ABC: (0, 1, 2)}


class Kind(StrEnum):
    """What a converter serves."""

    LOAD = "load"
    BATTERY = "battery"
    RENEWABLE = "renewable"


@dataclass(frozen=True)
class Battery:
    """The storage behind a converter.

    ``stored_wh`` is at the period's start, and the efficiency is for one way.

    With ``consent``, the battery may be discharged while its owner leaves it idle.
    """

    capacity_wh: int
    stored_wh: int
    reserve_wh: int = 0
    efficiency_ppm: int = 950_000
    consent: bool = False

    def __post_init__(self) -> None:
        check_ranges(
            self,
            capacity_wh=(1, MAX_ENERGY_WH),
            stored_wh=(0, self.capacity_wh),
            reserve_wh=(0, self.capacity_wh),
            efficiency_ppm=(1, MICRO),
        )


@dataclass(frozen=True)
class Converter:
    """A customer's converter.

    ``rating_ma`` is the apparent current of one phase.

    A battery's energy is tracked only where ``battery`` describes it.
    """

    kind: Kind
    phases: Phases
    rating_ma: int
    dedication_ppm: int
    battery: Battery | None = None

    def __post_init__(self) -> None:
        check_ranges(self, rating_ma=(1, MAX_CURRENT_MA), dedication_ppm=(0, MICRO))
        if self.phases not in _WIRED:
            raise InputError(
                "a converter's phases are fixed", "Give A, B, C or ABC.", Place(column="phases")
            )
        if self.battery and self.kind is not Kind.BATTERY:
            raise InputError(
                f"a {self.kind} stores no energy",
                "Leave out the battery's data, or make the kind battery.",
                Place(column="kind"),
            )

    @property
    def wired(self) -> tuple[int, ...]:
        """The indices of its phases."""
        return _WIRED[self.phases]

    @property
    def dedicated_ma(self) -> int:
        """The part of all its phases' capacity that is given to balancing."""
        return len(self.wired) * self.rating_ma * self.dedication_ppm // MICRO

    @property
    def retained_ma(self) -> int:
        """The rest, which the customer keeps (8)."""
        return len(self.wired) * self.rating_ma - self.dedicated_ma


@dataclass(frozen=True)
class Customer:
    """A converter at its place on the feeder.

    ``position_ppm`` runs from 0 at the substation to a million at the feeder's end.
    """

    id: str
    converter: Converter
    position_ppm: int

    def __post_init__(self) -> None:
        check_ranges(self, position_ppm=(0, MICRO))

    @property
    def far(self) -> bool:
        """Whether its current flows through enough of the feeder to change the losses."""
        return self.position_ppm >= FAR_FROM_PPM


@dataclass(frozen=True)
class BalancingCase:
    """What would flow without balancing: at the substation, customers included, and at each."""

    terms: BalancingTerms
    period: Period
    network: Series
    customers: tuple[Customer, ...]
    baselines: Mapping[MemberId, Series]
