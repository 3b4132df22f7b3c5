"""The ``readings`` command: sign services' measurements, and send readings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.output import JsonFlag, note, print_json, say
from phaseledger.node.cli.providers.market_options import (
    MarketOptions,
    split_directory,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.client import Client, NodeError
from phaseledger.node.client.meter_signing import KEY_VARIABLE, meter_signer
from phaseledger.node.client.service_signing import ServiceSigning
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.client.sources import AtNode, delivered
from phaseledger.node.client.to_node import RECEIPTS, lodge
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.record_files import (
    check_room,
    read_any_record,
    record_paths,
    write_record,
)
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.inbox import MeterRecord
from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.receipts import ReadingReceipt
from phaseledger.settlement.signing import parse_address

KEPT = Path("readings")


def _of_signing(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Signing")


@reads_tables
def readings(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="[DIR] FILE...",
            help="Signed readings, or folders of them. Or one table to sign.",
        ),
    ],
    member: Annotated[
        str | None, _of_signing("ADDRESS", f"Sign the table as its meter, with ${KEY_VARIABLE}.")
    ] = None,
    baseline: Annotated[
        Path | None, _of_signing("TABLE.csv", "A converter's currents just before each command.")
    ] = None,
    offers: Annotated[
        Path | None, _of_signing("FOLDER", "Offline: the signed offers, or their receipts.")
    ] = None,
    allow_gaps: Annotated[
        bool, _of_signing(None, "Sign although some power was not measured.", "--allow-gaps")
    ] = False,
    out: Annotated[Path | None, _of_signing("FOLDER", "Only write them, for the operator.")] = None,
    auditors: Annotated[
        list[str] | None,
        typer.Option("--auditor", metavar="URL", help="Lodge the receipts there too."),
    ] = None,
    as_json: JsonFlag = False,
    *,
    where: MarketOptions,
    reading: ReadOptions,
) -> None:
    """Send meters' signed readings to a node, such as those of `meter --sign`.

    With --member it first signs them from a table: the power at an aggregator's offers (time, bus,
    phase, power_kw), or the currents of a converter or of the DSO's substation (time, ip_a, ip_b,
    ip_c, iq_a, iq_b, iq_c). What it signs and sends is kept in readings/.
    """
    directory, files = split_directory(paths)
    where = replace(where, directory=directory)
    if member is None:
        if any(
            (directory, baseline, offers, allow_gaps, out, where.round, where.terms)
        ) or _has_table(files):
            raise InputError("signing needs to know whose meter it is", "Give --member ADDRESS.")
        kinds = Reading, OfferReading, ConverterReading
        held = {path: read_any_record(kinds, path) for path in record_paths(files)}
        with where.at_node() as source:
            return _finish(held, _send(source.client, held, auditors or ()), as_json)
    if len(files) != 1:
        raise InputError("one table is needed", "Give it after any market directory.")
    where.check_destination(out)
    signer, owner = meter_signer(), parse_address(member)
    check_room(out or KEPT, "--out")
    with where.found(delivered) as found:
        signing = ServiceSigning(signer, found, owner, out or KEPT, reading, note)
        signed, refusals = signing.sign(files[0], baseline, offers, allow_gaps), None
        if out is None and isinstance(found.source, AtNode):
            refusals = _send(found.source.client, signed)
    for path, record in signed.items():
        if path not in (refusals or ()):  # A refused one would stand in the way of its mend.
            write_record(path, record)
    return _finish(signed, refusals, as_json)


def _has_table(files: list[Path]) -> bool:
    return any(path.suffix.lower() in (".csv", ".tsv", ".xlsx") for path in files)


def _send(
    client: Client, records: Mapping[Path, MeterRecord], auditors: Sequence[str] = ()
) -> dict[Path, str]:
    """Why each refused one was refused. It does not hold up the others."""
    refusals = {}
    for url in auditors:
        origin_of(url)  # A mistyped address is found out before anything is sent.
    for path, record in records.items():
        try:
            if receipt := client.report(record):
                _keep(receipt, auditors)
        except NodeError as error:
            if error.status is None or error.status >= 500:
                raise
            refusals[path] = str(error)
            note(f"error: {path.name} is refused: {error}")
    return refusals


def _keep(receipt: ReadingReceipt, auditors: Sequence[str]) -> None:
    """A meter's job may run where it cannot write, and its reading counts all the same."""
    path = RECEIPTS / f"round-{receipt.reading_round}-reading-{receipt.hash[2:12]}.json"
    try:
        write_record(path, receipt)
        note(f"The receipt is in {path}.")
    except OSError as error:
        note(f"warning: the receipt cannot be saved in {path}: {error.strerror}.")
    for url in auditors:
        lodge(url, receipt, note)


def _finish(
    records: Mapping[Path, MeterRecord], refusals: Mapping[Path, str] | None, as_json: bool
) -> None:
    """``refusals`` is None if nothing was to be sent."""
    if as_json:
        listed = [
            {
                "kind": record.KIND,
                "round": record.round,
                "member": record.member,
                "hash": record_hash(record),
                "file": path,
                "refused": (refusals or {}).get(path),
            }
            for path, record in records.items()
        ]
        print_json({"sent": refusals is not None, "readings": listed})
    elif not records:
        say("No offer was activated, so there is nothing to report.")
    elif refusals is None:
        folder = next(iter(records)).parent
        say(f"Signed {counted(len(records), 'reading')}. Give {folder} to the operator.")
    else:
        say(f"The node took {len(records) - len(refusals)} of {counted(len(records), 'reading')}.")
    if refusals:
        raise typer.Exit(1)
