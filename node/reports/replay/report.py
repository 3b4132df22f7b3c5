"""The report of a replay: an operator's questions, each with its answer."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from phaseledger.node.reports.charts import GREY, PHASE_COLOURS, chart
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.node.reports.replay import words
from phaseledger.node.simulation.replay.hardware import Fuses, Rewiring
from phaseledger.node.simulation.replay.outcome import Outcome
from phaseledger.settlement.site import PHASE_NAMES

_SHOWN_ROWS = 25
_SHOWN_DAYS = 3
_BASELINES = (
    "Uncontrolled, each car takes its bay's rating from arrival, whatever the fuse. Least laxity "
    "keeps every limit, knows every departure, and charges the most pressed car first without "
    "regard to price. Neither uses a battery or discharges a car."
)


def write_replay_report(
    path: Path, outcome: Outcome, fuses: Fuses, moved: Rewiring | None, settlement: Sequence[str]
) -> None:
    comparison = Grid(words.COMPARISON_HEADER, words.comparison(outcome))
    short = _table(words.SHORT_HEADER, words.short_rows(outcome), 4, "The other short stays")
    saved = (
        "Uncontrolled is what the same energy would have cost at once on arrival. What was paid "
        "includes local trade."
    )
    drivers = words.driver_rows(outcome)
    if len(drivers) > _SHOWN_ROWS:
        drivers.insert(0, drivers.pop())
    sections = [
        Section(
            "Result", [_headline(outcome, fuses), *words.warnings(outcome), comparison, _BASELINES]
        ),
        Section("How high did each phase go?", [_phases(outcome)]),
        Section("Was every car charged?", [words.charged_verdict(outcome), *short]),
        Section(
            "What did each driver save?",
            [*_table(words.DRIVER_HEADER, drivers, 1, "The other drivers"), saved],
        ),
        Section(
            "What is the smallest fuse that would do?",
            [
                words.fuse_verdict(outcome, fuses),
                Grid(words.FUSE_HEADER, words.fuse_rows(outcome, fuses)),
            ],
        ),
        Section(
            "Which bays should move to another phase?", [words.rewiring_verdict(outcome, moved)]
        ),
    ]
    if sellers := words.seller_rows(outcome):
        sections.append(Section("What did sellers earn?", [Grid(words.SELLER_HEADER, sellers)]))
    if settlement:
        sections.append(Section("Was it all paid and audited?", settlement))
    write_report(path, "Replay of a garage", words.lead(outcome), sections)


def _headline(outcome: Outcome, fuses: Fuses) -> Facts:
    drivers, stays = words.driver_figures(outcome).values(), len(outcome.world.stays)
    saved, plain = (sum(each[key] for each in drivers) for key in ("saved", "uncontrolled"))
    peak_a, fuse_a = max(outcome.loop.peak_a), outcome.world.garage.layout.fuse_a
    return Facts(
        [
            ("Stays charged in full", f"{stays - len(outcome.loop.short)} of {stays}"),
            ("Drivers saved", f"{saved:z,.2f}" + (f" ({saved / plain:z.1%})" if plain > 0 else "")),
            ("Highest phase", f"{peak_a:.0f} A of {fuse_a:g} A"),
            ("Smallest fuse", "None" if fuses.smallest_a is None else f"{fuses.smallest_a:g} A"),
        ]
    )


def _table(header: words.Row, rows: list[words.Row], text_columns: int, more: str) -> list[Grid]:
    shown, rest = rows[:_SHOWN_ROWS], rows[_SHOWN_ROWS:]
    return [
        Grid(header, part, text_columns, fold) for part, fold in ((shown, ""), (rest, more)) if part
    ]


def _phases(outcome: Outcome) -> Picture:
    """The days around the highest peak of uncontrolled charging."""
    world, count = outcome.world, min(_SHOWN_DAYS * outcome.world.grid.per_day, outcome.world.count)
    worst = int(outcome.uncontrolled.run.peak_a.max(axis=0).argmax())
    first = min(max(worst - count // 2, 0), world.count - count)
    shown, edges = slice(first, first + count), world.edges[first : first + count + 1]
    clocks = [datetime.fromtimestamp(edge, world.garage.zone) for edge in edges]
    ticks = [
        (edge, at)
        for edge, at in zip(edges, clocks, strict=True)
        if not at.minute and not at.hour % 12
    ]
    runs = {"Uncontrolled": outcome.uncontrolled.run, "Phaseledger": outcome.loop.run}
    margins = {"left": 0.05, "right": 0.95, "bottom": 0.05, "top": 0.95, "hspace": 0.35}
    with chart(
        3, size=(8, 5.6), sharex=True, height_ratios=(3, 3, 1.3), gridspec_kw=margins
    ) as drawn:
        drawn.figure.set_layout_engine("none")  # Fitting the margins would draw it all twice.
        lowest_a = min(0, *(run.peak_a[:, shown].min() for run in runs.values()))
        highest_a = max(*outcome.uncontrolled.peak_a, world.garage.layout.fuse_a)
        for axes, (title, run) in zip(drawn.axes, runs.items(), strict=False):
            lines = zip(run.peak_a, PHASE_NAMES, PHASE_COLOURS, (2.2, 1.5, 0.9), strict=True)
            for load_a, name, colour, width in lines:
                axes.stairs(load_a[shown], edges, baseline=None, color=colour, lw=width, label=name)
            axes.axhline(world.garage.layout.fuse_a, color=GREY, linestyle="--", lw=1, label="Fuse")
            axes.set(title=f"{title}, amperes", ylim=(1.05 * lowest_a, 1.05 * highest_a))
        drawn.figure.legend(*drawn.axes[0].get_legend_handles_labels(), ncols=4, loc="upper right")
        slots = world.first + np.arange(first, first + count) - world.priced_from
        is_priced = (slots >= 0) & (slots < world.tariffs_micro.shape[1])
        prices = np.where(is_priced, world.tariffs[0, shown], np.nan)
        drawn.axes[2].stairs(prices, edges, baseline=None, color=GREY)
        drawn.axes[2].set(title="Import tariff", xlim=(edges[0], edges[-1]))
        labels = [f"{at:%H:%M}" if at.hour else f"{at:%a %d %b}" for _, at in ticks]
        drawn.axes[2].set_xticks([edge for edge, _ in ticks], labels)
    caption = (
        "The highest current on each phase in each slot, with the base load, on the busiest days."
    )
    return Picture(drawn.svg, caption)
