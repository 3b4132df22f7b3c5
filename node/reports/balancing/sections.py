"""The sections that report on phase balancing, alone or as part of a round."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo

import numpy as np
from matplotlib.dates import date2num

from phaseledger.node.reports.balancing.advice import advice_for, money
from phaseledger.node.reports.charts import GREY, PHASE_COLOURS, chart, time_axis
from phaseledger.node.reports.page import Facts, Grid, Picture, Section
from phaseledger.optimisation.balancing.dispatch import Plan
from phaseledger.optimisation.balancing.outcome import Outcome, outcome_of
from phaseledger.settlement.balancing.benefits import benefits_of
from phaseledger.settlement.balancing.currents import Period, apparent_ma
from phaseledger.settlement.balancing.customers import Customer
from phaseledger.settlement.balancing.records import Dispatch
from phaseledger.settlement.balancing.rewards import Rewards
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO, MemberId

_FAILURES_NAMED = 5


def round_sections(
    rewards: Rewards | None, dispatch: Dispatch, zone: tzinfo, names: Mapping[MemberId, str]
) -> list[Section]:
    """For a round's report. ``names`` gives what to show in place of an address."""
    if rewards is None:
        unpaid = "The substation's meter gave no usable reading, so no balancing reward is paid."
        return [Section("Phase balancing", [unpaid])]
    advice = advice_for(rewards, zone, dispatch.adjustments)
    return balancing_sections(rewards, dispatch.failed, advice, zone, names)


def balancing_sections(
    rewards: Rewards,
    failed: Sequence[int],
    advice: Mapping[str, Sequence[str]],
    zone: tzinfo,
    names: Mapping[MemberId, str],
) -> list[Section]:
    outcome = outcome_of(rewards)
    warning = [failure_notice(rewards.case.period, failed, zone)] if failed else []
    header, rows = statement_table(rewards, outcome, names)
    hints = [(names.get(c.id, c.id), " ".join(advice[c.id])) for c in _in_order(rewards, names)]
    return [
        Section(
            "Phase balancing",
            [*warning, Facts(network_facts(rewards, outcome)), _phases(rewards, outcome, zone)],
        ),
        *_power_flow_sections(rewards),
        Section(
            "Balancing rewards",
            [
                Facts(money_facts(rewards)),
                "Shed energy is what a customer drew less, or fed in more, than it would have. "
                "It lowers losses, but it is not balancing and earns nothing.",
                Grid(header, rows, text_columns=2),
                Grid(["Customer", "What would earn more"], hints, text_columns=2),
            ],
        ),
    ]


def failure_notice(period: Period, failed: Sequence[int], zone: tzinfo) -> str:
    times = ", ".join(iso_time(period.edges[at], zone) for at in failed[:_FAILURES_NAMED])
    more = ", ..." if len(failed) > _FAILURES_NAMED else ""
    return (
        f"The solver failed in {len(failed)} of {len(period.seconds)} intervals, where converters "
        f"stay as they were: {times}{more}."
    )


def network_facts(rewards: Rewards, outcome: Outcome) -> list[tuple[str, str]]:
    benefits = rewards.benefits
    before, after = float(benefits.utilisation_before), float(benefits.utilisation_after)
    return [
        ("Mean imbalance", f"{outcome.imbalance_before:.1%} to {outcome.imbalance_after:.1%}"),
        ("Peak utilisation", f"{before:.1%} to {after:.1%}"),
        ("Losses are", _basis(rewards)),
        ("Losses before", f"{float(benefits.loss_before_wh) / 1000:,.3f} kWh"),
        ("Losses saved by balancing", f"{float(benefits.loss_saved_wh) / 1000:,.3f} kWh"),
        (
            "Losses saved by shedding",
            f"{float(benefits.loss_saved_by_shedding_wh) / 1000:,.3f} kWh",
        ),
        ("Energy shed", f"{sum(outcome.shed_kwh.values()):,.2f} kWh"),
        ("Energy added", f"{sum(outcome.added_kwh.values()):,.2f} kWh"),
    ]


def money_facts(rewards: Rewards) -> list[tuple[str, str]]:
    return [
        ("Loss saving", money(float(rewards.benefits.loss_value), 0)),
        ("Capacity saving", money(float(rewards.benefits.capacity_value), 0)),
        ("Kept by the DSO", money(rewards.administrative, rewards.token_decimals)),
        ("Paid to customers", money(rewards.pool, rewards.token_decimals)),
        ("Weight of capacity", f"{float(rewards.capacity_weight):.3f}"),
    ]


def formula_saving_kwh(rewards: Rewards) -> float:
    """What the paper's formula makes of the same dispatch."""
    return float(benefits_of(rewards.case, rewards.adjustments).loss_saved_wh) / 1000


def held_back_notice(plan: Plan, intervals: int) -> str:
    return (
        f"In {len(plan.held_back)} of {intervals} intervals converters do less than would even out "
        "the substation, since by power flow that would break a limit or raise the losses."
    )


def _basis(rewards: Rewards) -> str:
    if rewards.effects is not None:
        return "found by power flow"
    terms = rewards.case.terms
    cable, transformer = terms.cable_microohm / MICRO, terms.transformer_microohm / MICRO
    return f"an estimate, for a cable of {cable:g} ohm and a transformer of {transformer:g} ohm"


def _power_flow_sections(rewards: Rewards) -> list[Section]:
    if rewards.effects is None:
        return []
    harmful = sum(effect is not None and effect.harmful for effect in rewards.effects)
    facts = [
        ("Saved by balancing, OpenDSS", f"{float(rewards.benefits.loss_saved_wh) / 1000:,.3f} kWh"),
        ("Saved by balancing, formula", f"{formula_saving_kwh(rewards):,.3f} kWh"),
        ("Intervals unpaid because a limit suffered", str(harmful)),
        ("Intervals unpaid for want of a solution", str(list(rewards.effects).count(None))),
    ]
    method = (
        "Rewards come from OpenDSS, which solves the whole feeder with and without the converters' "
        "changes. The formula knows only the substation's currents and two resistances."
    )
    return [Section("The power flow", [Facts(facts), method])]


def statement_table(
    rewards: Rewards, outcome: Outcome, names: Mapping[MemberId, str]
) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each customer."""
    header = ["Customer", "Converter", "Dedicated", "Hours", "Shed kWh", "Added kWh"]
    header += ["Capacity share", "Loss share", "Dedication share", "Index", "Reward"]
    rows = []
    for customer in _in_order(rewards, names):
        name, converter = customer.id, customer.converter
        part = rewards.contributions[name]
        rows.append(
            [
                names.get(name, name),
                f"{converter.kind} {converter.phases}",
                f"{converter.dedication_ppm / MICRO:.0%}",
                f"{rewards.efforts[name].active_seconds / 3600:.1f}",
                f"{outcome.shed_kwh[name]:.2f}",
                f"{outcome.added_kwh[name]:.2f}",
                *(f"{float(x):.3f}" for x in (part.capacity, part.losses, part.dedication)),
                f"{float(part.index):.3f}",
                money(rewards.amounts[name], rewards.token_decimals),
            ]
        )
    return header, rows


def _in_order(rewards: Rewards, names: Mapping[MemberId, str]) -> list[Customer]:
    """By name where there are names, and otherwise as listed."""
    return sorted(rewards.case.customers, key=lambda customer: names.get(customer.id, ""))


def _phases(rewards: Rewards, outcome: Outcome, zone: tzinfo) -> Picture:
    case, terms = rewards.case, rewards.case.terms
    edges = date2num([datetime.fromtimestamp(edge, zone) for edge in case.period.edges])  # type: ignore[no-untyped-call]
    threshold_a = terms.threshold_ppm / MICRO * terms.rating_ma / 1000
    with chart(1, 2, sharey=True) as drawn:
        sides = zip(drawn.axes, ("Before", "After"), (case.network, outcome.after), strict=True)
        for axes, title, series in sides:
            amperes = np.array([apparent_ma(currents) for currents in series]) / 1000
            for name, colour, values in zip(PHASE_NAMES, PHASE_COLOURS, amperes.T, strict=True):
                axes.stairs(values, edges, baseline=None, color=colour, label=f"Phase {name}")
            if rewards.benefits.utilisation_before * 2 * MICRO > terms.threshold_ppm:
                axes.axhline(threshold_a, color=GREY, linewidth=1, linestyle=":", label="Threshold")
            axes.set_title(title)
            time_axis(axes, zone)
        drawn.axes[0].set_ylabel("Current (A)")
        drawn.axes[0].set_ylim(bottom=0)
        handles, labels = drawn.axes[0].get_legend_handles_labels()
        drawn.figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return Picture(drawn.svg, "Each phase's current at the substation, before and after balancing.")
