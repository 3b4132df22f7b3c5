"""The ``open``, ``close`` and ``settle`` commands: a round's steps by hand."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.cli.operators import closing, settling
from phaseledger.node.cli.operators.handover import read_for_settling, read_messages, write_schedule
from phaseledger.node.cli.options import (
    DirectoryArgument,
    RoundOption,
    ScheduleOption,
)
from phaseledger.node.cli.output import note
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.sending import Report, SendOptions
from phaseledger.node.config.plan import PLAN, Plan
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.rounds.agenda import round_to_close, round_to_settle
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.notices import OLD_RULEBOOK
from phaseledger.node.rounds.opening import (
    already_open,
    catch_up_opening,
    first_missed,
    next_opening,
)
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.settlement.slots import iso_time


@reads_tables
def open(
    directory: DirectoryArgument,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="PLAN.toml", help=f"The standing terms; by default DIR/{PLAN}."),
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="The day of delivery; by default the next."
        ),
    ] = None,
    catch_up: Annotated[
        bool,
        typer.Option("--catch-up", help="Open the oldest period that was missed, or --day's rest."),
    ] = False,
    *,
    send: SendOptions,
    reading: ReadOptions,
) -> None:
    """Open the next round on a plan's terms, unless a round is taking bids already. To have
    several open at once, name each one's day."""
    standing, report = Plan(plan or directory / PLAN, reading), send.report()
    wanted = day.date() if day else None
    with send.operating(directory) as (opened, operator):
        market = opened.market
        if opened.rulebook == 1:
            note(f"warning: {OLD_RULEBOOK}")
        if (state := None if catch_up else already_open(market, standing, wanted)) is None:
            opening = (catch_up_opening if catch_up else next_opening)(opened, standing, wanted)
            for sentence in opening.notes:
                note(sentence)
            sent = Operator(opened, operator, dry_run=send.dry_run).open(
                opening.terms, opening.attachments
            )
            state = market.round(opening.terms.round) if report.add(sent) else None
        if state is not None:
            _describe(report, opened, state, standing)
            if not catch_up and (missed := first_missed(opened, standing)):
                since = iso_time(missed.start, standing.zone)
                report.tell(f"No round has the hours from {since}. `open --catch-up` bills them.")
    report.finish()


def close(
    directory: DirectoryArgument,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Signed bids, cancellations, offers, enrolments; or folders."
        ),
    ] = None,
    round: RoundOption = None,
    receipts: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For the receipts; DIR/receipts.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the gate to close.")] = False,
    arrived_in_time: Annotated[
        bool, typer.Option("--arrived-in-time", help="The files came before the gate closed.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", min=0.1, max=86_400, help="For the smart match.")
    ] = None,
    out: ScheduleOption = None,
    *,
    send: SendOptions,
) -> None:
    """Post the book, schedule the site and buy flexibility.

    Members' files are taken first, and each gets a receipt. While the gate is open that is all
    that happens, and the command exits 1.
    """
    messages, report = read_messages(files or ()), send.report()
    effort = Effort(seconds=time_limit) if time_limit else ROUND_EFFORT
    with send.operating(directory) as (opened, signer):
        operator = Operator(opened, signer, dry_run=send.dry_run)
        round = round or round_to_close(operator.ledger, {m.round for m in messages.values()})
        with operator.rollback_if_dry_run():
            intake = Intake(opened, signer, arrived_in_time=arrived_in_time)
            folder = receipts or directory / "receipts"
            closing.receive(report, operator, intake, round, messages, folder)
            done = closing.close_round(report, operator, round, effort, wait)
        if done and out and not send.dry_run:
            write_schedule(out, operator.ledger.public_evidence(round), opened.state.names())
    report.finish(done=done)


def settle(
    directory: DirectoryArgument,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Signed readings and auditors' signatures; or folders."
        ),
    ] = None,
    round: RoundOption = None,
    statements: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Once paid, write each statement with its proofs."),
    ] = None,
    *,
    send: SendOptions,
) -> None:
    """Post the readings' hashes, write the statements, and pay once a quorum has signed.

    Until then it says what is missing and exits 1. Readings and signatures are kept, so they can
    be given as they come.
    """
    (readings, signatures), report = read_for_settling(files or ()), send.report()
    with send.operating(directory) as (opened, signer):
        operator = Operator(opened, signer, dry_run=send.dry_run)
        round = round or round_to_settle(operator.ledger, {s.round for s in signatures.values()})
        with operator.rollback_if_dry_run():
            intake = Intake(opened, signer)
            receipts = directory / "receipts"
            done = settling.settle_round(
                report, operator, intake, round, readings, signatures, receipts
            )
        if opened.market.round(round).phase is Phase.SETTLED:
            settling.describe_paid(report, operator.ledger, round, statements)
    report.finish(done=done)


def _describe(report: Report, opened: MarketDirectory, state: RoundState, plan: Plan) -> None:
    slots, terms = state.slots, opened.records.path(state.terms_hash)
    moments = {
        "start": slots.start,
        "end": slots.end,
        "gate_closes_at": state.gate_closes_at,
        "settle_by": state.settle_by,
    }
    times = {name: iso_time(moment, plan.zone) for name, moment in moments.items()}
    report.facts |= {"round": state.round, **times, "slots": slots.count, "terms": terms}
    said = "is open" if report.sent else "has been opened already"
    report.tell(f"Round {state.round} {said}. Its gate is at {times['gate_closes_at']}.")
    report.tell(f"It has {slots.count} slots, from {times['start']} to {times['end']}.")
    report.tell(f"Its terms are in {terms}.")
