"""A daily profile: the base load by the local time of day, the same on every day."""

import re
from bisect import bisect_right
from datetime import datetime, time, tzinfo
from pathlib import Path

from phaseledger.node.formats.site import LOAD_COLUMNS, TIME_COLUMN, read_load_w
from phaseledger.node.formats.tables.table import ReadOptions, Row, read_table
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import divide_rounded

_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?")


def read_profile(
    path: Path, options: ReadOptions, slots: Slots, zone: tzinfo
) -> tuple[tuple[int, int, int], ...]:
    """Each slot's mean load. A row holds until the next, and the last past midnight."""
    table = read_table(path, [TIME_COLUMN, *LOAD_COLUMNS], options)
    by_time: dict[time, tuple[int, int, int]] = {}
    for row in table:
        if (clock := _clock(row)) in by_time:
            raise row.error("time", f"{clock:%H:%M} is repeated", "Give one day, each time once.")
        by_time[clock] = read_load_w(row)
    if not by_time:
        raise table.error("the table has no rows", "Add one or more.", table.header_line)
    clocks = sorted(by_time)

    def mean_w(start: int) -> tuple[int, int, int]:
        # Minute by minute, so that a clock change repeats or skips its hour of the profile.
        totals, moment, end = [0, 0, 0], start, start + slots.seconds
        while moment < end:
            until = min(end, moment - moment % 60 + 60)
            clock = datetime.fromtimestamp(moment, zone).time()
            for phase, load_w in enumerate(by_time[clocks[bisect_right(clocks, clock) - 1]]):
                totals[phase] += load_w * (until - moment)
            moment = until
        a, b, c = (divide_rounded(total, slots.seconds) for total in totals)
        return a, b, c

    return tuple(mean_w(slots.start_of(slot)) for slot in range(slots.count))


def _clock(row: Row) -> time:
    if not (found := _CLOCK.fullmatch(text := row.text("time"))):
        raise row.error("time", f"{text[:40]!r} is not a time of day", "Write it like 06:30.")
    return time(int(found[1]), int(found[2]))
