"""``phaseledger open``, ``close``, ``settle`` and ``void``"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.cli.operators import closing, settling
from phaseledger.node.cli.operators.handover import read_for_settling, read_messages, write_schedule
from phaseledger.node.cli.options import (
    DirectoryArgument,
    DryRunFlag,
    KeyOption,
    MarketOption,
    OptionalDirectory,
    PasswordFileOption,
    RoundOption,
    RpcOption,
    ScheduleOption,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.sending import Report, operating, sending
from phaseledger.node.readers.options import ReadOptions
from phaseledger.node.readers.scenarios.plan import PLAN, Plan
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.opening import already_open, next_opening
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.settlement.errors import RefusedError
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
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Open the next round on a plan's terms, unless a round is taking bids already. To have
    several open at once, name each one's day."""
    standing, report = Plan(plan or directory / PLAN, reading), Report(dry_run, as_json)
    wanted = day.date() if day else None
    with operating(directory, rpc, key, password_file, dry_run) as (opened, operator):
        market = opened.market
        if (state := already_open(market, standing, wanted)) is None:
            opening = next_opening(opened, standing, wanted)
            for sentence in opening.notes:
                note(sentence)
            sent = Operator(opened, operator, dry_run=dry_run).open(
                opening.terms, opening.attachments
            )
            state = market.round(opening.terms.round) if report.add(sent) else None
        if state is not None:
            _describe(report, opened, state, standing)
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
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
) -> None:
    """Post the book, schedule the site and buy flexibility.

    Members' files are taken first, and each gets a receipt. While the gate is open that is all
    that happens, and the command exits 1.
    """
    messages, report = read_messages(files or ()), Report(dry_run, as_json)
    effort = Effort(seconds=time_limit) if time_limit else ROUND_EFFORT
    with operating(directory, rpc, key, password_file, dry_run) as (opened, signer):
        operator = Operator(opened, signer, dry_run=dry_run)
        round = round or closing.round_to_close(operator.ledger, messages)
        with operator.rehearsal():
            intake = Intake(opened, signer, arrived_in_time=arrived_in_time)
            folder = receipts or directory / "receipts"
            closing.receive(report, operator, intake, round, messages, folder)
            done = closing.close_round(report, operator, round, effort, wait)
        if done and out and not dry_run:
            write_schedule(out, operator.ledger.trading(round), opened.state.names())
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
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
) -> None:
    """Post the readings' hashes, write the statements, and pay once a quorum has signed.

    Until then it says what is missing and exits 1. Readings and signatures are kept, so they can
    be given as they come.
    """
    (readings, signatures), report = read_for_settling(files or ()), Report(dry_run, as_json)
    with operating(directory, rpc, key, password_file, dry_run) as (opened, signer):
        operator = Operator(opened, signer, dry_run=dry_run)
        round = round or settling.round_to_settle(operator.ledger, signatures.values())
        with operator.rehearsal():
            intake = Intake(opened, signer)
            done = settling.settle_round(report, operator, intake, round, readings, signatures)
        if opened.market.round(round).phase is Phase.SETTLED:
            settling.describe_paid(report, operator.ledger, round, statements)
    report.finish(done=done)


def void(
    round: Annotated[int, typer.Option(metavar="N", min=1, help="The round.")],
    directory: OptionalDirectory = None,
    early: Annotated[
        bool, typer.Option("--early", help="As the operator: before the round's deadline.")
    ] = False,
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
) -> None:
    """End a round for good with no payment, which frees the deposits. After its deadline anyone
    can."""
    report = Report(dry_run, as_json, facts={"round": round})
    with sending(directory, rpc, market, key, password_file, dry_run) as sender:
        state = sender.market.round(round)
        undecided = state.phase in (Phase.OPEN, Phase.CLEARED)
        if undecided and not early and sender.market.chain.now() <= state.settle_by:
            raise RefusedError(
                f"round {round} can be settled until {iso_time(state.settle_by)}. Before then "
                "only the operator can void it, with --early."
            )
        report.did(
            sender.market.void(sender.key, round, dry_run=dry_run),
            f"Round {round} is void. It moved no money, and holds no deposit back.",
            f"Nothing was sent: round {round} is void already.",
        )
    report.finish()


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
