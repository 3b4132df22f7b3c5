"""The energy in verified OCMF records: what the registers gain within each transaction."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaseledger.node.formats.json_text import number_of, objects_in
from phaseledger.node.formats.meters.ocmf_records import Record, verified_records
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import Basis, MeterOptions, ReadContext, Source, Windows
from phaseledger.node.formats.meters.windows import rises
from phaseledger.node.formats.tables.times import parse_time, unix_time
from phaseledger.settlement.bids import MAX_TIME
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.metrics import Grade

# The OBIS quantities of each direction, the best first: the usual register, OCMF's own, and DZG's
# 152, which it writes in hex as 98.
_QUANTITIES = (("1", "B0", "B2", "B1", "B3", "98", "152"), ("2", "C0", "C2", "C1", "C3"))
_OBIS = re.compile(r"0?1-\w{1,3}:0?(\w{1,3})\.0?8\.(?:0{1,2}|e)(?:[.*]\w{1,3})?", re.IGNORECASE)
_PAGE = re.compile(r"([TF])(\d{1,18})", re.ASCII)
_MWH_PER_UNIT = {"Wh": 1e3, "kWh": 1e6}
_ENDS = ("E", "L", "R", "A", "P")
# Between two readings whose time is faulty: the most that is believed, and the least allowed.
_LONGEST_S, _UNTIMED_S = 7 * 86_400, 3600


@dataclass
class _Point:
    """The readings of one moment. ``step`` is OCMF's TX, and empty outside a transaction."""

    origin: int
    time: int
    step: str
    mwh: dict[str, int] = field(default_factory=dict)
    faulty: bool = False
    time_faulty: bool = False
    voids_the_rest: bool = False


class SignedReading(NamedTuple):
    """A record's registers at one moment. The energy of a ``faulty`` one must not be billed."""

    step: str
    time: int
    import_mwh: int | None
    export_mwh: int | None
    faulty: bool


def readings_of(payload: dict[str, Any]) -> list[SignedReading]:
    """Of one verified record. After a faulty "X", later records of its transaction are too."""
    run = ReadContext([Path()], MeterOptions())
    points = _points(Record(0, "", payload, {}), run)
    _spread_exceptions(points, run)

    def mwh(point: _Point, quantities: Sequence[str]) -> int | None:
        return next((point.mwh[name] for name in quantities if name in point.mwh), None)

    imports, exports = _QUANTITIES
    return [
        SignedReading(p.step, p.time, mwh(p, imports), mwh(p, exports), p.faulty) for p in points
    ]


def read_ocmf(run: ReadContext) -> Source:
    return source_of_records(verified_records(run), run)


def source_of_records(records: Iterable[Record], run: ReadContext) -> Source:
    run.registers_held = False
    points = []
    for record in _in_order(list(records), run):
        try:
            points += _points(record, run)
        except InputError as error:
            raise run.error(record.origin, error.problem, error.mend) from None
    _spread_exceptions(points, run)
    # Records outside transactions count only where there is nothing else, or they would overlap.
    in_transactions = [point for point in points if point.step] or points
    if len(in_transactions) < len(points):
        run.remark(Remark.UNUSED_VALUE, points[0].origin, len(points) - len(in_transactions))
    run.samples = len(in_transactions)
    return Source(Basis.REGISTERS, Grade.UNAVAILABLE, [_windows(in_transactions, run)])


def _in_order(records: Sequence[Record], run: ReadContext) -> list[Record]:
    """By the meter's own numbering, each once."""
    pages: dict[tuple[str, int], Record] = {}
    latest: dict[str, int] = {}
    for record in records:
        if not (match := _PAGE.fullmatch(str(record.payload.get("PG")))):
            raise run.error(record.origin, "the record has no page number (PG)")
        series, number = match[1], int(match[2])
        first = pages.setdefault((series, number), record)
        if first.text != record.text:
            problem = f"record {match[0]} says something else at {run.place(first.origin)}"
            raise run.error(record.origin, problem, "Ask the meter's operator which one holds.")
        run.remark(Remark.REPEATED, record.origin, first is not record)
        run.remark(Remark.OUT_OF_ORDER, record.origin, number < latest.get(series, 0))
        latest[series] = number
    for before, page in pairwise(sorted(pages)):
        if before[0] == page[0]:
            run.remark(Remark.MISSING_RECORD, pages[page].origin, page[1] - before[1] - 1)
    return [pages[page] for page in sorted(pages)]


def _points(record: Record, run: ReadContext) -> list[_Point]:
    points: dict[tuple[str, str], _Point] = {}
    reading: dict[str, Any] = {}
    for changes in objects_in(record.payload.get("RD"), "RD"):
        reading |= changes  # A reading leaves out what has not changed.
        obis = _OBIS.fullmatch(str(reading.get("RI")))
        quantity = obis[1].upper() if obis else None
        if quantity is None or not any(quantity in known for known in _QUANTITIES):
            run.remark(Remark.UNUSED_VALUE, record.origin)
            continue
        if (unit := str(reading.get("RU"))) not in _MWH_PER_UNIT:
            raise InputError(f"the register is in {unit[:20]!r}", "It needs Wh or kWh.")
        stamp, step = str(reading.get("TM")), str(reading.get("TX") or "")
        moment, _, clock = stamp.partition(" ")
        flags = str(reading.get("EF") or "")
        try:
            time = unix_time(parse_time(moment, lambda: None), run.options.reading.zone)
        except InputError:
            if "t" not in flags:
                raise
            time = 0
        point = points.setdefault((moment, step), _Point(record.origin, time, step))
        point.mwh[quantity] = round(number_of(reading.get("RV"), "RV") * _MWH_PER_UNIT[unit])
        # An exception whose flags name only the time leaves the energy usable.
        faulty = reading.get("ST") != "G" or "E" in flags or (step == "X" and "t" not in flags)
        point.time_faulty |= "t" in flags
        point.voids_the_rest |= step == "X" and ("E" in flags or "t" not in flags)
        run.remark(Remark.TIME_ERROR, record.origin, "t" in flags and not faulty)
        point.faulty |= faulty
        run.remark(Remark.METER_ERROR, record.origin, faulty)
        run.remark(Remark.CLOCK_UNSET, record.origin, clock == "U")
    return list(points.values())


def _spread_exceptions(points: Sequence[_Point], run: ReadContext) -> None:
    """From an exception on, what it concerns is unusable until its transaction ends."""
    energy = time = False
    for point in points:
        if point.step == "B":
            energy = time = False
        run.remark(Remark.METER_ERROR, point.origin, energy and not point.faulty)
        energy |= point.voids_the_rest
        time |= point.step == "X" and point.time_faulty
        point.faulty |= energy
        point.time_faulty |= time
        if point.step in _ENDS:
            energy = time = False


def _hold_faulty_times(points: Sequence[_Point]) -> None:
    """Such a time is kept only as far as it lies between the sound ones around it."""
    until = MAX_TIME
    for point in reversed(points):
        until = until if point.time_faulty else point.time
        point.time = min(point.time, until)
    for before, point in pairwise(points):
        if point.time_faulty and not 0 <= point.time - before.time <= _LONGEST_S:
            point.time = before.time


def _windows(points: Sequence[_Point], run: ReadContext) -> Windows:
    _hold_faulty_times(points)
    for before, after in pairwise(points):
        if after.time < before.time:
            raise run.error(
                after.origin,
                f"the meter's clock runs backwards by {before.time - after.time} s",
                "Read what came before and after apart.",
            )
    pairs = list(_billable(points, run))
    starts, ends, origins = (
        np.array([(before.time, after.time, after.origin) for before, after in pairs], np.int64)
        .reshape(-1, 3)
        .T
    )
    rise_mwh = np.array(
        [[_rise_mwh(*pair, quantities, run) for pair in pairs] for quantities in _QUANTITIES], float
    )
    in_doubt = np.array([before.time_faulty or after.time_faulty for before, after in pairs], bool)
    most_seconds = np.maximum(ends - starts, _UNTIMED_S * in_doubt)
    return rises(starts, ends - starts, rise_mwh, origins, run, most_seconds)


def _billable(points: Sequence[_Point], run: ReadContext) -> Iterator[tuple[_Point, _Point]]:
    """Neighbours within one transaction, neither of them faulty."""
    before = None
    for point in points:
        if point.step == "B":
            run.remark(Remark.OPEN_TRANSACTION, point.origin, before is not None)
        elif before is None:
            run.remark(Remark.OPEN_TRANSACTION, point.origin, bool(point.step))
        elif not (before.faulty or point.faulty):
            yield before, point
        before = None if point.step in _ENDS else point
    if before is not None and before.step:
        run.remark(Remark.OPEN_TRANSACTION, before.origin)


def _rise_mwh(before: _Point, after: _Point, quantities: Sequence[str], run: ReadContext) -> int:
    for quantity in quantities:
        if quantity in before.mwh and quantity in after.mwh:
            return after.mwh[quantity] - before.mwh[quantity]
    one_sided = any(quantity in before.mwh or quantity in after.mwh for quantity in quantities)
    run.remark(Remark.INCOMPLETE, after.origin, one_sided)
    return 0
