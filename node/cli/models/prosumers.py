"""The ``prosumers`` command: run the four-wire model."""

from collections.abc import Mapping
from dataclasses import asdict
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.output import JsonFlag, print_json, print_table, refuse_existing, say
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.formats.meters.prosumers import read_prosumers
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports import prosumers_words as words
from phaseledger.node.reports.page import Grid
from phaseledger.node.reports.prosumers import write_paper_report, write_state_report
from phaseledger.optimisation.prosumers.day import POINTS, Day
from phaseledger.optimisation.prosumers.paper import Experiments, run_experiments
from phaseledger.optimisation.prosumers.states import Metered, State, steady_state
from phaseledger.settlement.terms import Metric


@reads_tables
def prosumers(
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PROSUMERS.csv]",
            help="Your own prosumers: id, pa_w, pb_w, pc_w, and optionally qa_var, qb_var, qc_var "
            "and load (power, current or impedance).",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the simulated day.")] = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Draw the figures here.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Meter unbalanced prosumers on a simulated four-wire feeder.

    Without a table, run the metering paper's eleven cases, its day with and without an energy
    diverter, and its distribution of K_PI.
    """
    if report is not None:
        refuse_existing(report, "--report")
    if table is not None:
        state = steady_state(read_prosumers(table, reading))
        if report is not None:
            write_state_report(report, table.stem, state)
        return print_json(_state(state)) if as_json else _print_states({table.stem: state})
    results = run_experiments(seed)
    if report is not None:
        write_paper_report(report, results)
    return print_json(_document(results)) if as_json else _print_experiments(results)


def _print_states(states: Mapping[str, State]) -> None:
    _print_grid("Simulated steady states, in W", words.meters(states))
    _print_grid("Losses in the lines, in W", words.losses(states))


def _print_experiments(results: Experiments) -> None:
    _print_states(words.numbered(results.cases))
    _print_grid(f"A simulated day with seed {results.seed}, in kWh", words.days(results.days))
    for name, day in results.days.items():
        say(words.day_losses(name, day))
    say()
    _print_grid("K_PI of one prosumer on twenty grids", words.spreads(results.sweep))
    say(words.left_out(results.sweep))


def _print_grid(title: str, grid: Grid) -> None:
    say(title)
    print_table(grid.header, grid.rows, grid.text_columns)
    say()


def _document(results: Experiments) -> dict[str, object]:
    return {
        "cases": [{"name": name, **_state(state)} for name, state in results.cases.items()],
        "days": {name.replace(" ", "_"): _day(day) for name, day in results.days.items()},
        "k_pi": {**asdict(results.sweep.spread()), "unsolved": results.sweep.unsolved},
    }


def _state(state: State) -> dict[str, Any]:
    return {
        "prosumers": {point.name: _meter(point) for point in state.prosumers},
        "feeder": _meter(state.feeder),
        **_rounded(
            state, "loss_w", "balanced_loss_w", "additional_loss_w", "hidden_loss_w", "k_pi"
        ),
    }


def _meter(point: Metered) -> dict[str, Any]:
    registers = {
        metric: {"import_w": imported, "export_w": exported}
        for metric, (imported, exported) in point.registers_w.items()
    }
    return {
        "registers": registers,
        **_rounded(point, "positive_w", "negative_w", "zero_w", "prosumity"),
    }


def _day(day: Day) -> dict[str, Any]:
    registers = {
        point.replace(" ", "_"): {
            metric: dict(
                zip(("import_wh", "export_wh"), day.registers_wh(point, metric), strict=True)
            )
            for metric in Metric
        }
        for point in POINTS
    }
    return {"registers": registers, **_rounded(day, "loss_wh", "additional_loss_wh")}


def _rounded(result: object, *names: str) -> dict[str, float | None]:
    """JSON has no NaN, so an index that is not defined is null."""
    values = {name: float(getattr(result, name)) for name in names}
    return {name: None if isnan(value) else round(value, 6) + 0.0 for name, value in values.items()}
