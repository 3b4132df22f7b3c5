"""What the operator commits to when a round opens."""

from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import FlexibilityTerms
from phaseledger.settlement.site import Site
from phaseledger.settlement.units import Address


class Metric(StrEnum):
    """How a meter sorts three phases into import and export."""

    PER_PHASE = "per_phase"
    NET = "net"
    SYMMETRICAL = "symmetrical"


@dataclass(frozen=True)
class CsoPrices:
    """What the CSO pays sellers and charges buyers for remainders.

    With ``margin_micro`` it buys that far below the clearing price and sells that far above, and
    the fixed prices serve only when the auction sets no price.
    """

    buys_at_micro: int
    sells_at_micro: int
    margin_micro: int | None = None

    def price_for(self, side: Side, clearing_price_micro: int | None) -> int:
        """The CSO's price to a bidder on this side."""
        if self.margin_micro is not None and clearing_price_micro is not None:
            return clearing_price_micro + side.sign * self.margin_micro
        return self.sells_at_micro if side is Side.BUY else self.buys_at_micro


@dataclass(frozen=True)
class Weights:
    """The smart match's penalties in millionths: a start or a stop, and a kWh of imbalance."""

    switch_micro: int = 50_000
    imbalance_micro: int = 500_000

    def __post_init__(self) -> None:
        if min(self.switch_micro, self.imbalance_micro) < 0:
            raise InputError("a weight is negative", "Give weights of zero or more.")


class Role(StrEnum):
    """The fields of ``Parties``, in the order of the contract's enum."""

    CSO = "cso"
    GRID = "grid"
    DSO = "dso"


@dataclass(frozen=True)
class Parties:
    """The three accounts that stand opposite the members."""

    cso: Address
    grid: Address
    dso: Address

    def __post_init__(self) -> None:
        if len({self.cso, self.grid, self.dso}) != 3:
            raise InputError(
                "the CSO, the grid and the DSO share an account", "Give each its own address."
            )


@dataclass(frozen=True)
class Terms:
    """A round's terms. The three deadlines are chain time.

    ``simulated`` marks a round whose delivery is simulated, and which may therefore settle
    before or long after its slots.
    """

    KIND: ClassVar[str] = "terms"

    round: int
    site: Site
    timezone: str
    gate_closes_at: int
    readings_due_at: int
    settle_by: int
    cso_prices: CsoPrices
    weights: Weights
    metric: Metric
    parties: Parties
    token_decimals: int
    simulated: bool
    flexibility: FlexibilityTerms | None = None
    balancing: BalancingTerms | None = None
    rulebook: int = 1
