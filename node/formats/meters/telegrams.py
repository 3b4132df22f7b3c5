"""What DSMR telegrams and IEC 62056-21 readouts share: framing, OBIS values, names and time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from phaseledger.node.formats.decoding import check_size, find_encoding, first_bytes
from phaseledger.node.formats.limits import MIB, STREAM
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import iso_time

MAX_TELEGRAM_BYTES = 16_384

# A telegram opens with "/", the maker's three letters and a digit, and closes at "!". One that is
# cut short ends where the next opens. After it comes a CRC, or IEC 62056-21's end and block check.
_TELEGRAM = re.compile(
    r"(/[A-Za-z]{3}\d(?:[^!/]++|/(?![A-Za-z]{3}\d))*+!)(\r?\n\x03[\x00-\xff]?|[^\n/]{0,8})",
    re.ASCII,
)
# The equipment id, the serial number, the logical device name and the utility's own numbers.
_IDENTITY = re.compile(
    r"[\n\x02](?:0-0:|1-[01]:)?((?:96|C)\.1\.(?:[01]|255)|42\.0\.0|0\.0\.[019])(?:[*.]255)?"
    r"\(([^()\n]+)\)"
)
_NUMBER = re.compile(r"[+-]?\d{1,12}(?:\.\d{1,12})?", re.ASCII)
_ELECTRICITY = re.compile(r"(?<!\d)(?:[1-7]?\d\.7|[12]\.8)[.\d*]*\([^()]*\)")
_GIVE_INTERVAL = "Give the seconds between two as --interval."

PHASE_CODES = (20, 40, 60)
SIGNED_POWERS = [f"{base + 16}.7.0" for base in (0, *PHASE_CODES)]
_WATTS, _VARS = {"w": 1.0, "kw": 1e3}, {"var": 1.0, "kvar": 1e3}
_UNITS = {
    **{f"{base + way}.7.0": _WATTS for base in (0, *PHASE_CODES) for way in (1, 2, 16)},
    **{f"{base + way}.7.0": _VARS for base in PHASE_CODES for way in (3, 4)},
    **{f"{base + 12}.7.0": {"v": 1.0} for base in PHASE_CODES},
    **{f"{way}.8.{tariff}": {"wh": 1.0, "kwh": 1e3} for way in (1, 2) for tariff in range(10)},
}
_TARIFFS = {way: [f"{way}.8.{tariff}" for tariff in range(1, 10)] for way in (1, 2)}


def telegrams(run: ReadContext) -> Iterator[tuple[int, str, str]]:
    for path, file_origin in run.files():
        for line, telegram, ending in _telegrams(path, file_origin, run):
            yield file_origin + line, telegram, ending


def _telegrams(path: Path, origin: int, run: ReadContext) -> Iterator[tuple[int, str, str]]:
    """Each telegram's first line, its text from "/" to "!", and the check that follows."""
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
                yield line, match[1], match[2]
                line, done, stray = line + match[0].count("\n"), match.end(), False
            skipped, text = text[done:safe], text[max(done, safe) :]
            stray = stray or bool(skipped.strip())
            if not more:
                run.remark(Remark.PARTIAL_TELEGRAM, origin + line, stray)
                return
            line += skipped.count("\n")


def is_ours(telegram: str, origin: int, run: ReadContext, also: Sequence[str] = ()) -> bool:
    """By its ids or, if it has none, by its first line, which tells the make and model."""
    ids = _IDENTITY.findall(telegram) or [("model", telegram[1:].split("\n", 1)[0].strip())]
    if not run.options.meters:
        # A model is no name to show for a meter.
        name_before = run.meter
        for code, name in ids:
            run.takes(origin, name, kind=code)
        run.meter = name_before if ids[0][0] == "model" else run.meter
        return True
    names = [name for _, name in ids]
    for name in tuple(names):
        with suppress(ValueError):  # DSMR writes in hex what is printed on the meter.
            names.append(bytes.fromhex(name).decode("ascii").strip())
    return run.takes(origin, *names, *also)


def values_of(found: Iterable[tuple[str, str, str]]) -> dict[str, float]:
    """From each OBIS code, number and unit: those that are needed, in Wh, W, var and V."""
    values = {}
    for code, number, unit in found:
        if units := _UNITS.get(code):
            if not (_NUMBER.fullmatch(number) and unit.lower() in units):
                raise InputError(
                    f"the telegram gives {code} as {number[:30]!r} in {unit[:10]!r}",
                    f"It needs a number in {' or '.join(units)}. Remove the telegram.",
                )
            values[code] = float(number) * units[unit.lower()]
    return values


def register_wh(values: dict[str, float], way: int) -> float | None:
    """The total, or else the sum of the tariffs' registers."""
    if (total := values.get(f"{way}.8.0")) is not None:
        return total
    tariffs = [values[code] for code in _TARIFFS[way] if code in values]
    return sum(tariffs) if tariffs else None


class Clock:
    """Telegrams' times. Without a clock, or with one that stands still, they are counted off."""

    def __init__(self, run: ReadContext) -> None:
        self._run = run
        self._position = -1
        self._last: tuple[int, str, int] | None = None  # a stamp, its first telegram and position
        self._is_stuck = False

    @property
    def latest(self) -> int:
        """Just before the last stamp, which settles a local hour that is repeated."""
        return self._last[0] - 1 if self._last else 0

    def skip(self) -> None:
        self._position += 1

    def time_of(self, telegram: str, stamp: int | None, origin: int) -> int:
        self._position += 1
        interval_s = self._run.options.interval_s
        if stamp is None:
            if self._position and interval_s is None:
                raise InputError("the telegrams have no time", _GIVE_INTERVAL)
            self._run.remark(Remark.NO_CLOCK, origin)
            return self._position * (interval_s or 0)
        if self._last is None or stamp != self._last[0]:
            self._last, self._is_stuck = (stamp, telegram, self._position), False
            return stamp
        self._is_stuck |= _ELECTRICITY.findall(telegram) != _ELECTRICITY.findall(self._last[1])
        if not self._is_stuck:
            return stamp
        if interval_s is None:
            raise InputError(
                f"conflicting rows: the meter's clock stands still at {iso_time(stamp)} while its "
                "values change",
                _GIVE_INTERVAL,
            )
        self._run.remark(Remark.CLOCK_STUCK, origin)
        return stamp + (self._position - self._last[2]) * interval_s
