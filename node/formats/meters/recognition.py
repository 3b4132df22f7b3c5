"""Which format a meter's file is in, and what to say of one that is in none."""

import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path

from phaseledger.node.formats.decoding import check_size, first_bytes
from phaseledger.node.formats.limits import STREAM
from phaseledger.node.formats.meters import shelly, tables
from phaseledger.node.formats.tables.columns import mapped
from phaseledger.node.formats.tables.headings import listed, plain
from phaseledger.node.formats.tables.table import Column, ReadOptions, has_columns, read_header
from phaseledger.settlement.errors import InputError, Place

_SNIFFED_BYTES = 2**20


class Format(StrEnum):
    """A format of meter files."""

    PHASORS = "phasor table"
    POWERS = "power table"
    SHELLY = "Shelly 3EM export"
    DSMR = "DSMR/P1 capture"
    IEC = "IEC 62056-21 readout"
    OCPP = "OCPP meter values"
    OCMF = "OCMF records"


_SIGNS = {
    Format.OCPP: re.compile(
        rb'"(?:meterValue|MeterValues|sampledValue|TransactionEvent|meterSt(?:art|op))\\?"'
    ),
    Format.OCMF: re.compile(rb"OCMF\|"),
    Format.DSMR: re.compile(rb"^[01]-0:\d{1,3}\.\d{1,3}\.\d{1,3}(?:[*.]255)?\(", re.MULTILINE),
}
# A readout has its energy on another channel than 0, or names none.
_READOUT = re.compile(rb"(?:^|\x02)(?:1-[1-9]:)?[12]\.8(?:\.\d)?(?:\*255|\*00)?\(", re.MULTILINE)
_ON_CHANNEL_0 = re.compile(rb"^1-0:[12]\.[78]\.\d", re.MULTILINE)
_TABLES = {
    Format.PHASORS: tables.PHASOR_COLUMNS,
    Format.POWERS: tables.ANALYSER_COLUMNS,
    Format.SHELLY: shelly.SHELLY_COLUMNS,
}
_NOT_READ = {
    "SML, the binary format of German meters": rb"\x1b{4}\x01{4}|(?i:(?:1b ?){4}(?:01 ?){4})",
    "a PDF document": rb"\A%PDF",
    "a gzip archive": rb"\A\x1f\x8b",
    "OCPP over SOAP": rb"<(?:\w+:)?(?:meterValues|st(?:art|op)Transaction)Request",
    "XML without an OCMF record": rb"\A\W{0,4}<[?\w]",
}
_VOLTS = re.compile(r"(?:[uv]|[uv]rms|voltage)l?[1-3a-c]n?v?|l?[1-3a-c]voltagev?")
_AMPERES = re.compile(r"(?:i|a|irms|current)l?[1-3a-c]a?|l?[1-3a-c]currenta?")
_MAPPING = "--column pa=HEADING (so too pb, pc and time), and --unit power=W or kW"


def recognise(path: Path, options: ReadOptions) -> Format:
    """By content, never by name. A table is of the format with which it shares most columns."""
    if not check_size(path, STREAM.size_bytes):
        raise InputError("the file is empty", "Export or capture it again.", Place(str(path)))
    start = first_bytes(path, _SNIFFED_BYTES).replace(b"\0", b"")  # UTF-16 shows through
    if _READOUT.search(start) and not _ON_CHANNEL_0.search(start):
        return Format.IEC
    if seen := [
        (at.start(), found) for found, sign in _SIGNS.items() if (at := sign.search(start))
    ]:
        return min(seen)[1]  # the first, since an OCPP message can quote an OCMF record
    for what, sign in _NOT_READ.items():
        if not start.startswith(b"PK") and re.search(sign, start[:4096]):
            raise _unknown(path, f"it is {what}")
    for found in (Format.PHASORS, Format.POWERS):
        if has_columns(path, _TABLES[found], options):
            return found
    header = read_header(path, options)
    shared = {found: _shared(header, mapped(_TABLES[found], options)) for found in _TABLES}
    best = max(shared, key=shared.__getitem__)
    names = [plain(heading) for heading in header]
    if shared[best] and (best is not Format.PHASORS or any("deg" in name for name in names)):
        return best
    if any(map(_VOLTS.fullmatch, names)) and any(map(_AMPERES.fullmatch, names)):
        raise InputError(
            "the table has volts and amperes, but no angles and no power that is known by its "
            "heading, and those alone give no energy",
            f"Export the active power of each phase too, or name it with {_MAPPING}. "
            f"The header has: {listed(header)}.",
            Place(str(path)),
        )
    if shared[best]:
        return best
    raise _unknown(path, f"its headings are {listed(header)}")


def _unknown(path: Path, found: str) -> InputError:
    return InputError(
        f"this is not a meter file of a known format: {found}",
        f"Give one of: {', '.join(Format)}. A power table has time, pa_w, pb_w and pc_w; "
        f"under other headings, give {_MAPPING}.",
        Place(str(path)),
    )


def _shared(header: Sequence[str], columns: Sequence[Column]) -> int:
    """How many columns besides time and voltages, which several formats have, are there."""
    telling = [column for column in columns if column.name not in ("time", "va", "vb", "vc")]
    return sum(any(map(column.is_named_by, header)) for column in telling)
