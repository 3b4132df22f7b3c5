"""How rewards answer to dedication, administrative rate and utilisation (Figures 5 to 10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from phaseledger.optimisation.balancing.dispatch import dispatch_converters
from phaseledger.settlement.balancing.currents import currents_of
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.rewards import Rewards, rewards_of, share_out
from phaseledger.settlement.units import MICRO

DEDICATIONS = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0)
ADMINISTRATIVE_RATES = tuple(tenths / 10 for tenths in range(11))
UTILISATIONS = tuple(percent / 100 for percent in range(50, 101, 5))


@dataclass(frozen=True)
class Point:
    """What the DSO keeps and what each customer earns, in base units, at one swept value."""

    value: float
    administrative: int
    amounts: Mapping[str, int]
    failed_intervals: int = 0


@dataclass(frozen=True)
class Sweeps:
    """Rewards as each of three settings varies."""

    dedication: dict[str, list[Point]]
    administrative_rate: list[Point]
    utilisation: list[Point]

    @property
    def failed_intervals(self) -> int:
        solved = (self.utilisation, *self.dedication.values())
        return sum(point.failed_intervals for points in solved for point in points)


def sweeps_of(rewards: Rewards, customers: Sequence[str]) -> Sweeps:
    """Vary one thing at a time around a result; ``customers`` have their dedication varied."""
    return Sweeps(
        {name: [_at_dedication(rewards, name, rate) for rate in DEDICATIONS] for name in customers},
        [_at_administrative_rate(rewards, rate) for rate in ADMINISTRATIVE_RATES],
        [_at_utilisation(rewards, u) for u in UTILISATIONS if rewards.benefits.utilisation_before],
    )


def _at_dedication(rewards: Rewards, name: str, rate: float) -> Point:
    customers = tuple(
        replace(c, converter=replace(c.converter, dedication_ppm=round(rate * MICRO)))
        if c.id == name
        else c
        for c in rewards.case.customers
    )
    return _solved(rate, replace(rewards.case, customers=customers), rewards.token_decimals)


def _at_administrative_rate(rewards: Rewards, rate: float) -> Point:
    benefit = rewards.administrative + rewards.pool
    indices = {name: contribution.index for name, contribution in rewards.contributions.items()}
    pool, amounts = share_out(benefit, round(rate * MICRO), indices)
    return Point(rate, benefit - pool, amounts)


def _at_utilisation(rewards: Rewards, utilisation: float) -> Point:
    """The substation's currents keep their shape and are scaled; the customers' stay."""
    # A hair more, so that rounding does not leave a peak just short of the threshold it is at.
    factor = (utilisation + 1e-5) / float(rewards.benefits.utilisation_before)
    network = tuple(currents_of(round(factor * ma) for ma in row) for row in rewards.case.network)
    return _solved(utilisation, replace(rewards.case, network=network), rewards.token_decimals)


def _solved(value: float, case: BalancingCase, token_decimals: int) -> Point:
    plan = dispatch_converters(case)
    rewards = rewards_of(case, plan.adjustments, token_decimals)
    return Point(value, rewards.administrative, rewards.amounts, len(plan.failed))
