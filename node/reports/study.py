"""A study's report."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from phaseledger.node.reports.charts import COLOURS, GREY, Chart, chart
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.node.simulation.study.plan import Part, Row, Study
from phaseledger.node.simulation.study.summary import Summary

MOST_DOTS = 2000

Figures = Mapping[str, float]


def study_facts(part: Part, figures: Figures) -> list[tuple[str, str]]:
    """One part's totals over the feeder-days that ``figures`` cover."""
    return _FACTS[part](figures)


def write_study_report(path: Path, study: Study, summary: Summary, sample: Sequence[Row]) -> None:
    """``sample`` is the rows that are drawn."""
    sections = []
    for part in study.settings.parts:
        facts = study_facts(part, summary.totals)
        blocks: list[Facts | Picture | Grid] = [Facts(facts), _PICTURES[part](sample)]
        if len(summary.areas) > 1:
            rows = [
                [area, f"{figures['feeder_days']:,}", *(v for _, v in study_facts(part, figures))]
                for area, figures in summary.areas.items()
            ]
            header = ["Area", "Feeder-days", *(label for label, _ in facts)]
            blocks.append(Grid(header, rows, folded="By area"))
        sections.append(Section(part.capitalize(), blocks))
    feeders = "The feeders are the user's own" if study.own else "The networks are generated"
    drawn = "each" if len(sample) == study.size else f"{len(sample):,} evenly chosen"
    lead = (
        f"Feeders: {study.feeders:,}. Days: {study.days:,} from {study.start}, in slots of "
        f"{study.settings.slot_minutes} minutes. {feeders}; vehicles, offers and converters are "
        f"simulated, with seed {study.settings.seed}. Charts have a dot for {drawn} of the "
        "feeder-days."
    )
    write_report(path, "Study", lead, sections)


def _market_facts(f: Figures) -> list[tuple[str, str]]:
    return [
        ("Mean price", f"{f['price']:.4f}" if "price" in f else "no trade"),
        ("Traded at auction", f"{f['volume_kwh']:,.0f} kWh"),
        ("Imbalance without vehicles", f"{f['imbalance_before_kwh']:,.0f} kWh"),
        ("Imbalance with them", f"{f['imbalance_after_kwh']:,.0f} kWh"),
    ]


def _flexibility_facts(f: Figures) -> list[tuple[str, str]]:
    return [
        ("Slots cleared", f"{f['slots_cleared']:,}"),
        ("Slots short of offers", f"{f['slots_insufficient']:,}"),
        ("Slots with no power flow", f"{f['slots_unsolved']:,}"),
        ("Flexibility bought", f"{f['flexibility_kwh']:,.1f} kWh"),
        ("Its cost", f"{f['flexibility_cost']:,.2f}"),
    ]


def _balancing_facts(f: Figures) -> list[tuple[str, str]]:
    return [
        ("Mean imbalance degree", f"{f['degree_before']:.1%} to {f['degree_after']:.1%}"),
        ("Losses before", f"{f['loss_before_kwh']:,.1f} kWh"),
        ("Losses saved by balancing", f"{f['loss_saved_kwh']:,.1f} kWh"),
        ("Energy shed", f"{f['shed_kwh']:,.1f} kWh"),
        ("Loss saving", f"{f['loss_value']:,.2f}"),
        ("Capacity saving", f"{f['capacity_value']:,.2f}"),
        ("Paid to customers", f"{f['rewards']:,.2f}"),
        ("Intervals not solved", f"{f['failed_intervals']:,}"),
    ]


def _market_picture(rows: Sequence[Row]) -> Picture:
    with chart(1, 2) as drawn:
        left, right = drawn.axes
        _dots(left, rows, "volume_kwh", "price")
        left.set(xlabel="Traded at auction (kWh)", ylabel="Price per kWh")
        _dots(right, rows, "imbalance_before_kwh", "imbalance_after_kwh")
        right.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle=":")
        right.set(xlabel="Imbalance without vehicles (kWh)", ylabel="With them (kWh)")
        _legend(drawn)
    return Picture(drawn.svg, "Under the dotted line, the vehicles' schedule evened the phases.")


def _flexibility_picture(rows: Sequence[Row]) -> Picture:
    with chart(1, 2) as drawn:
        columns = {"flexibility_cost": "Cost a day", "slots_insufficient": "Slots short of offers"}
        for axes, (column, label) in zip(drawn.axes, columns.items(), strict=True):
            _against_utilisation(axes, rows, column, label)
        _legend(drawn)
    return Picture(drawn.svg, "What keeping the limits cost, and where the offers were not enough.")


def _balancing_picture(rows: Sequence[Row]) -> Picture:
    with chart(1, 2) as drawn:
        columns = {"loss_value": "Loss saving a day", "capacity_value": "Capacity saving a day"}
        for axes, (column, label) in zip(drawn.axes, columns.items(), strict=True):
            _against_utilisation(axes, rows, column, label)
        _legend(drawn)
    return Picture(drawn.svg, "The two benefits of balancing, against each day's peak utilisation.")


def _against_utilisation(axes: Axes, rows: Sequence[Row], column: str, label: str) -> None:
    _dots(axes, rows, "utilisation", column)
    axes.set(xlabel="Peak utilisation", ylabel=label)
    axes.set_ylim(-0.04 * (top := max(1, axes.get_ylim()[1])), top)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _dots(axes: Axes, rows: Sequence[Row], x: str, y: str) -> None:
    areas = sorted({str(row["area"]) for row in rows})
    for area, colour, marker in zip(areas, COLOURS, "os^", strict=False):
        points = np.array([(row[x], row[y]) for row in rows if row["area"] == area], dtype=float)
        axes.plot(*points.T, marker, color=colour, markersize=3.5, alpha=0.7, label=area)


def _legend(drawn: Chart) -> None:
    handles, labels = drawn.axes[0].get_legend_handles_labels()
    drawn.figure.legend(handles, labels, loc="outside lower center", ncols=3)


_FACTS: dict[Part, Callable[[Figures], list[tuple[str, str]]]] = {
    Part.MARKET: _market_facts,
    Part.FLEXIBILITY: _flexibility_facts,
    Part.BALANCING: _balancing_facts,
}
_PICTURES: dict[Part, Callable[[Sequence[Row]], Picture]] = {
    Part.MARKET: _market_picture,
    Part.FLEXIBILITY: _flexibility_picture,
    Part.BALANCING: _balancing_picture,
}
