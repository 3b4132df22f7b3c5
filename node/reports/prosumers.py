"""The report of ``prosumers``: the metering paper's figures, redrawn from our own model."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from phaseledger.node.reports import prosumers_words as words
from phaseledger.node.reports.charts import COLOURS, GREY, chart
from phaseledger.node.reports.meter import METRIC_COLOURS
from phaseledger.node.reports.meter_words import METRIC_NAMES
from phaseledger.node.reports.page import Picture, Section, write_report
from phaseledger.optimisation.prosumers.day import POINTS, Day
from phaseledger.optimisation.prosumers.paper import Experiments
from phaseledger.optimisation.prosumers.states import State
from phaseledger.optimisation.prosumers.sweep import Sweep, unseen_on_net_zero
from phaseledger.settlement.metering.registers import Flows
from phaseledger.settlement.terms import Metric

_AVERAGED_S = 120
_BAR = 0.27


def write_paper_report(path: Path, results: Experiments) -> None:
    sections = [
        _states_section("Eleven steady states", words.numbered(results.cases)),
        Section("What a net meter misses", [_net_zero()]),
        Section(
            "K_PI over every state",
            [_k_pi(results.sweep), words.spreads(results.sweep), words.left_out(results.sweep)],
        ),
        *(
            Section(
                f"A simulated day {name}",
                [
                    words.day_losses(name, day),
                    _profiles(day),
                    _registers(day),
                    words.days({name: day}),
                ],
            )
            for name, day in results.days.items()
        ),
    ]
    lead = (
        "The experiments of Klusacek, Drapela and Langella, Revenue Metering of Unbalanced "
        f"Prosumers in Energy Communities, on a four-wire model. The days have seed {results.seed}."
    )
    write_report(path, "Unbalanced prosumers", lead, sections)


def write_state_report(path: Path, name: str, state: State) -> None:
    lead = "One simulated steady state on the reference four-wire feeder."
    write_report(path, "Unbalanced prosumers", lead, [_states_section("Meters", {name: state})])


def _states_section(heading: str, states: Mapping[str, State]) -> Section:
    blocks = ("Powers and losses are in W.", words.meters(states), words.losses(states))
    return Section(heading, [_losses(states), *blocks])


def _losses(states: Mapping[str, State]) -> Picture:
    rows = np.arange(len(states))
    balanced_w = [state.balanced_loss_w for state in states.values()]
    billed_w = [sum(p.positive_w - sum(p.phase_w) for p in s.prosumers) for s in states.values()]
    with chart(size=(8.0, 1.3 + 0.28 * len(states))) as drawn:
        [axes] = drawn.axes
        additional_w = [state.additional_loss_w for state in states.values()]
        axes.barh(rows, additional_w, color=COLOURS[4], label="Losses from unbalance")
        axes.barh(rows, balanced_w, left=additional_w, color="#b8c0c8", label="Other losses")
        axes.plot(billed_w, rows, "D", color="black", ms=5, label="Symmetrical less net metering")
        axes.set_yticks(rows, list(states))
        axes.set(xlabel="W", ylim=(len(states) - 0.4, -0.6))
        drawn.figure.legend(loc="outside upper right", ncols=3)
    return Picture(
        drawn.svg, "What symmetrical metering adds, beside what unbalance costs the lines."
    )


def _net_zero() -> Picture:
    levels_w, positive_w = unseen_on_net_zero()
    with chart(size=(8.0, 4.6)) as drawn:
        [axes] = drawn.axes
        bands = (0, 50, 100, 250, 500, 1000, 1500, 2000, 3000)
        filled = axes.contourf(levels_w / 1000, levels_w / 1000, positive_w, bands, cmap="YlOrBr")
        drawn.figure.colorbar(filled, label="Symmetrical import, W")
        axes.set(xlabel="Phase A, kW", ylabel="Phase B, kW")
    return Picture(
        drawn.svg,
        "States in which phase C offsets A and B, so that a net meter stands still. A symmetrical "
        "meter registers the losses that they cause.",
    )


def _k_pi(sweep: Sweep) -> Picture:
    values, edges = sweep.absolute_k_pi, np.linspace(1, 1.2, 81).tolist()
    percent = np.full(values.size, 100 / values.size)
    with chart(1, 3, (8.0, 2.9)) as drawn:
        density, cumulative, prosumity = drawn.axes
        density.hist(values, edges, weights=percent, histtype="stepfilled")
        density.set(title="Share of states, %", xlabel="K_PI")
        shares = np.linspace(0, 100, 201)
        cumulative.plot(np.percentile(values, shares), shares)
        cumulative.axvline(1.05, color=GREY, linestyle=":")
        cumulative.set(title="Cumulative share, %", xlabel="K_PI", xlim=(1, 1.2))
        prosumity.hist(sweep.prosumity, 50, weights=percent, histtype="stepfilled")
        prosumity.set(title="Share of states, %", xlabel="Prosumity index")
    return Picture(drawn.svg, "One prosumer with up to 40 A a phase either way, on twenty grids.")


def _profiles(day: Day) -> Picture:
    with chart(len(POINTS), 1, (8.0, 6.0), sharex=True) as drawn:
        for axes, point in zip(drawn.axes, POINTS, strict=True):
            mean_kw = day.flows_uj[point].reshape(len(Flows._fields), -1, _AVERAGED_S).mean(2) / 1e9
            hours = (np.arange(mean_kw.shape[1]) + 0.5) * _AVERAGED_S / 3600
            for metric, dashes in zip(Metric, ("-", "-", ":"), strict=True):
                imported, exported = Flows(*mean_kw).under(metric)
                colour = METRIC_COLOURS[metric]
                axes.plot(hours, imported, dashes, color=colour, lw=1, label=METRIC_NAMES[metric])
                axes.plot(hours, -exported, dashes, color=colour, lw=1)
            axes.set_title(f"{point.capitalize()}, kW")
        drawn.axes[0].legend(loc="lower left")
        drawn.axes[-1].set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 3))
    return Picture(
        drawn.svg, "Import above zero and export below, sorted each second, as two-minute means."
    )


def _registers(day: Day) -> Picture:
    columns = np.arange(len(POINTS))
    with chart(1, 2, (8.0, 3.0), sharey=True) as drawn:
        for direction, axes in enumerate(drawn.axes):
            wh = {m: np.array([day.registers_wh(p, m)[direction] for p in POINTS]) for m in Metric}
            for offset, metric in enumerate(Metric, -1):
                percent = 100 * wh[metric] / wh[Metric.PER_PHASE]
                label = None if direction else METRIC_NAMES[metric]
                place, colour = columns + offset * _BAR, METRIC_COLOURS[metric]
                bars = axes.bar(place, percent, _BAR, color=colour, label=label)
                axes.bar_label(bars, fmt="%.1f", fontsize=7)
            axes.set_xticks(columns, POINTS)
            axes.set(title=f"{('Import', 'Export')[direction]}, % of per-phase", ylim=(0, 112))
        drawn.figure.legend(loc="outside lower center", ncols=3)
    return Picture(drawn.svg, "The day's registers at each meter, against the per-phase metric's.")
