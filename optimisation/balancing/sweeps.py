"""How rewards answer to dedication, administrative rate and utilisation (Figures 5 to 10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from phaseledger.optimisation.balancing.dispatch import Plan, planned_rewards
from phaseledger.optimisation.balancing.power_flow import ConnectedFeeder, Setting
from phaseledger.settlement.balancing.currents import currents_of
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.rewards import Rewards, share_out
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


def sweeps_of(
    rewards: Rewards,
    customers: Sequence[str],
    feeder: ConnectedFeeder | None = None,
    settings: Sequence[Setting] = (),
) -> Sweeps:
    """Vary one thing at a time around a result; ``customers`` have their dedication varied.

    Another utilisation is no state of the feeder, so that sweep is always by the formula.
    """

    def at_dedication(name: str, rate: float) -> Point:
        case = _dedicating(rewards.case, name, rate)
        return _point(rate, *planned_rewards(case, rewards.token_decimals, feeder, settings))

    return Sweeps(
        {name: [at_dedication(name, rate) for rate in DEDICATIONS] for name in customers},
        [_at_administrative_rate(rewards, rate) for rate in ADMINISTRATIVE_RATES],
        [_at_utilisation(rewards, u) for u in UTILISATIONS if rewards.benefits.utilisation_before],
    )


def _dedicating(case: BalancingCase, name: str, rate: float) -> BalancingCase:
    customers = tuple(
        replace(c, converter=replace(c.converter, dedication_ppm=round(rate * MICRO)))
        if c.id == name
        else c
        for c in case.customers
    )
    return replace(case, customers=customers)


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
    case = replace(rewards.case, network=network)
    return _point(utilisation, *planned_rewards(case, rewards.token_decimals))


def _point(value: float, plan: Plan, rewards: Rewards) -> Point:
    return Point(value, rewards.administrative, rewards.amounts, len(plan.failed))
