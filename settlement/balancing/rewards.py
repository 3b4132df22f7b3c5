"""The pool, and each customer's reward from it: (21) and (30)."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import floor, lcm

from phaseledger.settlement.balancing.benefits import Benefits, benefits_of
from phaseledger.settlement.balancing.contributions import (
    Contribution,
    Effort,
    contributions_of,
    efforts_of,
)
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.economics import capacity_weight
from phaseledger.settlement.balancing.effects import Effects, benefits_found, earning
from phaseledger.settlement.units import MICRO, MemberId, apportion


@dataclass(frozen=True)
class Rewards:
    """A period's benefit, and each customer's share of it.

    ``amounts`` sum exactly to ``pool``, which the DSO pays; all are base units of the token.

    The DSO keeps ``administrative``, the rest of the benefit, by not paying it out.

    Without ``effects`` the losses are an estimate, by the paper's formula.
    """

    case: BalancingCase
    adjustments: Mapping[MemberId, Series]
    token_decimals: int
    benefits: Benefits
    capacity_weight: Fraction
    efforts: Mapping[str, Effort]
    contributions: Mapping[str, Contribution]
    administrative: int
    pool: int
    amounts: Mapping[str, int]
    effects: Effects | None = None


def rewards_of(
    case: BalancingCase,
    adjustments: Mapping[MemberId, Series],
    token_decimals: int,
    effects: Effects | None = None,
) -> Rewards:
    """The rewards for the adjustments that the case's customers made, one series each."""
    if effects is None:
        benefits, counted = benefits_of(case, adjustments), adjustments
    else:
        benefits, counted = (
            benefits_found(case, adjustments, effects),
            earning(adjustments, effects),
        )
    weight = capacity_weight(case.terms.weight, benefits.utilisation_before)
    efforts = efforts_of(case, counted, benefits.interval_savings)
    contributions = contributions_of(efforts, weight)
    benefit = floor(benefits.value * 10**token_decimals)
    indices = {name: contribution.index for name, contribution in contributions.items()}
    pool, amounts = share_out(benefit, case.terms.administrative_ppm, indices)
    return Rewards(
        case=case,
        adjustments=adjustments,
        token_decimals=token_decimals,
        benefits=benefits,
        capacity_weight=weight,
        efforts=efforts,
        contributions=contributions,
        administrative=benefit - pool,
        pool=pool,
        amounts=amounts,
        effects=effects,
    )


def share_out(
    benefit: int, administrative_ppm: int, indices: Mapping[str, Fraction]
) -> tuple[int, dict[str, int]]:
    """The pool and its shares by largest remainder. Where nobody contributed there is no pool."""
    if not any(indices.values()):
        return 0, dict.fromkeys(indices, 0)
    pool = benefit - benefit * administrative_ppm // MICRO
    common = lcm(*(index.denominator for index in indices.values()))
    return pool, apportion(pool, {name: int(index * common) for name, index in indices.items()})
