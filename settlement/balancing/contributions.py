"""Each customer's part in the balancing, and its index: (22) to (29).

As with the benefits, an adjustment counts without its net active current, so shedding load evenly
is no contribution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from phaseledger.settlement.balancing.benefits import unshed_thirds
from phaseledger.settlement.balancing.currents import NO_CURRENT, Series, apparent_ma, square_sum
from phaseledger.settlement.balancing.customers import BalancingCase, Converter, Kind


@dataclass(frozen=True)
class Effort:
    """What one customer did. Each of the first three counts only in proportion to the others'."""

    capacity: int
    losses: int
    dedication: int
    active_seconds: int = 0


@dataclass(frozen=True)
class Contribution:
    """A customer's shares of the three parts, and its index. Indices sum to one, or all are 0."""

    capacity: Fraction
    losses: Fraction
    dedication: Fraction
    index: Fraction


def efforts_of(
    case: BalancingCase, adjustments: Mapping[str, Series], interval_savings: Sequence[int]
) -> dict[str, Effort]:
    balancing = {
        name: tuple(unshed_thirds(NO_CURRENT, change) for change in series)
        for name, series in adjustments.items()
    }
    losses = _loss_savings(
        {c.id: balancing[c.id] for c in case.customers if c.far}, interval_savings
    )
    peaks = daily_peaks(case)
    efforts = {}
    for customer in case.customers:
        deviations = [max(apparent_ma(change)) for change in balancing[customer.id]]  # (22)
        active_seconds = sum(
            seconds
            for seconds, thirds in zip(case.period.seconds, deviations, strict=True)
            if thirds >= 3 * case.terms.deadband_ma
        )
        efforts[customer.id] = Effort(
            capacity=sum(deviations[peak] for peak in peaks),  # (23)
            losses=losses.get(customer.id, 0),
            dedication=active_seconds * counted_dedication_ppm(customer.converter),  # (28)
            active_seconds=active_seconds,
        )
    return efforts


def daily_peaks(case: BalancingCase) -> list[int]:
    """The interval of each day in which the heaviest phase is highest; of equals, the first."""
    heaviest = [max(apparent_ma(currents)) for currents in case.network]
    return [max(day, key=heaviest.__getitem__) for day in case.period.days]


def counted_dedication_ppm(converter: Converter) -> int:
    """Dedication takes nothing from a renewable, so it counts as none, as in the paper's tables."""
    return 0 if converter.kind is Kind.RENEWABLE else converter.dedication_ppm


def contributions_of(
    efforts: Mapping[str, Effort], weight: Fraction, only: Sequence[str] = ()
) -> dict[str, Contribution]:
    """(24), (27), (28) and (29), where ``weight`` is that of capacity against losses.

    A part to which nobody contributed hands its weight to the other parts, pro rata.
    """
    parts = {name: (e.capacity, e.losses, e.dedication) for name, e in efforts.items()}
    wholes = [sum(part[which] for part in parts.values()) for which in range(3)]
    weights = [2 * weight, 2 * (1 - weight), Fraction(1)]
    in_use = sum(w for w, whole in zip(weights, wholes, strict=True) if whole)
    contributions = {}
    for name in only or parts:
        shares = [Fraction(own, whole or 1) for own, whole in zip(parts[name], wholes, strict=True)]
        weighted = sum(w * share for w, share in zip(weights, shares, strict=True))
        capacity, losses, dedication = shares
        index = Fraction(weighted) / (in_use or 1)
        contributions[name] = Contribution(capacity, losses, dedication, index)
    return contributions


def _loss_savings(far: Mapping[str, Series], interval_savings: Sequence[int]) -> dict[str, int]:
    """Each interval's saving shared by the squares of the adjustments (25, 26), rounded down."""
    savings = dict.fromkeys(far, 0)
    for interval, saving in enumerate(interval_savings):
        squares = {name: square_sum(series[interval]) for name, series in far.items()}
        if whole := sum(squares.values()):
            for name, square in squares.items():
                savings[name] += saving * square // whole
    return {name: max(0, saving) for name, saving in savings.items()}
