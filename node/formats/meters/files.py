"""Recognising a meter's files, and reading them into registers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from phaseledger.node.formats.decoding import check_size, first_bytes
from phaseledger.node.formats.limits import STREAM
from phaseledger.node.formats.meters import dsmr, ocmf, ocpp, shelly, tables
from phaseledger.node.formats.meters.ordering import DisorderError
from phaseledger.node.formats.meters.remarks import Remark, Remarks
from phaseledger.node.formats.meters.source import Basis, MeterOptions, ReadContext, Source
from phaseledger.node.formats.meters.tally import Tally
from phaseledger.node.formats.tables.table import Column, ReadOptions, has_columns, read_header
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import can_bill
from phaseledger.settlement.metering.registers import UJ_PER_MWH, Flows
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric

_SNIFFED_BYTES = 2**20
_REGISTER_SHARE = 0.02  # the accuracy class of a household's meter


class Format(StrEnum):
    """A format of meter files."""

    PHASORS = "phasor table"
    POWERS = "power table"
    SHELLY = "Shelly 3EM export"
    DSMR = "DSMR/P1 capture"
    OCPP = "OCPP meter values"
    OCMF = "OCMF records"


_READERS: dict[Format, Callable[[ReadContext], Source]] = {
    Format.PHASORS: tables.read_phasors,
    Format.POWERS: tables.read_powers,
    Format.SHELLY: shelly.read_shelly,
    Format.DSMR: dsmr.read_dsmr,
    Format.OCPP: ocpp.read_ocpp,
    Format.OCMF: ocmf.read_ocmf,
}
_SIGNS = {
    Format.OCPP: re.compile(rb'"(?:meterValue|MeterValues|sampledValue|TransactionEvent)"'),
    Format.OCMF: re.compile(rb"OCMF\|"),
    Format.DSMR: re.compile(rb"^[01]-0:\d{1,3}\.\d{1,3}\.\d{1,3}(?:[*.]255)?\(", re.MULTILINE),
}
_TABLES = {
    Format.PHASORS: tables.PHASOR_COLUMNS,
    Format.POWERS: tables.POWER_COLUMNS,
    Format.SHELLY: shelly.SHELLY_COLUMNS,
}


@dataclass(frozen=True)
class MeterData:
    """One meter's files, read. With a round's slots, ``flows`` has one entry for each.

    Without, it has one for all. ``uncovered_s`` is the time in that period without a window.
    """

    format: Format
    basis: Basis
    grade: Grade
    samples: int
    start: int
    end: int
    uncovered_s: int
    flows: Sequence[Flows]
    curve: Sequence[tuple[int, Flows]]
    unbalance_wh: float | None
    own_registers_wh: tuple[float, float] | None
    meter: str | None
    public_key: str | None
    remarks: Remarks

    @property
    def total_mwh(self) -> Flows:
        return Flows(*map(sum, zip(*self.flows, strict=True))).rounded_mwh()

    def knows(self, metric: Metric) -> bool:
        return can_bill(metric, self.grade, self.basis.phases_metered)


def read_meter(
    paths: Sequence[Path], options: MeterOptions, slots: Slots | None = None
) -> MeterData:
    """Read the files of one meter, in any order, all of one format."""
    formats = [recognise(path, options.reading) for path in paths]
    for path, other in zip(paths, formats, strict=True):
        if other is not formats[0]:
            raise InputError(
                f"its format is {other}, but that of {paths[0]} is {formats[0]}",
                "Give the files of one meter at a time.",
                Place(str(path)),
            )
    _refuse_idle_options(formats[0], options)
    try:
        return _read(formats[0], ReadContext(paths, options), slots)
    except DisorderError:
        return _read(formats[0], ReadContext(paths, options, sort_on_disk=True), slots)


def recognise(path: Path, options: ReadOptions) -> Format:
    """By content, never by name. A table is of the format with which it shares most columns."""
    if not check_size(path, STREAM.size_bytes):
        raise InputError("the file is empty", "Export or capture it again.", Place(str(path)))
    start = first_bytes(path, _SNIFFED_BYTES).replace(b"\0", b"")  # UTF-16 shows through
    if seen := [
        (at.start(), found) for found, sign in _SIGNS.items() if (at := sign.search(start))
    ]:
        return min(seen)[1]  # the first, since an OCPP message can quote an OCMF record
    for found in (Format.PHASORS, Format.POWERS):
        if has_columns(path, _TABLES[found], options):
            return found
    header = read_header(path, options)
    best = max(_TABLES, key=lambda found: _shared(header, _TABLES[found]))
    if not _shared(header, _TABLES[best]):
        raise InputError(
            "this is not a meter file of a known format",
            f"Give one of: {', '.join(Format)}. A power table has time, pa_w, pb_w and pc_w.",
            Place(str(path)),
        )
    return best


def _shared(header: Sequence[str], columns: Sequence[Column]) -> int:
    """How many columns besides time and voltages, which several formats have, are there."""
    telling = [column for column in columns if column.name not in ("time", "va", "vb", "vc")]
    return sum(any(map(column.is_named_by, header)) for column in telling)


def _refuse_idle_options(found: Format, options: MeterOptions) -> None:
    for flag, given, formats in (
        ("--connector", options.connector is not None, {Format.OCPP}),
        ("--public-key", options.public_key is not None, {Format.OCMF}),
        ("--from-registers", options.from_registers, {Format.DSMR, Format.OCPP, Format.OCMF}),
        ("--interval", options.interval_s is not None, set(Format) - {Format.OCMF}),
    ):
        if given and found not in formats:
            raise InputError(f"{flag} has no meaning for the format {found}", "Leave it out.")


def _read(found: Format, run: ReadContext, slots: Slots | None) -> MeterData:
    source, tally = _READERS[found](run), Tally(slots)
    for windows in source.windows:
        tally.add(windows)
    if not run.samples:
        raise _nothing_usable(found, run)
    if slots is None:
        start, end = tally.start or 0, tally.end
        flows, covered_s = [tally.total], tally.covered_s
    else:
        start, end = slots.start, slots.end
        flows, covered_s = tally.in_slots()
        run.remarks.add(Remark.SPLIT, Place(), tally.split)
        run.remarks.add(Remark.OUTSIDE, Place(), tally.outside)
    grade = source.grade
    if 2 * run.remarks[Remark.NO_POSITIVE_SEQUENCE] > run.samples:
        grade = Grade.UNAVAILABLE
        flows = [Flows(*slot[:3], slot.net_import, slot.net_export) for slot in flows]
    run.remarks.add(Remark.REGISTER_DISAGREES, Place(), _disagrees(run, tally))
    return MeterData(
        format=found,
        basis=source.basis,
        grade=grade,
        samples=run.samples,
        start=start,
        end=end,
        uncovered_s=end - start - covered_s,
        flows=flows,
        curve=[*tally.curve, (tally.end, tally.total)],
        unbalance_wh=None if slots or grade is Grade.UNAVAILABLE else tally.unbalance_j / 3600,
        own_registers_wh=run.own_registers_wh,
        meter=run.meter,
        public_key=run.public_key,
        remarks=run.remarks,
    )


def _disagrees(run: ReadContext, tally: Tally) -> bool:
    """Whether summed power and the meter's own registers differ by more than they may.

    The registers stop at the last sample, one window short, and may move in steps of 10 Wh.
    """
    if run.own_registers_wh is None:
        return False
    summed_wh = [flow / UJ_PER_MWH / 1000 for flow in tally.total.under(Metric.NET)]
    difference_wh = summed_wh[0] - summed_wh[1] - run.own_registers_wh[0] + run.own_registers_wh[1]
    return abs(difference_wh) > sum(summed_wh) * (_REGISTER_SHARE + 1 / run.samples) + 10


def _nothing_usable(found: Format, run: ReadContext) -> InputError:
    counts = "; ".join(f"{count} {remark.value}" for remark, count in run.remarks.counts.items())
    return InputError(
        f"there is no usable sample in the {found}{counts and ': '}{counts}",
        "Check that the file is whole and unedited.",
        next(iter(run.remarks.first.values()), Place(str(run.paths[0]))),
    )
