"""Dates and times in their usual spellings."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from phaseledger.node.formats.options import DateOrder, UnsettledError
from phaseledger.settlement.bids import MAX_TIME
from phaseledger.settlement.errors import InputError

NEVER = datetime(2105, 1, 1, tzinfo=UTC)

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
}
_FLAGS = re.ASCII | re.IGNORECASE
_CLOCK = (
    r"(?:(?:t|_|,? )(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d{1,9})?))?"
    r" ?(?P<half>[ap]m)?"
    rf" ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)}|(?:utc|gmt)?[+-]\d\d?(?::?[0-5]\d)?)?\)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_NUMERIC = re.compile(
    rf"(?P<a>\d{{1,4}})(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{{1,4}}){_CLOCK}", _FLAGS
)
_MONTH, _DAY, _YEAR = r"(?P<month>[a-z]{3,9})\.?", r"(?P<day>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_NAMED = (
    re.compile(rf"{_WEEKDAY}{_DAY}\.?[-/ ]{_MONTH}[-/ ]{_YEAR}{_CLOCK}", _FLAGS),
    re.compile(rf"{_WEEKDAY}{_MONTH} {_DAY},? {_YEAR}{_CLOCK}", _FLAGS),
)
_COMPACT = re.compile(r"\d{8}T\d{4}(\d\d)?(Z|[+-]\d\d(\d\d)?)?", re.ASCII)
_UNIX = re.compile(r"\d{9,10}(\.\d{1,9})?|(?P<milliseconds>\d{13})", re.ASCII)
_TIME_OF_DAY = re.compile(
    r"\d\d?[:.]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[a-z+(][\w+:()-]*|-[\d:]+)?", _FLAGS
)
# A workbook gives a date its midnight, and may give a time of day the first day of its calendar.
_MIDNIGHT = re.compile(r"[t ]0?0:00(?::00)?$", _FLAGS)
_FIRST_DAY = re.compile(r"^(?:1899-12-3[01]|1900-01-01)T")


class ClockChangeError(InputError):
    """A local time that a clock change skips or repeats."""


def parse_time(text: str, order_of: Callable[[], DateOrder | None]) -> datetime:
    """The time as written, with a zone only if it names one.

    ``order_of`` gives the stated or shown order of day and month. It is asked only when needed.
    """
    text = " ".join(text.split())
    try:
        if match := _NUMERIC.fullmatch(text):
            return _with_clock(*_numeric_date(match, order_of), match)
        if match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
            [month] = [n for n, m in enumerate(_MONTHS, 1) if m.startswith(match["month"].lower())]
            return _with_clock(_full_year(match["year"]), month, int(match["day"]), match)
        if _COMPACT.fullmatch(text):
            return datetime.fromisoformat(text)
        if match := _UNIX.fullmatch(text):
            return datetime.fromtimestamp(float(text) / (1000 if match["milliseconds"] else 1), UTC)
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text[:40]!r} is not a time", "Write it like 2026-01-15T17:00:00+01:00.")


def is_date_alone(text: str) -> bool:
    match = _NUMERIC.fullmatch(text) or _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text)
    return match is not None and match["hour"] is None


def joined(one: str, other: str) -> str | None:
    """A date and a time of day, in either order, as one text."""
    for date, clock in ((one, other), (other, one)):
        date, clock = _MIDNIGHT.sub("", date), _FIRST_DAY.sub("", clock)
        if _TIME_OF_DAY.fullmatch(clock) and is_date_alone(date):
            return f"{date} {clock}"
    return None


def order_shown(text: str) -> DateOrder | None:
    """The order that a date proves by a day above 12."""
    match = _NUMERIC.fullmatch(" ".join(text.split()))
    if match is None or len(match["a"]) > 2:
        return None
    first, second = int(match["a"]), int(match["b"])
    if (first > 12) == (second > 12):
        return None
    return DateOrder.DMY if first > 12 else DateOrder.MDY


def instants(moment: datetime, zone: tzinfo | None) -> list[int]:
    """The Unix seconds that a time may mean: none in a skipped hour, two in a repeated one."""
    if not 1970 <= moment.year <= 2105:
        raise InputError(f"the year {moment.year} is out of range", "Give one from 1970 to 2105.")
    if moment.tzinfo is not None:
        return [min(max(0, round(moment.timestamp())), MAX_TIME)]
    if zone is None:
        raise UnsettledError(
            f"{moment} has no UTC offset",
            "Name its zone with --timezone, such as --timezone Europe/Oslo, or add the offset.",
        )
    first, second = (round(moment.replace(tzinfo=zone, fold=f).timestamp()) for f in (0, 1))
    return [first] if first == second else [first, second] if first < second else []


def unix_time(moment: datetime, zone: tzinfo | None, after: int | None = None) -> int:
    """One instant. In a series, ``after`` is the one before, and settles a repeated hour."""
    candidates = instants(moment, zone)
    if not candidates:
        raise ClockChangeError(
            f"{moment} does not exist in {zone}, where the clocks skip it",
            "Correct the time, or check --timezone.",
        )
    if len(candidates) == 1:
        return candidates[0]
    if after is None:
        first, second = (datetime.fromtimestamp(c, zone).isoformat() for c in candidates)
        raise ClockChangeError(
            f"{moment} is ambiguous: it happens twice in {zone}, where the clocks go back",
            f"Write {first} for the first or {second} for the second.",
        )
    return candidates[0] if candidates[0] > after else candidates[1]


def _numeric_date(
    match: re.Match[str], order_of: Callable[[], DateOrder | None]
) -> tuple[int, int, int]:
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4:
        return int(a), int(b), int(c)
    order = order_of()
    if order == DateOrder.YMD:
        return _full_year(a), int(b), int(c)
    # Wherever dates are written with points, the day comes first.
    if order is None and match["mark"] != "." and int(a) != int(b):
        if min(int(a), int(b)) > 12:
            raise ValueError("no month")
        raise UnsettledError(
            f"{match[0]} is ambiguous: the file does not settle whether day or month comes first",
            "Give --date-order dmy or --date-order mdy.",
        )
    month, day = (a, b) if order == DateOrder.MDY else (b, a)
    return _full_year(c), int(month), int(day)


def _full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError("no year")
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _with_clock(year: int, month: int, day: int, match: re.Match[str]) -> datetime:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no hour")
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("no time of day")
    midnight = datetime(year, month, day, tzinfo=_named_zone(match["zone"]))
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def _named_zone(text: str | None) -> tzinfo | None:
    if text is None:
        return None
    if text.lower() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text.lower()]))
    digits = re.sub(r"\D", "", text)
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if "-" in text else offset)
