"""The report of ``flex``: the feeder before and after, and the four models compared."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from phaseledger.node.reports.flexibility import charts, tables
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Outcome, clear_periods
from phaseledger.settlement.flexibility.records import Method, ServiceModel, Status
from phaseledger.settlement.offers import Offer

Block = str | Facts | Picture | Grid


def write_flex_report(
    path: Path,
    name: str,
    market: Market,
    offers: Sequence[Offer],
    outcomes: Sequence[Outcome],
    zone: tzinfo,
) -> None:
    """``outcomes`` are the market's own. The other three models are cleared here."""
    needy = [outcome for outcome in outcomes if outcome.broken_before]
    sections = [_summary(market, outcomes, zone), _feeder(market, needy or outcomes, zone)]
    if needy:
        sections += [_comparison(market, offers, needy, zone), _paths(needy, zone)]
    lead = (
        f"{name}, {len(market.feeder.layout.base_v)} buses, cleared with the "
        f"{market.service.model} model. Every voltage and current comes from OpenDSS."
    )
    write_report(path, "Flexibility market", lead, sections)


def _summary(market: Market, outcomes: Sequence[Outcome], zone: tzinfo) -> Section:
    needed = sum(outcome.status is not Status.NO_ACTION for outcome in outcomes)
    snapshot = outcomes[0].period.start is None
    facts = [
        ("Periods that need flexibility", f"{needed} of {len(outcomes)}"),
        ("Insufficient", str(_count(outcomes, Status.INSUFFICIENT))),
        ("Cost an hour" if snapshot else "Cost", f"{sum(o.cost for o in outcomes):.2f}"),
        ("Highest VUF before", f"{max(o.before.vuf_max for o in outcomes):.2%}"),
        ("Highest VUF after", f"{max(o.after.vuf_max for o in outcomes):.2%}"),
    ]
    blocks: list[Block] = [Facts(facts)]
    if len(outcomes) > 1:
        blocks.append(charts.day_picture(outcomes, market.service.limits, zone))
        if rows := tables.period_rows(outcomes, zone):
            blocks.append(Grid(tables.PERIOD_HEADER, rows, 3, "Each period, before > after"))
    broken = [(tables.time_label(o.period.start, zone), b) for o in outcomes for b in o.broken]
    if broken:
        blocks.append(Grid(("Time", "Still broken"), broken, text_columns=2))
    blocks += filter(None, [tables.ratings_remark(market), *market.feeder.script.notes])
    return Section("Result", blocks)


def _feeder(market: Market, outcomes: Sequence[Outcome], zone: tzinfo) -> Section:
    outcome = max(outcomes, key=lambda outcome: (outcome.cost, outcome.before.vuf_max))
    task = market.begin(outcome.period.loading, outcome.offers)
    after = task.attempt(outcome.activations_w).flow
    when = tables.time_label(outcome.period.start, zone)
    blocks: list[Block] = [
        charts.buses_picture(task.before, after, market.service.limits, when),
        Grid(tables.STATE_HEADER, tables.state_rows(outcome)),
    ]
    if outcome.activations_w:
        blocks.append(Grid(tables.ACTIVATION_HEADER, tables.activation_rows(outcome), 4))
    return Section("Along the feeder" + (f", {when}" if len(outcomes) > 1 else ""), blocks)


def _comparison(
    market: Market, offers: Sequence[Offer], needy: Sequence[Outcome], zone: tzinfo
) -> Section:
    periods, by_model = [outcome.period for outcome in needy], {}
    for model in ServiceModel:
        other = Market(market.feeder, replace(market.service, model=model))
        same = model is market.service.model
        by_model[model] = needy if same else clear_periods(other, periods, offers)
    return Section(
        "The four models",
        [
            "Benchmark ignores unbalance, and vuf-limit holds it to the limit. The other two put "
            "a price on it: vuf-min on negative-sequence voltage, and phase-balance on the "
            "differences between the phases' power at the substation.",
            _model_grid(by_model),
            charts.models_picture(by_model, market.service.limits, zone),
            charts.activations_picture(by_model, zone),
        ],
    )


def _model_grid(by_model: Mapping[ServiceModel, Sequence[Outcome]]) -> Grid:
    header = ("Model", "Cost", "kWh", "Highest VUF", "Insufficient", "By SDP", "Limit added")
    rows = [
        (
            model,
            f"{sum(o.cost for o in outcomes):.2f}",
            f"{sum(map(_activated_kwh, outcomes)):.1f}",
            f"{max(o.after.vuf_max for o in outcomes):.3%}",
            _count(outcomes, Status.INSUFFICIENT),
            sum(o.method is Method.SDP for o in outcomes),
            sum(o.limit_added for o in outcomes),
        )
        for model, outcomes in by_model.items()
    ]
    return Grid(header, rows)


def _paths(needy: Sequence[Outcome], zone: tzinfo) -> Section:
    rows = [
        (
            tables.time_label(o.period.start, zone),
            o.method,
            tables.relaxation_remark(o),
            f"{o.objective_per_hour:.2f}",
        )
        for o in needy
    ]
    return Section(
        "Which path gave each answer",
        [
            "The relaxation (SDP) is taken only where it is exact and the power flow confirms it. "
            "Otherwise the answer is refined against the power flow.",
            Grid(("Time", "Path", "Relaxation", "Objective an hour"), rows, text_columns=3),
        ],
    )


def _count(outcomes: Sequence[Outcome], status: Status) -> int:
    return sum(outcome.status is status for outcome in outcomes)


def _activated_kwh(outcome: Outcome) -> float:
    return sum(map(abs, outcome.activations_w.values())) / 1000 * outcome.period.hours
