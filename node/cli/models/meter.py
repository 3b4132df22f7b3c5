"""The ``meter`` command: bill meter files, or sign a reading."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.output import (
    JsonFlag,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.client.meter_signing import KEY_VARIABLE, Signing, meter_signer
from phaseledger.node.formats.meters.bills import Bill, three_bills
from phaseledger.node.formats.meters.files import MeterData, read_meter
from phaseledger.node.formats.meters.source import MeterOptions
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.record_files import read_record, write_once
from phaseledger.node.reports import meter_words
from phaseledger.settlement.bids import MAX_PRICE_MICRO
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import encode_record, record_hash
from phaseledger.settlement.signing import Domain, parse_address
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Metric, Terms
from phaseledger.settlement.units import MICRO, per_kwh

_DEFAULT_PRICES = ("0.30", "0.10")


def _of_meter(metavar: str | None, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="The meter", **limits)


def _of_signing(metavar: str | None, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Signing", **limits)


@reads_tables
def meter(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="The files of one meter.")
    ] = None,
    import_price: Annotated[
        str | None, typer.Option(metavar="PRICE", help="Per kWh drawn; 0.30 by default.")
    ] = None,
    export_price: Annotated[
        str | None, typer.Option(metavar="PRICE", help="Per kWh returned; 0.10 by default.")
    ] = None,
    terms: Annotated[
        Path | None,
        typer.Option(metavar="TERMS.json", help="Bill this round's slots, at its tariffs."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the bills with charts.")
    ] = None,
    as_json: JsonFlag = False,
    interval: Annotated[
        int | None, _of_meter("SECONDS", "The time between two samples.", min=1, max=10**6)
    ] = None,
    from_registers: Annotated[
        bool, _of_meter(None, "Bill its total registers, not its powers.", "--from-registers")
    ] = False,
    connector: Annotated[int | None, _of_meter("N", "The OCPP connector or EVSE to read.")] = None,
    meters: Annotated[
        list[str] | None, _of_meter("NAME", "The meter or charger to read, of several.", "--meter")
    ] = None,
    rating: Annotated[
        float | None, _of_meter("KW", "The most that it can carry.", min=0.1, max=1e6)
    ] = None,
    public_key: Annotated[
        str | None, _of_meter("KEY", "The key that must have signed the OCMF records.")
    ] = None,
    sign: Annotated[
        Path | None,
        _of_signing("READING.json", f"Write the round's reading, signed with ${KEY_VARIABLE}."),
    ] = None,
    member: Annotated[str | None, _of_signing("ADDRESS", "Whose meter it is.")] = None,
    chain_id: Annotated[int | None, _of_signing("N", "The market's chain.", min=1)] = None,
    market: Annotated[str | None, _of_signing("ADDRESS", "The market's contract.")] = None,
    previous: Annotated[
        Path | None, _of_signing("READING.json", "The last reading that this meter signed.")
    ] = None,
    first: Annotated[bool, _of_signing(None, "This key has signed none yet.", "--first")] = False,
    allow_gaps: Annotated[
        bool, _of_signing(None, "Sign time without data as zero energy.", "--allow-gaps")
    ] = False,
    show_key: Annotated[
        bool, _of_signing(None, "Print the public key to enrol, and stop.", "--show-key")
    ] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Bill a meter's files per phase, net and by positive sequence, and show what unbalance cost.

    It reads phasor and power tables, DSMR/P1 captures, IEC 62056-21 readouts, OCPP logs, Shelly
    exports and OCMF records.
    """
    if show_key:
        key = str(meter_signer().key)
        return print_json({"meter_key": key}) if as_json else say(key)
    if not files:
        raise InputError("no file was given", "Name the meter's files.")
    for path, flag in ((report, "--report"), (sign, "--sign")):
        if path is not None:
            refuse_existing(path, flag)
    round_terms = None if terms is None else read_record(Terms, terms)
    tariffs = _tariffs(round_terms, import_price, export_price)
    signing = None
    if sign is not None:
        signing = _signing(round_terms, member, chain_id, market, previous, first, allow_gaps)
    elif any((member, chain_id, market, previous, first, allow_gaps)):
        raise InputError("signing options were given without --sign", "Add --sign READING.json.")

    if rating is not None and isnan(rating):
        raise InputError("--rating is not a number", "Give it in kW, such as 22.")
    rating_w = None if rating is None else rating * 1000
    options = MeterOptions(
        reading, interval, from_registers, connector, public_key, tuple(meters or ()), rating_w
    )
    data = read_meter(files, options, round_terms.site.slots if round_terms else None)
    bills = three_bills(data, *tariffs)
    signed = _write_reading(sign, signing.sign(data)) if sign and signing else None
    tariff = meter_words.tariff(round_terms, *tariffs)
    if report is not None:
        from phaseledger.node.reports.meter import write_meter_report  # Matplotlib loads slowly.

        write_meter_report(report, data, bills, tariff)
    if as_json:
        return print_json(_document(data, bills, signed))
    return _print_result(data, bills, tariff, signed)


def _tariffs(
    terms: Terms | None, import_price: str | None, export_price: str | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    if terms is not None:
        if import_price or export_price:
            raise InputError("the terms set the tariffs", "Leave out the prices, or --terms.")
        return terms.site.import_price_micro, terms.site.export_price_micro
    import_micro = _micro(import_price or _DEFAULT_PRICES[0], "--import-price")
    export_micro = _micro(export_price or _DEFAULT_PRICES[1], "--export-price")
    if export_micro > import_micro:
        raise InputError(
            f"the export price, {per_kwh(export_micro)}, is above the import price",
            "Give a lower --export-price: otherwise unbalance would earn money.",
        )
    return (import_micro,), (export_micro,)


def _micro(text: str, flag: str) -> int:
    try:
        if Decimal(text).copy_abs() <= per_kwh(MAX_PRICE_MICRO):
            return round(Decimal(text) * MICRO)
    except InvalidOperation:
        pass
    raise InputError(f"{flag} {text[:40]!r} is not a price", "Give one per kWh, such as 0.25.")


def _signing(
    terms: Terms | None,
    member: str | None,
    chain_id: int | None,
    market: str | None,
    previous: Path | None,
    first: bool,
    allow_gaps: bool,
) -> Signing:
    if terms is None or member is None or chain_id is None or market is None:
        raise InputError(
            "--sign needs the round and the member",
            "Give --terms, --member, --chain-id and --market.",
        )
    if first == (previous is not None):
        raise InputError(
            "--sign needs the reading's place in the meter's chain",
            "Give either --previous with its last reading, or --first.",
        )
    return Signing(
        meter_signer(),
        Domain(chain_id, parse_address(market)),
        terms,
        parse_address(member),
        None if previous is None else read_record(Reading, previous),
        allow_gaps,
    )


def _write_reading(path: Path, signed: Reading) -> Reading:
    write_once(path, encode_record(signed))
    return signed


def _document(
    data: MeterData, bills: Mapping[Metric, Bill], signed: Reading | None
) -> dict[str, object]:
    return {
        "registers": {
            metric: {"import_wh": bill.import_wh, "export_wh": bill.export_wh}
            for metric, bill in bills.items()
        },
        "bills": {
            metric: {"amount": bill.amount, "unbalance": bill.unbalance, "metric": bill.billed_as}
            for metric, bill in bills.items()
        },
        "grade": data.grade,
        "format": data.format.name.lower(),
        "basis": data.basis.name.lower(),
        "samples": data.samples,
        "start": iso_time(data.start),
        "end": iso_time(data.end),
        "uncovered_s": data.uncovered_s,
        "remarks": {
            remark.name.lower(): {"count": count, "first": str(data.remarks.first[remark]) or None}
            for remark, count in data.remarks.counts.items()
        },
        "reading_hash": signed and record_hash(signed),
    }


def _print_result(
    data: MeterData, bills: Mapping[Metric, Bill], tariff: str, signed: Reading | None
) -> None:
    print_facts(meter_words.facts(data, tariff))
    say()
    print_table(meter_words.BILL_HEADER, meter_words.bill_rows(bills))
    say()
    for sentence in meter_words.conclusions(data, bills):
        say(sentence)
    if data.remarks.counts:
        say()
        for count, what, where in meter_words.remark_rows(data):
            say(f"{count:>9}  {what}{where and ' - first at '}{where}")
    if signed is not None:
        say()
        say(f"Signed reading {signed.sequence} for round {signed.round}: {record_hash(signed)}")
        say("Keep the file: the next round needs it as --previous.")
