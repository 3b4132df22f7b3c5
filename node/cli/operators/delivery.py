"""``phaseledger replan`` and ``phaseledger dispatch``"""

from dataclasses import replace
from operator import add
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from phaseledger.node.cli.operators.handover import write_schedule
from phaseledger.node.cli.options import (
    DirectoryArgument,
    DryRunFlag,
    KeyOption,
    PasswordFileOption,
    RoundOption,
    RpcOption,
    ScheduleOption,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.sending import Report, operating
from phaseledger.node.readers.balancing import read_currents, read_network
from phaseledger.node.readers.members import find_member, read_stays
from phaseledger.node.readers.options import ReadOptions
from phaseledger.node.readers.record_files import write_once
from phaseledger.node.readers.tables.table import Column, read_table
from phaseledger.node.reports.spreadsheet import csv_text
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.settlement.balancing.currents import Period, Series
from phaseledger.settlement.balancing.records import BalancingRound, Dispatch
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.evidence import Trading
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, kilo

_COMMAND_HEADER = ("time", "id", "ip_a", "ip_b", "ip_c", "iq_a", "iq_b", "iq_c")


@reads_tables
def replan(
    directory: DirectoryArgument,
    stays: Annotated[
        Path, typer.Argument(metavar="STAYS.csv", help="Columns: id, [arrival], [departure].")
    ],
    round: RoundOption = None,
    from_slot: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Counted from 0; by default the next to begin."),
    ] = None,
    out: ScheduleOption = None,
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Plan the rest of a round again, after vehicles came late or left early."""
    report = Report(dry_run, as_json)
    with operating(directory, rpc, key, password_file, dry_run) as (opened, signer):
        operator, names = Operator(opened, signer, dry_run=dry_run), opened.state.names()
        round = round or _in_delivery(operator.ledger)
        trading = operator.ledger.trading(round)
        changed = read_stays(stays, reading, trading.bids, names)
        slot = _next_slot(trading, opened.market.chain.now()) if from_slot is None else from_slot
        report.did(
            operator.replan(round, slot, changed),
            f"Round {round} is planned again from slot {slot}.",
            "Nothing was sent: the schedule has these stays already, and a stay can only shrink.",
        )
        report.facts |= {"round": round, "from_slot": slot}
        if out and not dry_run:
            write_schedule(out, operator.ledger.trading(round), names)
    report.finish()


@reads_tables
def dispatch(
    directory: DirectoryArgument,
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK.csv", help="The substation's currents, a slot.")
    ],
    currents: Annotated[
        Path, typer.Option(metavar="CURRENTS.csv", help="Each enrolled member's own, a slot.")
    ],
    round: RoundOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="COMMANDS.csv", help="Write the commanded currents.")
    ] = None,
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Record what the enrolled converters are to do, given the currents without balancing. A
    round is dispatched once."""
    report = Report(dry_run, as_json)
    with operating(directory, rpc, key, password_file, dry_run) as (opened, signer):
        operator = Operator(opened, signer, dry_run=dry_run)
        round = round or _in_delivery(operator.ledger)
        trading = operator.ledger.trading(round)
        if (context := trading.balancing) is None:
            raise RefusedError(f"round {round} has no converter balancing.")
        substation = _read_substation(network, reading, context.slots)
        baselines = _read_baselines(currents, reading, operator, context)
        report.did(
            operator.dispatch(round, substation, baselines),
            f"Round {round} has commands for {len(baselines)} converters.",
            f"Nothing was sent: round {round} is dispatched already, and those commands stand.",
        )
        report.facts["round"] = round
        if record := operator.ledger.dispatch(opened.market.history(round)):
            report.facts |= {"converters": list(record.adjustments), "failed": record.failed}
            if record.failed:
                report.tell(f"In {len(record.failed)} slots there was no answer, and no command.")
            if out and not dry_run:
                _write_commands(out, record, trading.terms)
    report.finish()


def _in_delivery(ledger: Ledger) -> int:
    """Of the running rounds that have a book, the first that is not over, or else the last."""
    market, now = ledger.market, ledger.market.chain.now()
    if not (booked := [n for n in ledger.running() if market.history(n).book is not None]):
        raise RefusedError("no running round has been closed.")
    return next((n for n in booked if now < market.round(n).slots.end), booked[-1])


def _next_slot(trading: Trading, now: int) -> int:
    if trading.terms.simulated:
        raise InputError("a simulated round has no present", "Give --from-slot.")
    slots = trading.terms.site.slots
    if not (ahead := slots.within(now, slots.end)):
        raise RefusedError(f"round {trading.terms.round} has no slot left to plan.")
    return max([ahead[0], *(schedule.from_slot for schedule in trading.schedules)])


def _read_substation(path: Path, options: ReadOptions, slots: Slots) -> Series:
    period, currents = read_network(path, options)
    if period.edges[:-1] != Period.of(slots).edges[:-1]:
        raise InputError(
            f"it has {len(currents)} rows from {iso_time(period.edges[0])}, and the round has "
            f"{slots.count} slots of {slots.seconds} s from {iso_time(slots.start)}",
            "Give one row for each slot.",
            Place(str(path), None, "time"),
        )
    return currents


def _read_baselines(
    path: Path, options: ReadOptions, operator: Operator, context: BalancingRound
) -> dict[Address, Series]:
    """The table may call a member by its address or by its name."""
    enrolled, names = operator.enrolments(context.round), operator.state.names()
    members: dict[str, Address] = {}
    for row in read_table(path, [Column("id")], options):
        if (label := row.text("id")) not in members:
            try:
                member = find_member(label, names)
            except InputError as error:
                raise row.locate(error, "id") from None
            if member not in enrolled:
                raise row.error("id", f"{label} has enrolled no converter", "Remove its rows.")
            if member in members.values():
                raise row.error("id", f"{label} has another id above", "Write it the same way.")
            members[label] = member
    for member in sorted(enrolled.keys() - members.values()):
        note(f"warning: {member} is enrolled and has no currents, so it is not dispatched.")
    customers = [
        replace(enrolled[member].customer(context.terms), id=label)
        for label, member in members.items()
    ]
    series = read_currents(path, customers, Period.of(context.slots), options)
    return {members[label]: series[label] for label in members}


def _write_commands(path: Path, record: Dispatch, terms: Terms) -> None:
    slots, zone = terms.site.slots, ZoneInfo(terms.timezone)
    rows = (
        (
            *(iso_time(slots.start_of(slot), zone), member),
            *map(kilo, map(add, record.baselines[member][slot], changes[slot])),
        )
        for slot in range(slots.count)
        for member, changes in sorted(record.adjustments.items())
    )
    write_once(path, csv_text(_COMMAND_HEADER, rows).encode())
