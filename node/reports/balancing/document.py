"""A balancing result for other programs: the JSON document, and the table of commands."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from decimal import Decimal

from phaseledger.optimisation.balancing.dispatch import Plan
from phaseledger.optimisation.balancing.outcome import Outcome, outcome_of
from phaseledger.optimisation.balancing.sweeps import Point, Sweeps
from phaseledger.settlement.balancing.currents import total
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.rewards import Rewards
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import kilo, scaled

COMMAND_HEADER = ("time", "id", "ip_a", "ip_b", "ip_c", "iq_a", "iq_b", "iq_c", "stored_kwh")


def balancing_document(
    rewards: Rewards, plan: Plan, advice: Mapping[str, Sequence[str]], zone: tzinfo
) -> dict[str, object]:
    outcome, benefits = outcome_of(rewards), rewards.benefits
    return {
        "intervals": list(_intervals(rewards.case, plan, outcome, zone)),
        "customers": {
            name: {**_customer(rewards, outcome, name), "advice": advice[name]}
            for name in rewards.amounts
        },
        "failed_intervals": len(plan.failed),
        "held_back_intervals": len(plan.held_back),
        "loss_basis": "estimate" if rewards.effects is None else "power-flow",
        "imbalance_before": outcome.imbalance_before,
        "imbalance_after": outcome.imbalance_after,
        "utilisation_before": float(benefits.utilisation_before),
        "utilisation_after": float(benefits.utilisation_after),
        "loss_before_kwh": float(benefits.loss_before_wh / 1000),
        "loss_saved_kwh": float(benefits.loss_saved_wh / 1000),
        "loss_saved_by_shedding_kwh": float(benefits.loss_saved_by_shedding_wh / 1000),
        "shed_kwh": sum(outcome.shed_kwh.values()),
        "loss_value": float(benefits.loss_value),
        "capacity_value": float(benefits.capacity_value),
        "capacity_weight": float(rewards.capacity_weight),
        "administrative": scaled(rewards.administrative, rewards.token_decimals),
        "pool": scaled(rewards.pool, rewards.token_decimals),
    }


def sweeps_document(sweeps: Sweeps, token_decimals: int) -> dict[str, object]:
    def plain(points: Sequence[Point]) -> list[dict[str, object]]:
        return [
            {
                "value": point.value,
                "administrative": scaled(point.administrative, token_decimals),
                "rewards": {name: scaled(a, token_decimals) for name, a in point.amounts.items()},
                "failed_intervals": point.failed_intervals,
            }
            for point in points
        ]

    return {
        "dedication": {name: plain(points) for name, points in sweeps.dedication.items()},
        "administrative_rate": plain(sweeps.administrative_rate),
        "utilisation": plain(sweeps.utilisation),
    }


def command_rows(
    case: BalancingCase, plan: Plan, zone: tzinfo
) -> Iterator[list[str | Decimal | None]]:
    """The currents that each converter is to carry, and a battery's energy afterwards."""
    for interval, start in enumerate(case.period.edges[:-1]):
        for name, changes in plan.adjustments.items():
            currents = total([case.baselines[name][interval], changes[interval]])
            stored = kilo(plan.stored_wh[name][interval]) if name in plan.stored_wh else None
            yield [iso_time(start, zone), name, *map(kilo, currents), stored]


def _intervals(
    case: BalancingCase, plan: Plan, outcome: Outcome, zone: tzinfo
) -> Iterator[dict[str, object]]:
    failed = set(plan.failed)
    for interval, (before, after) in enumerate(zip(case.network, outcome.after, strict=True)):
        yield {
            "time": iso_time(case.period.edges[interval], zone),
            "solved": interval not in failed,
            "ip_before": [ma / 1000 for ma in before[:3]],
            "iq_before": [ma / 1000 for ma in before[3:]],
            "ip_after": [ma / 1000 for ma in after[:3]],
            "iq_after": [ma / 1000 for ma in after[3:]],
        }


def _customer(rewards: Rewards, outcome: Outcome, name: str) -> dict[str, object]:
    contribution = rewards.contributions[name]
    return {
        "index": float(contribution.index),
        "reward": scaled(rewards.amounts[name], rewards.token_decimals),
        "capacity_share": float(contribution.capacity),
        "loss_share": float(contribution.losses),
        "dedication_share": float(contribution.dedication),
        "active_hours": rewards.efforts[name].active_seconds / 3600,
        "shed_kwh": outcome.shed_kwh[name],
        "added_kwh": outcome.added_kwh[name],
    }
