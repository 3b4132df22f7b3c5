"""What balancing saved the network: (18) to (21).

Shedding load lowers losses and peaks too, but it is not balancing. So before anything is valued,
the net active current that customers shed is put back, a third on each phase. To stay whole, such
currents are counted in thirds of a milliampere.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from phaseledger.settlement.balancing.currents import (
    MILLIJOULES_PER_WH,
    NO_CURRENT,
    SECONDS_PER_DAY,
    Currents,
    Series,
    apparent_ma,
    net_ma,
    square_sum,
    total,
)
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.economics import annuity_factor, imbalance_cost
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.units import MICRO

SECONDS_PER_YEAR = 365 * SECONDS_PER_DAY


@dataclass(frozen=True)
class Benefits:
    """A period's savings. Values are in the currency, and utilisations are of the peak."""

    loss_before_wh: Fraction
    loss_saved_wh: Fraction
    loss_saved_by_shedding_wh: Fraction
    interval_savings: tuple[int, ...]  # In proportion to ``loss_saved_wh``.
    utilisation_before: Fraction
    utilisation_after: Fraction
    loss_value: Fraction
    capacity_value: Fraction

    @property
    def value(self) -> Fraction:
        return self.loss_value + self.capacity_value


def benefits_of(case: BalancingCase, adjustments: Mapping[str, Series]) -> Benefits:
    """Neither of the two values is ever below zero."""
    terms, seconds = case.terms, case.period.seconds
    by_all = summed(case, list(adjustments.values()))
    by_far = summed(case, [adjustments[c.id] for c in case.customers if c.far])  # (19)
    before = [unshed_thirds(currents, NO_CURRENT) for currents in case.network]
    after = [total(pair) for pair in zip(case.network, by_all, strict=True)]
    balanced = [unshed_thirds(*pair) for pair in zip(case.network, by_all, strict=True)]

    heat_before = _heat(before, seconds)
    heat_balanced = _heat(list(map(unshed_thirds, case.network, by_far)), seconds)
    heat_after = _heat([total(pair) for pair in zip(case.network, by_far, strict=True)], seconds)
    savings = tuple(was - now for was, now in zip(heat_before, heat_balanced, strict=True))
    wh_per_heat = loss_resistance_ohm(terms) / (1000 * MILLIJOULES_PER_WH)
    saved_wh = wh_per_heat * sum(savings) / 9

    share_of_year = Fraction(sum(seconds), SECONDS_PER_YEAR)
    return Benefits(
        loss_before_wh=wh_per_heat * sum(heat_before) / 9,
        loss_saved_wh=saved_wh,
        loss_saved_by_shedding_wh=wh_per_heat * (Fraction(sum(heat_balanced), 9) - sum(heat_after)),
        interval_savings=savings,
        utilisation_before=_utilisations(case.network, terms.rating_ma)[0],
        utilisation_after=_utilisations(after, terms.rating_ma)[0],
        loss_value=max(Fraction(0), saved_wh / 1000 * terms.energy_price_micro / MICRO),
        capacity_value=share_of_year * annual_capacity_value(terms, before, balanced),
    )


def loss_resistance_ohm(terms: BalancingTerms) -> Fraction:
    """What the sum of the squared phase currents is multiplied by to give the loss (18)."""
    return (Fraction(8, 15) * terms.cable_microohm + terms.transformer_microohm) / MICRO


def summed(case: BalancingCase, parts: Sequence[Series]) -> list[Currents]:
    """Several customers' currents added up, interval by interval."""
    return [total(part[interval] for part in parts) for interval in range(len(case.network))]


def unshed_thirds(base: Currents, change: Currents) -> Currents:
    """``base + change`` with the change's net active current taken back evenly, times three."""
    pa, pb, pc, qa, qb, qc = total([base, change])
    net = net_ma(change)
    return 3 * pa - net, 3 * pb - net, 3 * pc - net, 3 * qa, 3 * qb, 3 * qc


def _heat(series: Sequence[Currents], seconds: Sequence[int]) -> list[int]:
    return [square_sum(currents) * length for currents, length in zip(series, seconds, strict=True)]


def _utilisations(series: Sequence[Currents], rating: int) -> tuple[Fraction, Fraction]:
    """The peak of the heaviest phase, and the peak if the same load were spread evenly."""
    apparent = [apparent_ma(currents) for currents in series]
    return Fraction(max(map(max, apparent)), rating), Fraction(max(map(sum, apparent)), 3 * rating)


def annual_capacity_value(
    terms: BalancingTerms, before_thirds: Sequence[Currents], after_thirds: Sequence[Currents]
) -> Fraction:
    """The fall in the additional reinforcement cost, as an annuity (20)."""
    before = _utilisations(before_thirds, 3 * terms.rating_ma)
    after = _utilisations(after_thirds, 3 * terms.rating_ma)
    saved = imbalance_cost(terms, *before) - imbalance_cost(terms, *after)
    return max(Fraction(0), saved / annuity_factor(terms, before[0]))
