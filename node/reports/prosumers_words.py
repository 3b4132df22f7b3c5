"""The tables of ``prosumers``, in the terminal and in its report alike."""

from collections.abc import Mapping
from math import isnan

from phaseledger.node.reports.meter_words import METRIC_NAMES
from phaseledger.node.reports.page import Grid
from phaseledger.optimisation.prosumers.day import POINTS, Day
from phaseledger.optimisation.prosumers.states import Metered, State
from phaseledger.optimisation.prosumers.sweep import VOLTAGE_BAND, Sweep
from phaseledger.settlement.terms import Metric

_METRICS = tuple(f"{name} in / out" for name in METRIC_NAMES.values())


def meters(states: Mapping[str, State]) -> Grid:
    """In watts. With a single prosumer, the feeder's meter tells nothing more."""
    rows = [
        (name if index == 0 else "", *_meter_cells(point))
        for name, state in states.items()
        for index, point in enumerate((*state.prosumers, state.feeder))
        if len(state.prosumers) > 1 or point is not state.feeder
    ]
    return Grid(("Case", "Meter", *_METRICS, "P-", "P0", "Prosumity"), rows, text_columns=2)


def losses(states: Mapping[str, State]) -> Grid:
    rows = [
        (
            name,
            *map(
                _fixed, (s.loss_w, s.balanced_loss_w, s.additional_loss_w, s.hidden_loss_w, s.k_pi)
            ),
        )
        for name, s in states.items()
    ]
    return Grid(("Case", "Losses", "If balanced", "Additional", "Hidden", "K_PI"), rows)


def numbered(cases: Mapping[str, State]) -> dict[str, State]:
    return {f"{number} {name}": state for number, (name, state) in enumerate(cases.items(), 1)}


def days(by_name: Mapping[str, Day]) -> Grid:
    """In kWh."""
    rows = [
        (
            name if point == POINTS[0] else "",
            point,
            *(" / ".join(f"{wh / 1000:.2f}" for wh in day.registers_wh(point, m)) for m in Metric),
        )
        for name, day in by_name.items()
        for point in POINTS
    ]
    return Grid(("Day", "Meter", *_METRICS), rows, text_columns=2)


def day_losses(name: str, day: Day) -> str:
    return (
        f"{name.capitalize()}, the lines lose {day.loss_wh / 1000:.2f} kWh, and unbalance causes "
        f"{day.additional_loss_wh / day.loss_wh:.0%} of that."
    )


def spreads(sweep: Sweep) -> Grid:
    groups = {
        "All that have a solution": sweep.spread(),
        f"Voltages within {VOLTAGE_BAND:.0%}": sweep.spread(VOLTAGE_BAND),
    }
    rows = [
        (
            name,
            f"{s.states:,}",
            f"{s.median:.3f}",
            f"{s.share_to_1_05:.1%}",
            f"{s.share_to_1_10:.1%}",
        )
        for name, s in groups.items()
    ]
    return Grid(("Unbalanced states", "Count", "Median K_PI", "Up to 1.05", "Up to 1.10"), rows)


def left_out(sweep: Sweep) -> str:
    return (
        f"Left out: {sweep.balanced:,} balanced states, which have no K_PI, and "
        f"{sweep.unsolved:,} in which the power flow does not converge."
    )


def _meter_cells(point: Metered) -> tuple[str, ...]:
    return (
        point.name,
        *(" / ".join(_fixed(w, 1) for w in point.registers_w[metric]) for metric in Metric),
        _fixed(point.negative_w, 1),
        _fixed(point.zero_w, 1),
        _fixed(point.prosumity),
    )


def _fixed(value: float, decimals: int = 2) -> str:
    return "-" if isnan(value) else f"{value:z.{decimals}f}"
