"""A column of times as a regular grid of slots."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

from phaseledger.node.readers.table import Row, Table
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import MAX_SLOTS, Slots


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
        raise table.error(
            "it takes two rows to show how long a slot is", "Add rows.", table.header_line, column
        )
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


def _out_of_order(row: Row, column: str, repeated: bool) -> InputError:
    if repeated:
        return row.error(column, f"{row.text(column)} is repeated", "Keep one row for each time.")
    return row.error(
        column, f"{row.text(column)} is earlier than the row before", "Sort the rows by time."
    )


def _step(rows: Sequence[Row], starts: Sequence[int], column: str) -> int:
    steps = [later - earlier for earlier, later in pairwise(starts)]
    usual = max(dict.fromkeys(steps), key=steps.count)
    for row, step in zip(rows[1:], steps, strict=True):
        if step != usual:
            raise row.error(
                column,
                f"{row.text(column)} is {step / 60:g} min after the row before, but the slots "
                f"are {usual / 60:g} min long",
                "Give one row a slot, without gaps. Around a clock change, check --timezone.",
            )
    return usual
