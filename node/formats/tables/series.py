"""A column of times: as a grid of slots of its own, or laid onto the slots of a round."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from statistics import mode

from phaseledger.node.formats.options import warn
from phaseledger.node.formats.tables.intervals import Interval
from phaseledger.node.formats.tables.table import Row, Table
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import MAX_SLOTS, Slots, iso_time
from phaseledger.settlement.units import divide_rounded


@dataclass(frozen=True, slots=True)
class Span:
    """A value that holds from ``start`` to ``end``, and the line that gives it."""

    start: int
    end: int
    value: int
    line: int


def read_slots(
    table: Table, column: str = "time", lone_seconds: int | None = None
) -> tuple[Slots, list[Row]]:
    """The table's slots and the row of each. A lone row lasts ``lone_seconds``, if given."""
    rows = list(islice(table, MAX_SLOTS + 1))
    if len(rows) > MAX_SLOTS:
        raise rows[-1].error(
            column, f"the table has more slots than the limit of {MAX_SLOTS}", "Split it."
        )
    starts = rising_times(rows, column)
    if len(rows) == 1 and lone_seconds is not None:
        return Slots(starts[0], lone_seconds, 1), rows
    if len(rows) < 2:
        raise _too_few(table, column)
    return Slots(starts[0], _step(rows, starts, column), len(rows)), rows


def rising_times(rows: Iterable[Row], column: str = "time") -> list[int]:
    """Each row's time, which must be later than the one before."""
    starts: list[int] = []
    for row in rows:
        start = row.time(column, after=starts[-1] if starts else 0)
        if starts and start <= starts[-1]:
            raise _out_of_order(row, column, repeated=start == starts[-1])
        starts.append(start)
    return starts


def warn_of_long_rows(intervals: Sequence[Interval], only_multiples: bool = False) -> None:
    """A row that holds longer than most may hide a missing one."""
    if not intervals:
        return
    lengths = Counter(interval.end - interval.start for interval in intervals)
    usual = lengths.most_common(1)[0][0]
    for interval in intervals:
        seconds = (interval.missing_until or interval.end) - interval.start
        is_like_a_gap = seconds % usual == 0 and (usual <= 3600 or seconds == 2 * usual)
        is_like_a_gap &= lengths[seconds] < 3
        if seconds > usual and (is_like_a_gap or not only_multiples):
            warn(
                Place(str(interval.row.table.path), interval.row.line),
                f"this row holds for {seconds / 60:g} min and most for {usual / 60:g}. "
                "Check that no row is missing below it.",
            )
            return


def means_over(spans: Iterable[Span], slots: Slots, path: Path) -> tuple[int, ...]:
    """Each slot's mean by time. The spans must cover the period once; exact repeats are dropped."""
    inside = (span for span in spans if span.start < slots.end and span.end > slots.start)
    distinct = {(span.start, span.end, span.value): span for span in inside}
    totals, covered = [0] * slots.count, slots.start
    for _, span in sorted(distinct.items()):
        start, end = max(span.start, slots.start), min(span.end, slots.end)
        if start < covered:
            raise InputError(
                f"there are two values for {iso_time(start)}",
                "Keep one series.",
                Place(str(path), span.line),
            )
        if start > covered:
            raise _gap(covered, start, Place(str(path), span.line))
        while covered < end:
            slot = (covered - slots.start) // slots.seconds
            until = min(end, slots.start_of(slot + 1))
            totals[slot] += span.value * (until - covered)
            covered = until
    if covered < slots.end:
        raise _gap(covered, slots.end, Place(str(path)))
    return tuple(divide_rounded(total, slots.seconds) for total in totals)


def _gap(start: int, end: int, place: Place) -> InputError:
    return InputError(
        f"there is no value from {iso_time(start)} to {iso_time(end)}",
        "Use a file that covers the whole period, or change the period.",
        place,
    )


def _too_few(table: Table, column: str) -> InputError:
    return table.error(
        "it takes two rows to show how long an interval is", "Add rows.", table.header_line, column
    )


def _out_of_order(row: Row, column: str, repeated: bool) -> InputError:
    if repeated:
        return row.error(column, f"{row.text(column)} is repeated", "Keep one row for each time.")
    return row.error(
        column, f"{row.text(column)} is earlier than the row before", "Sort the rows by time."
    )


def _step(rows: Sequence[Row], starts: Sequence[int], column: str) -> int:
    steps = [later - earlier for earlier, later in pairwise(starts)]
    usual = mode(steps)
    for row, step in zip(rows[1:], steps, strict=True):
        if step != usual:
            raise row.error(
                column,
                f"{row.text(column)} is {step / 60:g} min after the row before, but the slots "
                f"are {usual / 60:g} min long",
                "Give one row a slot, without gaps. Around a clock change, check --timezone.",
            )
    return usual
