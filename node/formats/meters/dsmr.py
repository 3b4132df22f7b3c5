"""Captures of a smart meter's P1 port: DSMR telegrams and their relatives."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone
from math import nan

from fastcrc import crc16

from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.snapshots import Snapshot, netted, source_of, three_phases
from phaseledger.node.formats.meters.source import ReadContext, Source
from phaseledger.node.formats.meters.telegrams import (
    PHASE_CODES,
    SIGNED_POWERS,
    Clock,
    is_ours,
    register_wh,
    telegrams,
    values_of,
)
from phaseledger.node.formats.tables.times import unix_time
from phaseledger.settlement.errors import InputError

# Channel 0 is the electricity meter itself; the others are gas, water or heat.
_VALUE = re.compile(
    r"^1-0:([1-7]?\d\.7\.0|[12]\.8\.\d)(?:[*.]255)?\(([^()*\n]*)\*?([^()\n]*)\)", re.MULTILINE
)
_CLOCK = re.compile(r"^0-0:1\.0\.0(?:[*.]255)?\(([^()\n]*)\)", re.MULTILINE)
_STAMP = re.compile(r"(\d\d)" * 6 + "([SW]?)", re.ASCII)

_ACTIVE = [(f"{base + 1}.7.0", f"{base + 2}.7.0") for base in PHASE_CODES]
_REACTIVE = [(f"{base + 3}.7.0", f"{base + 4}.7.0") for base in PHASE_CODES]
_VOLTS = [f"{base + 12}.7.0" for base in PHASE_CODES]


def read_dsmr(run: ReadContext) -> Source:
    return source_of(_snapshots(run), run)


def _snapshots(run: ReadContext) -> Iterator[Snapshot]:
    clock = Clock(run)
    for origin, telegram, ending in telegrams(run):
        if not _is_intact(telegram, ending.split("\n")[0].strip(), origin, run):
            clock.skip()
        elif is_ours(telegram, origin, run):
            yield _snapshot(telegram, clock, origin, run)


def _is_intact(telegram: str, crc: str, origin: int, run: ReadContext) -> bool:
    if not crc:
        # DSMR 4 brought both the CRC and these version lines.
        promised = "1-3:0.2.8(" in telegram or "0-0:96.1.4(" in telegram
        run.remark(Remark.BAD_CRC if promised else Remark.NO_CRC, origin)
        return not promised
    data = telegram.encode("latin-1", "replace")
    stated = crc.upper().zfill(4)
    if f"{crc16.arc(data):04X}" == stated:
        return True
    restored = data.replace(b"\r", b"").replace(b"\n", b"\r\n")
    intact = f"{crc16.arc(restored):04X}" == stated
    run.remark(Remark.LINE_ENDS if intact else Remark.BAD_CRC, origin)
    return intact


def _snapshot(telegram: str, clock: Clock, origin: int, run: ReadContext) -> Snapshot:
    try:
        values = values_of(v for v in _VALUE.findall(telegram) if v[0] not in SIGNED_POWERS)
        stamp = _CLOCK.search(telegram)
        time = clock.time_of(telegram, _time(stamp[1], run) if stamp else None, origin)
    except InputError as error:
        raise run.error(origin, error.problem, error.mend) from None
    get = values.get
    import_wh, export_wh = register_wh(values, 1), register_wh(values, 2)
    return Snapshot(
        time,
        origin,
        three_phases([(get(drawn), get(returned)) for drawn, returned in _ACTIVE]),
        [netted(get(drawn), get(returned)) for drawn, returned in _REACTIVE],
        [get(code, nan) for code in _VOLTS],
        netted(get("1.7.0"), get("2.7.0")),
        nan if import_wh is None else import_wh,
        export_wh or 0.0,
    )


def _time(stamp: str, run: ReadContext) -> int:
    """Local time, with S for summer and W for winter. The zone is CET unless the user names one."""
    try:
        if not (match := _STAMP.fullmatch(stamp)):
            raise ValueError(stamp)
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        moment = datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        raise InputError(f"{stamp[:30]!r} is not a time", "Remove the telegram.") from None
    zone = run.options.reading.zone
    if not match[7]:
        return unix_time(moment.replace(tzinfo=None), zone)
    winter = timedelta(hours=1)
    if zone is not None:
        seasons = (moment.replace(month=month, day=1, tzinfo=zone) for month in (1, 7))
        winter = min(season.utcoffset() or timedelta() for season in seasons)
    offset = winter + timedelta(hours=match[7] == "S")
    return int(moment.replace(tzinfo=timezone(offset)).timestamp())
