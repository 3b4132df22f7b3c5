"""The ``study`` command: many feeders and days."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date, datetime
from itertools import islice
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from phaseledger.node.cli.output import JsonFlag, note, print_facts, print_json
from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.node.reports.study import MOST_DOTS, study_facts, write_study_report
from phaseledger.node.simulation.study.feeder import survey
from phaseledger.node.simulation.study.journal import Journal, open_journal
from phaseledger.node.simulation.study.plan import (
    MAX_FEEDER_DAYS,
    OwnFeeder,
    Part,
    Settings,
    Study,
    this_release,
)
from phaseledger.node.simulation.study.runners import (
    Answers,
    check_address,
    cluster_client,
    local_client,
    run_here,
    run_on,
)
from phaseledger.node.simulation.study.summary import Summary, summarise
from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA
from phaseledger.settlement.errors import InputError, RefusedError

_USUAL_FEEDERS = 12
_FIRST_DAY = "2026-01-01"
_LAST_YEAR = 2100
_FAILURES_TOLD = 5
_WHERE = "Where it runs"


def study(
    out: Annotated[Path, typer.Option(help="A new folder, or that of a study to go on with.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="OpenDSS feeders of your own, in place of generated ones."),
    ] = None,
    feeders: Annotated[
        int | None, typer.Option(min=1, help=f"How many to generate; {_USUAL_FEEDERS} if unsaid.")
    ] = None,
    rating_a: Annotated[
        float | None, typer.Option(help="The rated phase current of your own feeders.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, help="How many for each feeder.")] = 1,
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help=f"{_FIRST_DAY} if unsaid.")
    ] = None,
    part: Annotated[
        list[Part] | None, typer.Option(help="Run only this part; it can be repeated.")
    ] = None,
    slot_minutes: Annotated[int, typer.Option(min=1, max=60, help="It divides an hour.")] = 10,
    buyers: Annotated[int, typer.Option(min=0, max=5000, help="Vehicles a feeder and day.")] = 10,
    sellers: Annotated[int, typer.Option(min=0, max=5000, help="Vehicles a feeder and day.")] = 8,
    match_work: Annotated[
        int, typer.Option(min=1, max=10_000, help="Steps of the smart match for each vehicle.")
    ] = 5,
    seed: Annotated[int, typer.Option(help="For all that is generated.")] = 1,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="Local processes; one a core.", rich_help_panel=_WHERE),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask cluster's scheduler.", rich_help_panel=_WHERE),
    ] = None,
    serial: Annotated[
        bool,
        typer.Option("--serial", help="In this process, without Dask.", rich_help_panel=_WHERE),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the market, flexibility and balancing on many feeders and days, without a chain.

    Run the same command again to go on after an interruption.
    """
    if sum((workers is not None, scheduler is not None, serial)) > 1:
        raise InputError("--workers, --scheduler and --serial exclude each other", "Give one.")
    if scheduler is not None:
        check_address(scheduler)
    parts = tuple(each for each in Part if not part or each in part)
    settings = Settings(parts, seed, slot_minutes, buyers, sellers, match_work, this_release())
    own = _own_feeders(files or [], feeders, rating_a)
    first = start.date() if start else date.fromisoformat(_FIRST_DAY)
    plan = Study(settings, first, days, 0 if own else feeders or _USUAL_FEEDERS, own)
    _check(plan)
    with open_journal(out, plan) as journal:
        if (resumed := len(journal)) > 0:
            note(f"{resumed:,} of {plan.size:,} feeder-days are done already.")
        if resumed < plan.size:
            _run(plan, journal, workers, scheduler, serial)
        summary = summarise(journal.rows())
        results, report = _write_outputs(out, plan, journal, summary)
    if as_json:
        print_json({"results": results, "report": report, "resumed": resumed, **asdict(summary)})
    else:
        facts = [fact for each in parts for fact in study_facts(each, summary.totals)]
        print_facts([("Feeder-days", plan.size), *facts, ("Table", results), ("Report", report)])


def _own_feeders(
    files: Sequence[Path], feeders: int | None, rating_a: float | None
) -> tuple[OwnFeeder, ...]:
    if not files:
        if rating_a is not None:
            raise InputError("generated feeders have their own ratings", "Leave out --rating-a.")
        return ()
    if feeders is not None:
        raise InputError("--feeders counts generated feeders", "Leave it out, or the files.")
    if rating_a is None or not 1 <= 1000 * rating_a <= MAX_CURRENT_MA:
        raise InputError("your feeders need a rating", "Give --rating-a, in amperes on one phase.")
    own = []
    for path in files:
        feeder = read_feeder(path)
        for remark in feeder.script.notes:
            note(f"warning: {remark}")
        own.append(OwnFeeder(str(path), feeder.script.text, round(1000 * rating_a)))
        survey(feeder, own[-1].rating_ma)  # Refuses an unfit feeder before any work is done.
    return tuple(own)


def _check(plan: Study) -> None:
    if 60 % plan.settings.slot_minutes:
        raise InputError("--slot-minutes does not divide an hour", "Give one such as 10 or 15.")
    if plan.size > MAX_FEEDER_DAYS:
        raise InputError(
            f"the study has {plan.size:,} feeder-days, above the limit of {MAX_FEEDER_DAYS:,}",
            "Split it by --start.",
        )
    if plan.start.year < 1970 or plan.days > (date(_LAST_YEAR + 1, 1, 1) - plan.start).days:
        raise InputError("the study's days are out of range", f"Keep to 1970 to {_LAST_YEAR}.")


def _run(
    plan: Study, journal: Journal, workers: int | None, scheduler: str | None, serial: bool
) -> None:
    tasks = (task for task in plan.tasks() if not journal.has(task))
    with ExitStack() as stack:
        if serial:
            answers = run_here(tasks)
        elif scheduler is not None:
            answers = run_on(stack.enter_context(cluster_client(scheduler, note)), tasks)
        else:
            left = plan.size - len(journal)
            answers = run_on(stack.enter_context(local_client(workers, left)), tasks)
        try:
            _collect(answers, journal, plan.size)
        except KeyboardInterrupt:
            note(f"Stopped with {len(journal):,} done. Run the same command again to go on.")
            raise
    if (missing := plan.size - len(journal)) > 0:
        raise RefusedError(
            f"{missing:,} of {plan.size:,} feeder-days failed. The others are kept; run the same "
            "command again to retry these."
        )


def _collect(answers: Answers, journal: Journal, size: int) -> None:
    """A terminal gets a bar, and a log a line for each tenth."""
    console, done, failures = Console(stderr=True), len(journal), 0
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Feeder-days", total=size, completed=done)
        for count, (task, answer) in enumerate(answers, start=done + 1):
            if not isinstance(answer, str):
                journal.add(task, answer)
            elif (failures := failures + 1) <= _FAILURES_TOLD:
                note(f"warning: {task.name} on {task.day} failed: {answer}")
            progress.advance(bar)
            if not console.is_terminal and 10 * count // size > 10 * (count - 1) // size:
                note(f"{count:,} of {size:,} feeder-days")


def _write_outputs(out: Path, plan: Study, journal: Journal, summary: Summary) -> tuple[Path, Path]:
    header = list(next(journal.rows()))
    sample = list(islice(journal.rows(), 0, None, ceil(plan.size / MOST_DOTS)))
    rows = ([row[name] for name in header] for row in journal.rows())
    return (
        _write_once(out / "results.csv", lambda path: write_csv(path, header, rows)),
        _write_once(
            out / "report.html", lambda path: write_study_report(path, plan, summary, sample)
        ),
    )


def _write_once(path: Path, write: Callable[[Path], None]) -> Path:
    """A file that is there stays. A new one appears whole, even if the study is stopped."""
    if not path.exists():
        with TemporaryDirectory(dir=path.parent) as scratch:
            write(Path(scratch) / path.name)
            (Path(scratch) / path.name).rename(path)
    return path
