"""What ``flex`` prints, for programs and for people."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from datetime import tzinfo

from phaseledger.node.cli.output import print_facts, print_table, say
from phaseledger.node.reports.flexibility.tables import (
    ACTIVATION_HEADER,
    PERIOD_HEADER,
    STATE_HEADER,
    activation_rows,
    period_rows,
    ratings_remark,
    relaxation_remark,
    state_rows,
    time_label,
)
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Outcome
from phaseledger.settlement.flexibility.records import Breach, Status
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO


def document_of(market: Market, outcomes: Sequence[Outcome], zone: tzinfo) -> dict[str, object]:
    return {
        "model": market.service.model,
        "cost": round(sum(outcome.cost for outcome in outcomes), 6),
        "periods": [_period(outcome, zone) for outcome in outcomes],
        "notes": [*market.feeder.script.notes, *filter(None, [ratings_remark(market)])],
    }


def _period(outcome: Outcome, zone: tzinfo) -> dict[str, object]:
    start = outcome.period.start
    return {
        "time": None if start is None else iso_time(start, zone),
        "status": outcome.status,
        "method": outcome.method,
        "activations": {name: power_w / 1000 for name, power_w in outcome.activations_w.items()},
        "cost_per_hour": outcome.cost_per_hour,
        "objective_per_hour": outcome.objective_per_hour,
        "before": asdict(outcome.before),
        "after": asdict(outcome.after),
        "broken_before": list(map(_breach, outcome.broken_before)),
        "broken": list(map(_breach, outcome.broken)),
        "relaxation": asdict(outcome.exactness),
        "limit_added": outcome.limit_added,
    }


def _breach(breach: Breach) -> dict[str, object]:
    return {
        "limit": breach.limit,
        "where": breach.where,
        "phase": breach.phase,
        "value": breach.value_micro / MICRO,
        "bound": breach.bound_micro / MICRO,
    }


def print_outcomes(market: Market, outcomes: Sequence[Outcome], zone: tzinfo) -> None:
    if len(outcomes) == 1:
        _print_one(market, outcomes[0])
    else:
        _print_many(market, outcomes, zone)
    if broken := [outcome for outcome in outcomes if outcome.broken]:
        say("\nStill broken:")
    for outcome in broken:
        when = f"{time_label(outcome.period.start, zone)}: " if len(outcomes) > 1 else ""
        for breach in outcome.broken:
            ignored = "" if breach.limit in market.held else " (this model ignores it)"
            say(f"  {when}{breach}{ignored}")
    if remark := ratings_remark(market):
        say(f"\n{remark}")


def _print_one(market: Market, outcome: Outcome) -> None:
    facts: list[tuple[str, object]] = [("Model", market.service.model), ("Status", outcome.status)]
    if outcome.status is not Status.NO_ACTION:
        facts += [
            ("Path", f"{outcome.method}, verified in OpenDSS"),
            ("Relaxation", relaxation_remark(outcome)),
            ("Cost an hour", f"{outcome.cost_per_hour:.2f}"),
            ("Objective an hour", f"{outcome.objective_per_hour:.2f}"),
        ]
    if outcome.limit_added:
        facts.append(("Unbalance", "the weights fell short, so the limit was added"))
    print_facts(facts)
    say()
    print_table(STATE_HEADER, state_rows(outcome))
    if outcome.activations_w:
        say()
        print_table(ACTIVATION_HEADER, activation_rows(outcome), text_columns=4)


def _print_many(market: Market, outcomes: Sequence[Outcome], zone: tzinfo) -> None:
    counts = Counter(outcome.status for outcome in outcomes)
    print_facts(
        [
            ("Model", market.service.model),
            ("Periods", ", ".join(f"{counts[s]} {s}" for s in Status if counts[s])),
            ("Cost", f"{sum(outcome.cost for outcome in outcomes):.2f}"),
        ]
    )
    if rows := period_rows(outcomes, zone):
        say("\nBefore > after, verified in OpenDSS:")
        print_table(PERIOD_HEADER, rows, text_columns=3)
