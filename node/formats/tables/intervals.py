"""A long series laid against a period: a fault in a row matters only where the period needs it."""

from collections import Counter
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import groupby, pairwise
from math import inf

from phaseledger.node.formats.options import UnsettledError, warn
from phaseledger.node.formats.tables.table import Row, Table
from phaseledger.node.formats.tables.times import instants
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import Slots, iso_time

_HOUR_S = 3600
_TIME = "time"

Ends = Callable[[Row], tuple[datetime, datetime | None]]


@dataclass
class Interval:
    """A row's time. ``missing_until`` is the next row's start, where rows between are missing."""

    start: int
    end: int
    row: Row
    missing_until: int | None = None


class Timeline:
    """A table's rows in time order, whatever order it has them in.

    Without an end of its own, a row lasts until the next, and the last as long as the one before.
    """

    def __init__(
        self,
        table: Table,
        rows: Iterable[Row | InputError],
        ends_of: Ends | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self.table = table
        written = _written(rows, ends_of or (lambda row: (row.moment(_TIME), None)))
        found, self._unread = _placed(written, zone or table.zone_of(_TIME))
        starts = sorted({interval.start for interval in found})
        if not found or (len(starts) < 2 and not all(interval.end for interval in found)):
            raise next((error for _, _, error in self._unread), None) or table.error(
                "it takes two rows to show how long an interval is",
                "Add rows.",
                table.header_line,
                _TIME,
            )
        following = dict(pairwise(starts))
        lengths = _lengths([later - earlier for earlier, later in pairwise(starts)])
        usual_s = dict(zip(starts, [*lengths, *lengths[-1:]], strict=False))
        for interval in found:
            interval.end = interval.end or interval.start + usual_s[interval.start]
            if (next_start := following.get(interval.start, 0)) > interval.end:
                interval.missing_until = next_start
        self._intervals = sorted(found, key=lambda interval: interval.start)
        self._end = max(interval.end for interval in found)

    def over(self, slots: Slots) -> list[Interval]:
        """Those that touch the period, or whose gap does. Together they must span it."""
        first = self._intervals[0].start
        touching = [
            interval
            for interval in self._intervals
            if interval.start < slots.end and (interval.missing_until or interval.end) > slots.start
        ]
        is_spanned = first <= slots.start and self._end >= slots.end
        is_whole = is_spanned and not any(interval.missing_until for interval in touching)
        for after, before, error in self._unread:
            # Below the last row it is a footer, unless the period needs more rows.
            if (
                after < min(before, slots.end)
                and before > slots.start
                and not (is_whole and before == inf)
            ):
                raise copy(error)
        if not is_spanned:
            raise self.table.error(
                f"the table covers {iso_time(first)} to {iso_time(self._end)}, but the period is "
                f"{iso_time(slots.start)} to {iso_time(slots.end)}",
                "Add rows, or change the period or the time zone.",
                column=_TIME,
            )
        return touching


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
    written: list[_Written], zone: tzinfo | None
) -> tuple[list[Interval], list[tuple[int, float, InputError]]]:
    """In Unix seconds, with 0 for an end not stated; and each fault between its neighbours."""
    faults: list[tuple[int, float, InputError]] = []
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
                raise row.locate(error, _TIME) from None
            unread = unread or row.locate(error, _TIME)
            continue
        if len(candidates) > 1:
            seen[begins] += 1
        if unread:
            faults.append((_reached(found), start, unread))
        unread = None
        found.append(Interval(start, end, row))
    if unread:
        faults.append((_reached(found), inf, unread))
    if skipped and not any(interval.end for interval in found):
        warn(
            Place(str(skipped.table.path), skipped.line),
            f"the clocks of {zone} skip this time, so its row is passed over. "
            "If the file is in another zone, name that with --timezone.",
        )
    return found, faults


def _reached(found: list[Interval]) -> int:
    return (found[-1].end or found[-1].start) if found else 0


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
    days = sum(23 * _HOUR_S <= step <= 25 * _HOUR_S for step in steps)
    if days >= 2 and 2 * days > len(steps):
        return [step if step <= 25 * _HOUR_S else 24 * _HOUR_S for step in steps]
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
