"""A long series laid against a period: a fault in a row matters only where the period needs it."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import groupby, pairwise

from phaseledger.node.formats.options import UnsettledError, warn
from phaseledger.node.formats.tables.table import Row, Table
from phaseledger.node.formats.tables.times import instants
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import Slots, iso_time

_HOUR_S = 3600

Ends = Callable[[Row], tuple[datetime, datetime | None]]


@dataclass
class Interval:
    """A row's time. ``missing_until`` is the next row's start, where rows between are missing."""

    start: int
    end: int
    row: Row
    missing_until: int | None = None


def intervals_over(
    table: Table,
    rows: Iterable[Row | InputError],
    slots: Slots,
    column: str = "time",
    ends_of: Ends | None = None,
    zone: tzinfo | None = None,
) -> list[Interval]:
    """Those that touch the period, or whose gap does, in time order. Rows may be in any order.

    Without an end of its own, a row lasts until the next, and the last as long as the one before.
    """
    written = _written(rows, ends_of or (lambda row: (row.moment(column), None)))
    found = _placed(written, zone or table.zone_of(column), slots, column)
    starts = sorted({interval.start for interval in found})
    if not found or (len(starts) < 2 and not found[0].end):
        errors = (entry for entry in written if isinstance(entry, InputError))
        raise next(errors, None) or table.error(
            "it takes two rows to show how long an interval is",
            "Add rows.",
            table.header_line,
            column,
        )
    steps = [later - earlier for earlier, later in pairwise(starts)]
    following = dict(pairwise(starts))
    lengths = _lengths(steps)
    usual_s = dict(zip(starts, [*lengths, *lengths[-1:]], strict=False))
    for interval in found:
        interval.end = interval.end or interval.start + usual_s[interval.start]
        next_start = following.get(interval.start, interval.end)
        if next_start > interval.end:
            interval.missing_until = next_start
    found.sort(key=lambda interval: interval.start)
    if found[0].start > slots.start or max(interval.end for interval in found) < slots.end:
        raise table.error(
            f"the table covers {iso_time(found[0].start)} to {iso_time(found[-1].end)}, but the "
            f"period is {iso_time(slots.start)} to {iso_time(slots.end)}",
            "Add rows, or change the period or the time zone.",
            column=column,
        )
    return [i for i in found if i.start < slots.end and (i.missing_until or i.end) > slots.start]


_Written = tuple[datetime, datetime | None, Row] | InputError


def _written(rows: Iterable[Row | InputError], ends_of: Ends) -> list[_Written]:
    """Oldest first, if the file has them newest first."""
    written: list[_Written] = []
    for row in rows:
        try:
            written.append(row if isinstance(row, InputError) else (*ends_of(row), row))
        except UnsettledError:
            raise
        except InputError as error:
            written.append(error)
    clocks = [entry[0].replace(tzinfo=None) for entry in written if isinstance(entry, tuple)]
    if sum((later > earlier) - (later < earlier) for earlier, later in pairwise(clocks)) < 0:
        written.reverse()
    return written


def _placed(
    written: list[_Written], zone: tzinfo | None, slots: Slots, column: str
) -> list[Interval]:
    """In Unix seconds. An end of 0 is not stated."""
    found: list[Interval] = []
    seen: Counter[datetime] = Counter()
    unread: InputError | None = None
    skipped: Row | None = None
    for entry in written:
        if isinstance(entry, InputError):
            unread = unread or entry
            continue
        begins, ends, row = entry
        try:
            if not (candidates := instants(begins, zone)):
                skipped = skipped or row
                continue
            # Of a local time that the clocks repeat, the first row is the first.
            start = candidates[seen[begins] % len(candidates)]
            end = _end(start, begins, ends, zone) if ends else 0
        except InputError as error:
            if isinstance(error, UnsettledError):
                raise row.locate(error, column) from None
            unread = unread or row.locate(error, column)
            continue
        if len(candidates) > 1:
            seen[begins] += 1
        if unread and start > slots.start:
            after = (found[-1].end or found[-1].start) if found else 0
            if after < min(start, slots.end):
                raise unread
        unread = None
        found.append(Interval(start, end, row))
    if unread and found and max(i.end or i.start for i in found) < slots.end - slots.seconds:
        raise unread
    if skipped and not any(interval.end for interval in found):
        warn(
            Place(str(skipped.table.path), skipped.line),
            f"the clocks of {zone} skip this time, so its row is passed over. "
            "If the file is in another zone, name that with --timezone.",
        )
    return found


def _end(start: int, begins: datetime, ends: datetime, zone: tzinfo | None) -> int:
    """At a clock change, some exports give the end by the clock that the start was read on."""
    candidates = instants(ends, zone)
    if ends.tzinfo is None:
        candidates.append(start + int((ends - begins.replace(tzinfo=None)).total_seconds()))
    if not (later := [end for end in candidates if end > start]):
        raise InputError("the interval ends before it begins", "Download the file again.")
    short_s = (start - min(later)) % 300  # as in "00:00 to 00:59"
    return min(later) + (short_s if short_s in (1, 60) and min(later) - start > 300 else 0)


def _lengths(steps: list[int]) -> list[int]:
    """How long each row holds: until the next, unless the series is regular and skips some.

    A tariff that lists only its changes is not regular. Three like steps set an interval.
    """
    if not steps:
        return []
    runs = [(step, len(list(like))) for step, like in groupby(steps)]
    commonest, count = Counter(steps).most_common(1)[0]
    regular = [step if step <= _HOUR_S and size >= 3 else 0 for step, size in runs]
    if 2 * sum(size for (_, size), step in zip(runs, regular, strict=True) if step) < len(steps):
        is_regular = commonest <= _HOUR_S and count >= 2 and 2 * count >= len(steps)
        return [min(step, commonest) for step in steps] if is_regular else steps
    before, after = _carried(regular), _carried(regular[::-1])[::-1]
    return [
        step if step <= max(earlier, later) else earlier or later
        for (step, size), earlier, later in zip(runs, before, after, strict=True)
        for _ in range(size)
    ]


def _carried(values: list[int]) -> list[int]:
    """Each zero replaced by the last value before it."""
    carried = [0]
    for value in values:
        carried.append(value or carried[-1])
    return carried[1:]
