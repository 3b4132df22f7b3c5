"""The ``replan`` and ``dispatch`` commands, for a round in delivery."""

from dataclasses import replace
from operator import add
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from phaseledger.node.cli.operators.handover import write_schedule
from phaseledger.node.cli.options import (
    DirectoryArgument,
    RoundOption,
    ScheduleOption,
)
from phaseledger.node.cli.output import note
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.sending import SendOptions
from phaseledger.node.formats.balancing import read_currents, read_network
from phaseledger.node.formats.members import find_member, read_stays
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.record_files import write_once
from phaseledger.node.formats.tables.table import Column, read_table
from phaseledger.node.reports.spreadsheet import csv_text
from phaseledger.node.rounds.agenda import round_in_delivery, slot_to_replan
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.services.balancing import enrolments
from phaseledger.settlement.balancing.currents import Period, Series
from phaseledger.settlement.balancing.records import BalancingRound, Dispatch
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.evidence import converter_intervals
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
    *,
    send: SendOptions,
    reading: ReadOptions,
) -> None:
    """Plan the rest of a round again, after vehicles came late or left early."""
    report = send.report()
    with send.operating(directory) as (opened, signer):
        operator, names = Operator(opened, signer, dry_run=send.dry_run), opened.state.names()
        round = round or round_in_delivery(operator.ledger)
        public = operator.ledger.public_evidence(round)
        changed = read_stays(stays, reading, public.bids, names)
        slot = slot_to_replan(public, opened.market.chain.now()) if from_slot is None else from_slot
        report.did(
            operator.replan(round, slot, changed),
            f"Round {round} is planned again from slot {slot}.",
            "Nothing was sent: the schedule has these stays already, and a stay can only shrink.",
        )
        report.facts |= {"round": round, "from_slot": slot}
        if out and not send.dry_run:
            write_schedule(out, operator.ledger.public_evidence(round), names)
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
    *,
    send: SendOptions,
    reading: ReadOptions,
) -> None:
    """Record what the enrolled converters are to do, given the currents without balancing. A
    round is dispatched once."""
    report = send.report()
    with send.operating(directory) as (opened, signer):
        operator = Operator(opened, signer, dry_run=send.dry_run)
        round = round or round_in_delivery(operator.ledger)
        public = operator.ledger.public_evidence(round)
        if (context := public.balancing) is None:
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
            if out and not send.dry_run:
                _write_commands(out, record, public.terms)
    report.finish()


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
    enrolled, names = enrolments(operator.state, context.round), operator.state.names()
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
    slots, zone = converter_intervals(terms), ZoneInfo(terms.timezone)
    rows = (
        (
            *(iso_time(slots.start_of(slot), zone), member),
            *map(kilo, map(add, record.baselines[member][slot], changes[slot])),
        )
        for slot in range(slots.count)
        for member, changes in sorted(record.adjustments.items())
    )
    write_once(path, csv_text(_COMMAND_HEADER, rows).encode())
