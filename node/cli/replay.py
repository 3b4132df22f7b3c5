"""The ``replay`` command: a garage's log of stays, run through the live loop."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.output import (
    JsonFlag,
    note,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.config.plan import Plan
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports.replay import words
from phaseledger.node.reports.replay.documents import document, write_tables
from phaseledger.node.reports.replay.report import write_replay_report
from phaseledger.node.simulation.replay import outcome as replaying
from phaseledger.node.simulation.replay.hardware import rewiring, smallest_fuse
from phaseledger.node.simulation.replay.world import read_world

REPORT = "report.html"
_PROGRESS_SECONDS = 3


class Departures(StrEnum):
    """What the loop is told of a stay when the car arrives."""

    STATED = "stated"
    LEARNED = "learned"


@reads_tables
def replay(
    plan_path: Annotated[
        Path, typer.Argument(metavar="PLAN.toml", help="A plan with bays and a fuse.")
    ],
    sessions: Annotated[
        Path,
        typer.Option(metavar="LOG.csv", help="Stays: id, bay, arrival, departure, energy_kwh."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new directory for the limits and the report.")
    ],
    settle: Annotated[
        bool,
        typer.Option(
            "--settle", help="Also settle every round on the embedded chain, and audit it."
        ),
    ] = False,
    departures: Annotated[
        Departures,
        typer.Option(
            case_sensitive=False, help="Whether drivers state energy and departure, or say nothing."
        ),
    ] = Departures.STATED,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run a recorded log through the live loop, with no sight of the future, and compare it with
    uncontrolled and least-laxity charging."""
    refuse_existing(out)
    plan = Plan(plan_path, reading)
    world = read_world(plan, sessions, reading)
    if settle:
        # The chain's client is slow to import, and most replays do without it.
        from phaseledger.node.simulation.replay import settle as settling

        settling.check_settles(plan)
    progress = _Progress()
    outcome = replaying.replay(plan, world, departures is Departures.STATED, progress.say)
    for warning in words.warnings(outcome):
        note(f"warning: {warning}")
    progress.say("Trying other fuses and wirings")
    fuses, moved = smallest_fuse(outcome), rewiring(outcome)
    out.mkdir(parents=True)
    write_tables(out, outcome)
    settled = settling.settle(plan, outcome, out, progress.say) if settle else None
    verdicts = words.settlement_verdicts(outcome, settled) if settled else []
    write_replay_report(out / REPORT, outcome, fuses, moved, verdicts)
    if as_json:
        print_json({**document(outcome, fuses, moved, settled), "out": out, "report": out / REPORT})
    else:
        say(f"{words.lead(outcome)}\n")
        print_table(words.COMPARISON_HEADER, words.comparison(outcome))
        say()
        say(words.charged_verdict(outcome))
        say(words.fuse_verdict(outcome, fuses))
        say("\n".join([words.rewiring_verdict(outcome, moved), *verdicts]))
        say(f"The report is {out / REPORT}")
    if settled and not settled.audit_ok:
        raise typer.Exit(1)


class _Progress:
    """Says how far a long run has come, every few seconds."""

    def __init__(self) -> None:
        self._said_at = time.monotonic()

    def say(self, text: str) -> None:
        if time.monotonic() - self._said_at >= _PROGRESS_SECONDS:
            self._said_at = time.monotonic()
            note(text)
