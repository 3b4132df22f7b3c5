"""Figures that describe a dispatch and decide no money."""

from dataclasses import dataclass

from phaseledger.settlement.balancing.benefits import summed
from phaseledger.settlement.balancing.currents import (
    MILLIJOULES_PER_WH,
    Currents,
    apparent_ma,
    net_ma,
    total,
)
from phaseledger.settlement.balancing.rewards import Rewards


@dataclass(frozen=True)
class Outcome:
    """What a dispatch does to the network and to each customer.

    ``shed_kwh`` is what a customer drew less or fed in more; ``added_kwh`` is the reverse.

    The imbalance degrees are means over time.
    """

    after: list[Currents]
    imbalance_before: float
    imbalance_after: float
    shed_kwh: dict[str, float]
    added_kwh: dict[str, float]


def outcome_of(rewards: Rewards) -> Outcome:
    case, seconds = rewards.case, rewards.case.period.seconds
    changes = summed(case, list(rewards.adjustments.values()))
    after = [total(pair) for pair in zip(case.network, changes, strict=True)]
    kwh_per_ma_second = case.terms.voltage_v / MILLIJOULES_PER_WH / 1000
    shed_kwh, added_kwh = {}, {}
    for name, series in rewards.adjustments.items():
        charges = [net_ma(change) * length for change, length in zip(series, seconds, strict=True)]
        shed_kwh[name] = kwh_per_ma_second * sum(-charge for charge in charges if charge < 0)
        added_kwh[name] = kwh_per_ma_second * sum(charge for charge in charges if charge > 0)
    before_degree, after_degree = (
        sum(imbalance_degree(c) * length for c, length in zip(series, seconds, strict=True))
        / sum(seconds)
        for series in (case.network, after)
    )
    return Outcome(after, before_degree, after_degree, shed_kwh, added_kwh)


def imbalance_degree(currents: Currents) -> float:
    """(heaviest - mean) / mean of the phases' apparent currents."""
    apparent = apparent_ma(currents)
    return 3 * max(apparent) / sum(apparent) - 1 if any(apparent) else 0.0
