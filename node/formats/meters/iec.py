"""Readouts of a meter's optical or serial port, by IEC 62056-21."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import reduce
from math import isnan, nan
from operator import xor

from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.snapshots import Snapshot, netted, source_of
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source
from phaseledger.node.formats.meters.telegrams import (
    PHASE_CODES,
    Clock,
    is_ours,
    register_wh,
    telegrams,
    values_of,
)
from phaseledger.node.formats.tables.times import unix_time
from phaseledger.settlement.errors import InputError

# The medium and channel may be left out. A number after "*" marks an earlier billing period.
_VALUE = re.compile(
    r"(?:^|\x02)(?:1-(\d{1,2}):)?([1-7]?\d\.7|[12]\.8)(?:\.(\d))?(?:[*.](?:255|00))?"
    r"\( *([^()*\n]*)\*?([^()\n]*)\)",
    re.MULTILINE,
)
_TIME, _DATE = (
    re.compile(rf"(?:^|\x02)(?:[01]-\d:)?0\.9\.{code}(?:[*.]255)?\(([^()\n]*)\)", re.MULTILINE)
    for code in (1, 2)
)
_CHECKED = re.compile(r"\x02(.*!\r?\n\x03)(.)", re.DOTALL)


def read_iec(run: ReadContext) -> Source:
    """Readouts are far apart, so the registers give the energy, and the powers only its phases."""
    snapshots = list(_snapshots(run))
    if all(isnan(snapshot.import_wh) for snapshot in snapshots):
        return source_of(snapshots, run)
    has_phases = not all(isnan(sum(snapshot.phase_w)) for snapshot in snapshots)
    shares = has_phases and not run.options.from_registers
    return source_of(snapshots, run, Basis.SHARED_REGISTERS if shares else Basis.REGISTERS)


def _snapshots(run: ReadContext) -> Iterator[Snapshot]:
    clock = Clock(run)
    for origin, telegram, ending in telegrams(run):
        if not _is_intact(telegram + ending, origin, run):
            clock.skip()
            continue
        found = _VALUE.findall(telegram)
        channels = sorted({channel for channel, code, *_ in found if code == "1.8"})
        also = [f"channel {channel}" for channel in channels] if len(channels) > 1 else []
        if also and not run.options.meters:
            raise run.several_meters("channels", also, origin)
        if not is_ours(telegram, origin, run, also):
            continue
        if also:
            wanted = [c for c, name in zip(channels, also, strict=True) if run.is_wanted(name)]
            if len(wanted) != 1:
                raise run.several_meters("channels", also, origin)
            found = [value for value in found if value[0] == wanted[0]]
        try:
            values = values_of(
                (f"{code}.{tariff or 0}", number.strip(), unit)
                for _, code, tariff, number, unit in found
            )
            time = clock.time_of(telegram, _stamp(telegram, clock.latest, run), origin)
        except InputError as error:
            raise run.error(origin, error.problem, error.mend) from None
        import_wh = register_wh(values, 1)
        phase_w = [_signed_w(values, base) for base in PHASE_CODES]
        yield Snapshot(
            time,
            origin,
            phase_w if all(map(isnan, phase_w)) else [0.0 if isnan(w) else w for w in phase_w],
            [netted(values.get(f"{b + 3}.7.0"), values.get(f"{b + 4}.7.0")) for b in PHASE_CODES],
            [values.get(f"{base + 12}.7.0", nan) for base in PHASE_CODES],
            _signed_w(values, 0),
            nan if import_wh is None else import_wh,
            register_wh(values, 2) or 0.0,
        )


def _signed_w(values: dict[str, float], base: int) -> float:
    both = netted(values.get(f"{base + 1}.7.0"), values.get(f"{base + 2}.7.0"))
    return values.get(f"{base + 16}.7.0", both)


def _is_intact(readout: str, origin: int, run: ReadContext) -> bool:
    """The block check is the exclusive or of seven-bit characters. Line ends may have changed."""
    if not (checked := _CHECKED.search(readout)):
        run.remark(Remark.NO_CRC, origin)
        return True
    block = checked[1].replace("\r", "").replace("\n", "\r\n")
    intact = not reduce(xor, map(ord, block + checked[2])) & 0x7F
    run.remark(Remark.BAD_CRC, origin, not intact)
    return intact


def _stamp(telegram: str, after: int, run: ReadContext) -> int | None:
    time, date = _TIME.search(telegram), _DATE.search(telegram)
    if not (time and date):
        return None
    # Either may have a digit for the season in front.
    digits = "".join(re.sub(r"[^0-9]", "", found[1])[-6:] for found in (date, time))
    try:
        moment = datetime.strptime(digits if len(digits) == 12 else "", "%y%m%d%H%M%S")  # noqa: DTZ007
    except ValueError:
        raise InputError(
            f"{date[1][:20]!r} at {time[1][:20]!r} is not a time", "Remove the readout."
        ) from None
    return unix_time(moment, run.options.reading.zone, after)
