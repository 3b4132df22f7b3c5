"""Charts of a flexibility market: before is dashed or hollow, and after is solid."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from phaseledger.node.reports.charts import COLOURS, GREY, PHASE_COLOURS, chart
from phaseledger.node.reports.flexibility.tables import time_label
from phaseledger.node.reports.page import Picture
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.flexibility.study import Outcome
from phaseledger.settlement.flexibility.records import Limits, ServiceModel
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.units import MICRO

_PHASES = tuple(zip(PHASE_NAMES, PHASE_COLOURS, strict=True))
_NAMED_BUSES = 30


def day_picture(outcomes: Sequence[Outcome], limits: Limits, zone: tzinfo) -> Picture:
    with chart(3, 1, (8.0, 7.0), sharex=True) as drawn:
        high, low, unbalance = drawn.axes
        for states, style in (
            ([o.before for o in outcomes], "--"),
            ([o.after for o in outcomes], "-"),
        ):
            for phase, colour in _PHASES:
                if names := [name for name in states[0].v_min_by_phase if name[0] == phase]:
                    highest = [max(s.v_max_by_phase[name] for name in names) for s in states]
                    lowest = [min(s.v_min_by_phase[name] for name in names) for s in states]
                    _steps(high, highest, colour, style)
                    _steps(low, lowest, colour, style)
            _steps(unbalance, [100 * state.vuf_max for state in states], "black", style)
        _limit(high, limits.v_max_ppm / MICRO, "Highest voltage, pu")
        _limit(low, limits.v_min_ppm / MICRO, "Lowest voltage, pu")
        _limit(unbalance, 100 * limits.vuf_max_ppm / MICRO, "Highest unbalance (IEC VUF), %")
        label_times(unbalance, [outcome.period.start for outcome in outcomes], zone)
        marks = [
            Line2D([], [], color=GREY, ls=s, label=n) for s, n in (("--", "Before"), ("-", "After"))
        ]
        drawn.figure.legend(handles=_phase_keys() + marks, loc="outside upper center", ncols=5)
    caption = "The worst bus in each period. Dotted lines are the limits."
    return Picture(drawn.svg, caption + _pairs_remark(outcomes[0].before.v_min_by_phase))


def buses_picture(before: Flow, after: Flow, limits: Limits, when: str) -> Picture:
    layout = before.layout
    place = {bus: number for number, bus in enumerate(layout.base_v)}
    size = 5 if len(place) <= _NAMED_BUSES else 2
    with chart(2, 1, (8.0, 5.6), sharex=True) as drawn:
        voltage, unbalance = drawn.axes
        for flow, hollow in ((before, True), (after, False)):
            style = {"ls": "", "marker": "o", "ms": size, "mew": 0.7}
            style |= {"mfc": "none", "ms": 1.6 * size, "alpha": 0.6} if hollow else {}
            for phase, colour in _PHASES:
                rows = [row for row, point in enumerate(layout.points) if point[1][0] == phase]
                places = [place[layout.points[row][0]] for row in rows]
                voltage.add_line(Line2D(places, np.abs(flow.point_pu[rows]), color=colour)).set(
                    **style
                )
            places = [place[bus] for bus in layout.three_phase_buses]
            unbalance.add_line(Line2D(places, 100 * flow.vuf, color="black")).set(**style)
        for bound_ppm in (limits.v_min_ppm, limits.v_max_ppm):
            _limit(voltage, bound_ppm / MICRO, "Voltage, pu")
        _limit(unbalance, 100 * limits.vuf_max_ppm / MICRO, "Unbalance (IEC VUF), %")
        for axes in drawn.axes:
            axes.autoscale_view()
        if len(place) <= _NAMED_BUSES:
            unbalance.set_xticks(range(len(place)), list(place), rotation=45, ha="right")
        unbalance.set_xlabel("Bus, in the order of the feeder's file")
        drawn.figure.legend(handles=_phase_keys(), loc="outside upper center", ncols=3)
    caption = f"Every bus ({when}): hollow before, and solid after activation."
    return Picture(drawn.svg, caption + _pairs_remark(phase for _, phase in layout.points))


def models_picture(
    by_model: Mapping[ServiceModel, Sequence[Outcome]], limits: Limits, zone: tzinfo
) -> Picture:
    """Side by side, for the periods that need flexibility."""
    with chart() as drawn:
        axes, width = drawn.axes[0], 0.8 / len(by_model)
        for number, (model, outcomes) in enumerate(by_model.items()):
            places = np.arange(len(outcomes)) + (number + 0.5) * width - 0.4
            heights = [100 * outcome.after.vuf_max for outcome in outcomes]
            axes.bar(places, heights, width, label=model, color=(GREY, *COLOURS[3:])[number])
        before = [100 * outcome.before.vuf_max for outcome in outcomes]
        axes.hlines(before, places - 0.8 + width / 2, places + width / 2, "black", label="before")
        _limit(axes, 100 * limits.vuf_max_ppm / MICRO, "Highest unbalance (IEC VUF), %")
        label_times(axes, [outcome.period.start for outcome in outcomes], zone)
        drawn.figure.legend(loc="outside upper center", ncols=5)
    return Picture(drawn.svg, "Unbalance after each model has cleared the same periods.")


def activations_picture(
    by_model: Mapping[ServiceModel, Sequence[Outcome]], zone: tzinfo
) -> Picture:
    with chart(2, 2, (8.0, 5.4), sharex=True, sharey=True) as drawn:
        for axes, (model, outcomes) in zip(drawn.axes, by_model.items(), strict=True):
            phase_bars(axes, [_phase_kw(outcome) for outcome in outcomes])
            axes.set_title(f"{model}, kW")
            label_times(axes, [outcome.period.start for outcome in outcomes], zone, most=4)
        drawn.figure.legend(handles=_phase_keys(), loc="outside upper center", ncols=3)
    return Picture(drawn.svg, "Net activation on each phase. Up, less consumption, is positive.")


def phase_bars(axes: Axes, powers_kw: Sequence[Sequence[float]]) -> None:
    for number, (phase, colour) in enumerate(_PHASES):
        places = np.arange(len(powers_kw)) + 0.27 * (number - 1)
        heights = [powers[number] for powers in powers_kw]
        axes.bar(places, heights, 0.27, color=colour, label=f"Phase {phase}")
    axes.axhline(0, color=GREY, lw=0.8)


def label_times(axes: Axes, starts: Sequence[int | None], zone: tzinfo, most: int = 10) -> None:
    """Name the places 0, 1, ... by these times, without the date if they share one."""
    labels = [time_label(start, zone) for start in starts]
    if len({label.rpartition(" ")[0] for label in labels}) == 1:
        labels = [label.rpartition(" ")[2] for label in labels]
    else:
        most //= 2
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: labels[round(x)] if 0 <= round(x) < len(labels) else "")
    )


def _pairs_remark(phases: Iterable[str]) -> str:
    between = any(phase not in PHASE_NAMES for phase in phases)
    return " Where there is no neutral, A, B and C stand for AB, BC and CA." if between else ""


def _phase_kw(outcome: Outcome) -> list[float]:
    return [
        sum(outcome.activations_w.get(o.id, 0) for o in outcome.offers if o.phase[0] == phase)
        / 1000
        for phase in PHASE_NAMES
    ]


def _steps(axes: Axes, values: Sequence[float], colour: str, style: str) -> None:
    width = 1.0 if style == "--" else 1.6
    axes.stairs(values, baseline=None, color=colour, linestyle=style, linewidth=width)


def _limit(axes: Axes, level: float, title: str) -> None:
    axes.axhline(level, color=GREY, linestyle=":", linewidth=1.2)
    axes.set_title(title)


def _phase_keys() -> list[Line2D]:
    return [Line2D([], [], color=colour, lw=4, label=f"Phase {name}") for name, colour in _PHASES]
