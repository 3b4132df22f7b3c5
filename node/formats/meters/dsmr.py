"""Captures of a smart meter's P1 port: DSMR telegrams and their relatives."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone
from math import nan
from pathlib import Path

from fastcrc import crc16

from phaseledger.node.formats.decoding import check_size, find_encoding, first_bytes
from phaseledger.node.formats.limits import MIB, STREAM
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.snapshots import Snapshot, netted, source_of, three_phases
from phaseledger.node.formats.meters.source import ReadContext, Source
from phaseledger.node.formats.tables.times import unix_time
from phaseledger.settlement.errors import InputError

MAX_TELEGRAM_BYTES = 16_384

# A telegram opens with "/", the maker's three letters and a digit, and closes at "!". One that is
# cut short ends where the next opens.
_TELEGRAM = re.compile(r"(/[A-Za-z]{3}\d(?:[^!/]++|/(?![A-Za-z]{3}\d))*+!)([^\n/]{0,8})", re.ASCII)
# Channel 0 is the electricity meter itself; the others are gas, water or heat.
_VALUE = re.compile(
    r"^1-0:([1-7]?\d\.7\.0|[12]\.8\.\d)(?:[*.]255)?\(([^()*\n]*)\*?([^()\n]*)\)", re.MULTILINE
)
_CLOCK = re.compile(r"^0-0:1\.0\.0(?:[*.]255)?\(([^()\n]*)\)", re.MULTILINE)
_IDENTITY = re.compile(r"^0-0:96\.1\.(?:[01]|255)(?:[*.]255)?\(([^()\n]+)\)", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?\d{1,12}(?:\.\d{1,12})?", re.ASCII)
_STAMP = re.compile(r"(\d\d)" * 6 + "([SW]?)", re.ASCII)

_WATTS, _VARS = {"w": 1.0, "kw": 1e3}, {"var": 1.0, "kvar": 1e3}
_PHASE_CODES = (20, 40, 60)
_UNITS = {
    **{f"{base + way}.7.0": _WATTS for base in (0, *_PHASE_CODES) for way in (1, 2)},
    **{f"{base + way}.7.0": _VARS for base in _PHASE_CODES for way in (3, 4)},
    **{f"{base + 12}.7.0": {"v": 1.0} for base in _PHASE_CODES},
    **{f"{way}.8.{tariff}": {"wh": 1.0, "kwh": 1e3} for way in (1, 2) for tariff in range(10)},
}
_ACTIVE = [(f"{base + 1}.7.0", f"{base + 2}.7.0") for base in _PHASE_CODES]
_REACTIVE = [(f"{base + 3}.7.0", f"{base + 4}.7.0") for base in _PHASE_CODES]
_VOLTS = [f"{base + 12}.7.0" for base in _PHASE_CODES]
_TARIFFS = {way: [f"{way}.8.{tariff}" for tariff in range(1, 10)] for way in (1, 2)}


def read_dsmr(run: ReadContext) -> Source:
    return source_of(_snapshots(run), run)


def _snapshots(run: ReadContext) -> Iterator[Snapshot]:
    position = 0
    for path, file_origin in run.files():
        for line, telegram, crc in _telegrams(path, file_origin, run):
            origin = file_origin + line
            if _is_intact(telegram, crc, origin, run):
                yield _snapshot(telegram, position, origin, run)
            position += 1


def _telegrams(path: Path, origin: int, run: ReadContext) -> Iterator[tuple[int, str, str]]:
    """Each telegram's first line, its text from "/" to "!", and what follows as its CRC."""
    check_size(path, STREAM.size_bytes)
    # Line noise is not text in any encoding, so a capture is read byte for byte.
    wide = first_bytes(path, 2) in (b"\xff\xfe", b"\xfe\xff")
    text, line, stray = "", 1, False
    with path.open(encoding=find_encoding(path) if wide else "latin-1", newline="") as file:
        file.seek(3 if first_bytes(path, 3) == b"\xef\xbb\xbf" else 0)
        while True:
            more = file.read(MIB)
            text += more
            # A telegram that opens near the end of the text may close in the next chunk.
            done, safe = 0, max(0, len(text) - (2 * MAX_TELEGRAM_BYTES if more else 0))
            for match in _TELEGRAM.finditer(text):
                if match.start() >= safe:
                    break
                if len(match[1]) > MAX_TELEGRAM_BYTES:
                    continue
                if stray or text[done : match.start()].strip():
                    run.remark(Remark.PARTIAL_TELEGRAM, origin + line)
                line += text.count("\n", done, match.start())
                yield line, match[1], match[2].strip()
                line, done, stray = line + match[1].count("\n"), match.end(), False
            skipped, text = text[done:safe], text[max(done, safe) :]
            stray = stray or bool(skipped.strip())
            if not more:
                run.remark(Remark.PARTIAL_TELEGRAM, origin + line, stray)
                return
            line += skipped.count("\n")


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


def _snapshot(telegram: str, position: int, origin: int, run: ReadContext) -> Snapshot:
    if identity := _IDENTITY.search(telegram):
        run.identify(identity[1], origin)
    try:
        values = _values(telegram)
        clock = _CLOCK.search(telegram)
        time = _time(clock[1], run) if clock else _counted_time(position, origin, run)
    except InputError as error:
        raise run.error(origin, error.problem, error.mend) from None
    get = values.get
    import_wh, export_wh = _register_wh(values, 1), _register_wh(values, 2)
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


def _values(telegram: str) -> dict[str, float]:
    values = {}
    for code, number, unit in _VALUE.findall(telegram):
        if units := _UNITS.get(code):
            if not (_NUMBER.fullmatch(number) and unit.lower() in units):
                raise InputError(
                    f"the telegram gives {code} as {number[:30]!r} in {unit[:10]!r}",
                    f"It needs a number in {' or '.join(units)}. Remove the telegram.",
                )
            values[code] = float(number) * units[unit.lower()]
    return values


def _register_wh(values: dict[str, float], way: int) -> float | None:
    """The total, or else the sum of the tariffs' registers."""
    if (total := values.get(f"{way}.8.0")) is not None:
        return total
    tariffs = [values[code] for code in _TARIFFS[way] if code in values]
    return sum(tariffs) if tariffs else None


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


def _counted_time(position: int, origin: int, run: ReadContext) -> int:
    """Telegrams without a clock are counted off from 1970."""
    if position and run.options.interval_s is None:
        raise InputError(
            "the telegrams have no time", "Give the seconds between two as --interval."
        )
    run.remark(Remark.NO_CLOCK, origin)
    return position * (run.options.interval_s or 0)
