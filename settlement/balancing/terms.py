"""The network's data and the scheme's parameters."""

from dataclasses import dataclass, field

from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.units import MICRO, Address

RANGES = {
    "rating_ma": (1, MAX_CURRENT_MA),
    "voltage_v": (1, 100_000),
    "cable_microohm": (0, 100 * MICRO),
    "transformer_microohm": (0, 100 * MICRO),
    "energy_price_micro": (0, 10**5 * MICRO),
    "asset_cost_micro": (0, 10**9 * MICRO),
    "growth_ppm": (1, MICRO),
    "discount_ppm": (1, MICRO),
    "administrative_ppm": (0, MICRO),
    "threshold_ppm": (0, 2 * MICRO),
    "peak_band_ppm": (0, MICRO),
    "deadband_ma": (1, MAX_CURRENT_MA),
}


def check_ranges(holder: object, **ranges: tuple[int, int]) -> None:
    """Refuse the first of the named fields that lies outside its bounds."""
    for name, (lowest, highest) in ranges.items():
        if not lowest <= (value := getattr(holder, name)) <= highest:
            raise InputError(
                f"{value} is out of range", f"Give {lowest} to {highest}.", Place(column=name)
            )


@dataclass(frozen=True)
class Logistic:
    """The curve that shifts weight from losses to capacity as utilisation grows, in millionths.

    weight = lower + (upper - lower) / (offset + scale exp(-steepness (U - midpoint)))^(1 / skew)
    """

    lower_ppm: int = 0
    upper_ppm: int = MICRO
    steepness_ppm: int = 30 * MICRO
    midpoint_ppm: int = 800_000
    scale_ppm: int = 200_000
    offset_ppm: int = MICRO
    skew_ppm: int = MICRO

    def __post_init__(self) -> None:
        check_ranges(
            self,
            lower_ppm=(0, MICRO),
            upper_ppm=(self.lower_ppm, MICRO),
            steepness_ppm=(0, 1000 * MICRO),
            midpoint_ppm=(0, 2 * MICRO),
            scale_ppm=(0, 1000 * MICRO),
            offset_ppm=(MICRO, 1000 * MICRO),  # Less would lift the weight above ``upper``.
            skew_ppm=(MICRO // 100, 100 * MICRO),
        )


@dataclass(frozen=True)
class BalancingTerms:
    """What balancing is worth on one network. ``ppm`` is millionths; rates are for a year.

    The defaults are the paper's. It gives no resistances, energy price, asset cost, peak band or
    deadband, so those defaults are ours.

    ``positions_ppm`` is the DSO's register of how far along the feeder each member is. Position
    decides who is paid for losses, so a customer does not state its own; one that is not in the
    register counts as being at the substation.
    """

    rating_ma: int = 760_000
    voltage_v: int = 240
    cable_microohm: int = 40_000
    transformer_microohm: int = 4_000
    energy_price_micro: int = 150_000
    asset_cost_micro: int = 50_000 * MICRO
    growth_ppm: int = 8_600
    discount_ppm: int = 69_000
    administrative_ppm: int = 300_000
    threshold_ppm: int = 750_000
    peak_band_ppm: int = 900_000
    deadband_ma: int = 50
    shedding: bool = True
    weight: Logistic = Logistic()
    positions_ppm: dict[Address, int] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        check_ranges(self, **RANGES)
        for member, position_ppm in self.positions_ppm.items():
            if not 0 <= position_ppm <= MICRO:
                raise InputError(
                    f"the position of {member} is off the feeder",
                    f"Give 0 to {MICRO}.",
                    Place(column="positions_ppm"),
                )
