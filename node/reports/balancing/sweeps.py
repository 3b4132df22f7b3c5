"""Charts of how balancing rewards answer to dedication, administrative rate and utilisation."""

from collections.abc import Sequence
from itertools import cycle
from math import ceil

from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, PercentFormatter

from phaseledger.node.reports.charts import GREY, Chart, chart
from phaseledger.node.reports.page import Picture, Section
from phaseledger.optimisation.balancing.sweeps import Point, Sweeps
from phaseledger.settlement.balancing.rewards import Rewards

MOST_LINES = 6
_COLUMNS = 3


def sweep_section(sweeps: Sweeps, rewards: Rewards) -> Section:
    """It draws the swept customers, and then the best paid, up to ``MOST_LINES``."""
    best_paid = sorted(rewards.amounts, key=lambda name: -rewards.amounts[name])
    chosen = list(dict.fromkeys([*sweeps.dedication, *best_paid]))
    chosen = chosen[: max(MOST_LINES, len(sweeps.dedication))]
    names = [name for name in rewards.amounts if name in chosen]
    unit = 10**rewards.token_decimals
    blocks: list[str | Picture] = [_rates(sweeps, names, unit)]
    if sweeps.dedication:
        blocks.append(_dedications(sweeps, names, unit))
    if sweeps.failed_intervals:
        blocks.append(f"The solver failed in {sweeps.failed_intervals} intervals of the sweeps.")
    return Section("What changes the rewards", blocks)


def _rates(sweeps: Sweeps, names: Sequence[str], unit: int) -> Picture:
    with chart(1, 2, size=(8, 3.4)) as drawn:
        left, right = drawn.axes
        points = sweeps.administrative_rate
        rates = [point.value for point in points]
        paid = [sum(point.amounts.values()) / unit for point in points]
        left.plot(rates, paid, color="black", label="All customers")
        left.plot(rates, [p.administrative / unit for p in points], "--", color=GREY, label="DSO")
        left.xaxis.set_major_formatter(PercentFormatter(1))
        left.set(xlabel="Administrative rate", ylabel="Over the period")
        left.legend(loc="upper center")
        _rewards(right, sweeps.utilisation, names, unit)
        right.set(xlabel="Peak utilisation", ylabel="Reward")
        if any(any(point.amounts[name] for name in names) for point in sweeps.utilisation):
            right.set_yscale("log", nonpositive="mask")
            right.yaxis.set_major_formatter("{x:g}")
            right.yaxis.set_minor_formatter(NullFormatter())
        _legend(drawn, right, names)
    return Picture(
        drawn.svg,
        "Left: how the administrative rate splits the benefit. Right: rewards when the "
        "substation's currents are scaled to another peak, on a logarithmic axis; a customer "
        "who earns nothing has no mark.",
    )


def _dedications(sweeps: Sweeps, names: Sequence[str], unit: int) -> Picture:
    count = len(sweeps.dedication)
    rows = ceil(count / _COLUMNS)
    with chart(rows, min(count, _COLUMNS), size=(8, 0.6 + 2.3 * rows), sharey=True) as drawn:
        for axes, (swept, points) in zip(drawn.axes, sweeps.dedication.items(), strict=False):
            _rewards(axes, points, names, unit)
            axes.lines[names.index(swept)].set_linewidth(3)
            axes.set_xlabel(f"Dedication of {swept[:20]}")
        for axes in drawn.axes[count:]:
            axes.set_visible(False)
        for axes in drawn.axes[::_COLUMNS]:
            axes.set_ylabel("Reward")
        _legend(drawn, drawn.axes[0], names)
    return Picture(drawn.svg, "Rewards as one customer's dedication varies and the others' stay.")


def _rewards(axes: Axes, points: Sequence[Point], names: Sequence[str], unit: int) -> None:
    for name, marker in zip(names, cycle("os^vDx")):
        amounts = [point.amounts[name] / unit for point in points]
        axes.plot([point.value for point in points], amounts, marker=marker, markersize=3.5)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _legend(drawn: Chart, axes: Axes, names: Sequence[str]) -> None:
    labels = [name[:20] for name in names]
    drawn.figure.legend(list(axes.lines), labels, loc="outside lower center", ncols=MOST_LINES)
