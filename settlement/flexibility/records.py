"""The flexibility market's terms and records. Ratios and per-unit values are in millionths."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

from phaseledger.settlement.bids import MAX_PRICE_MICRO
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.units import MICRO, Address, Hash, scaled

MAX_SUBSTATION_W = 10**10


class ServiceModel(StrEnum):
    """What the DSO does about unbalance, besides keeping voltages and currents within limits."""

    BENCHMARK = "benchmark"  # nothing
    VUF_LIMIT = "vuf-limit"
    VUF_MIN = "vuf-min"
    PHASE_BALANCE = "phase-balance"


class Status(StrEnum):
    """How a period's flexibility market ended."""

    NO_ACTION = "no-action"
    CLEARED = "cleared"
    INSUFFICIENT = "insufficient"
    UNSOLVED = "unsolved"  # The power flow has no solution, so nothing can be verified or bought.


class Method(StrEnum):
    """The path that gave a period's activations."""

    NONE = "none"
    SDP = "sdp"
    REFINEMENT = "refinement"


class Limit(StrEnum):
    """A kind of limit on a feeder."""

    V_MIN = "v-min"
    V_MAX = "v-max"
    VUF = "vuf"
    THERMAL = "thermal"
    IMPORT = "substation-import"
    EXPORT = "substation-export"


# (subject, unit, decimals of that unit in a millionth)
_WORDING = {
    Limit.V_MIN: ("the voltage at bus", " pu", 6),
    Limit.V_MAX: ("the voltage at bus", " pu", 6),
    Limit.VUF: ("the unbalance (IEC VUF) at bus", "%", 4),
    Limit.THERMAL: ("the loading of", "%", 4),
    Limit.IMPORT: ("the power drawn at bus", " kW", 6),
    Limit.EXPORT: ("the power drawn at bus", " kW", 6),
}


@dataclass(frozen=True)
class Limits:
    """The DSO's limits. The substation's are on each phase, and None means unbounded.

    A branch is held to a rating that the feeder states, and with ``default_ratings`` also to
    the one that OpenDSS assumes otherwise.
    """

    v_min_ppm: int = 950_000
    v_max_ppm: int = 1_050_000
    vuf_max_ppm: int = 20_000
    default_ratings: bool = False
    substation_import_w: int | None = None
    substation_export_w: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.v_min_ppm < self.v_max_ppm <= 10 * MICRO:
            raise InputError(
                "the voltage limits are out of order or range",
                "Give them per unit, the lower first, such as 0.95 and 1.05.",
            )
        if not 0 < self.vuf_max_ppm <= MICRO:
            raise InputError(
                "the unbalance limit is out of range", "Give a ratio, such as 0.02 for 2%."
            )
        for limit_w in (self.substation_import_w, self.substation_export_w):
            if limit_w is not None and not 0 <= limit_w <= MAX_SUBSTATION_W:
                raise InputError("a substation limit is out of range", "Give it as a magnitude.")


@dataclass(frozen=True)
class Service:
    """What the DSO buys. Weights are money, in millionths, set against the offers' prices.

    The loss weight and the energy price are for a kWh lost and a kWh drawn at the substation.
    The unbalance weight (vuf-min) is for an hour at a mean square negative sequence of (1%)².
    The balance weight (phase-balance) is for a kWh of difference between two phases.
    The DSO buys nothing at a price above ``price_cap_micro``.
    """

    model: ServiceModel = ServiceModel.VUF_LIMIT
    limits: Limits = Limits()
    loss_weight_micro: int = MICRO
    energy_price_micro: int = 0
    unbalance_weight_micro: int = 100 * MICRO
    balance_weight_micro: int = MICRO
    price_cap_micro: int | None = None

    def __post_init__(self) -> None:
        weights = (self.loss_weight_micro, self.unbalance_weight_micro, self.balance_weight_micro)
        if not all(0 <= w <= MAX_PRICE_MICRO for w in (*weights, self.price_cap_micro or 0)):
            raise InputError("a weight or the price cap is out of range", "Give 0 to 500,000.")
        if abs(self.energy_price_micro) > MAX_PRICE_MICRO:
            raise InputError("the energy price is out of range", "Give a price per kWh.")

    def takes(self, price_micro: int) -> bool:
        return self.price_cap_micro is None or price_micro <= self.price_cap_micro


@dataclass(frozen=True)
class FeederRecord:
    """A feeder as one OpenDSS script that names no file, with its profiles written into it."""

    KIND: ClassVar[str] = "feeder"

    script: str


@dataclass(frozen=True)
class FlexibilityTerms:
    """The part of a round's terms that sets up its flexibility market.

    ``feeder`` is the hash of a FeederRecord, on which the site stands at ``site_bus``.

    With ``base_load_in_feeder`` the site's base load is the feeder's own load, so only the vehicles
    are added to it. ``aggregators`` is the DSO's register of the buses whose whole load each
    member's meter sees. Delivery is a move from the bus's forecast, so any other meter would be
    paid for the load that it does not see.
    """

    feeder: Hash
    site_bus: str
    service: Service = Service()
    base_load_in_feeder: bool = False
    aggregators: dict[Address, tuple[str, ...]] = field(default_factory=dict, hash=False)

    def admits(self, member: Address, bus: str) -> bool:
        return bus.lower() in (name.lower() for name in self.aggregators.get(member, ()))


@dataclass(frozen=True)
class Extremes:
    """The worst values on the feeder. Loading is current over rating; zero if none is rated."""

    v_min_ppm: int
    v_max_ppm: int
    vuf_max_ppm: int
    loading_max_ppm: int


@dataclass(frozen=True)
class Breach:
    """A broken limit at a bus or branch. Values are millionths of a pu, a ratio or a kW."""

    limit: Limit
    where: str
    phase: str
    value_micro: int
    bound_micro: int

    def __str__(self) -> str:
        subject, unit, decimals = _WORDING[self.limit]
        value, bound = (scaled(v, decimals) for v in (self.value_micro, self.bound_micro))
        side = "under" if value < bound else "over"
        return (
            f"{subject} {self.where}, phase {self.phase}, is {value:f}{unit}, {side} the limit of "
            f"{bound.normalize():f}{unit}"
        )


@dataclass(frozen=True)
class PeriodResult:
    """A slot that needed flexibility. Activations are W by offer id, up positive.

    ``broken`` has the worst remaining breach of each limit on each phase.
    """

    slot: int
    status: Status
    method: Method
    activations_w: dict[str, int]
    before: Extremes | None
    after: Extremes | None
    broken: tuple[Breach, ...] = ()


@dataclass(frozen=True)
class Activations:
    """What the DSO bought in a round, committed before delivery.

    An offer's baseline is the consumption that the power flow had at its bus and phase in each
    slot. ``left_out`` gives the reason for each offer that could not take part.
    """

    KIND: ClassVar[str] = "activations"

    round: int
    periods: tuple[PeriodResult, ...]
    baselines_w: dict[str, tuple[int, ...]]
    left_out: dict[str, str]

    def activates(self, offer: str) -> bool:
        return any(offer in period.activations_w for period in self.periods)


@dataclass(frozen=True)
class OfferReading:
    """Mean consumption at an offer's bus and phase in each slot; None where it was not measured.

    The aggregator's meter key signs it. Like any reading it is private, and the salt keeps its
    hash from being guessed.
    """

    KIND: ClassVar[str] = "offer-reading"

    round: int
    member: Address
    number: int
    power_w: tuple[int | None, ...]
    salt: Hash
    simulated: bool = False
    signature: str = "0x"
