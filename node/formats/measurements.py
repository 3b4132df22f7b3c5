"""What a service's meter measured: a mean for each slot. Rows outside the round are passed over."""

from collections.abc import Collection
from pathlib import Path

from phaseledger.node.formats.balancing import NETWORK_COLUMNS, row_currents
from phaseledger.node.formats.offers import row_phase
from phaseledger.node.formats.tables.series import rising_times
from phaseledger.node.formats.tables.table import Column, ReadOptions, Row, has_columns, read_table
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.flexibility.records import MAX_SUBSTATION_W
from phaseledger.settlement.slots import Slots, iso_time

Point = tuple[str, str]  # A bus in lower case, and a phase.
Powers = tuple[int | None, ...]

_POWER_COLUMNS = [*map(Column, ("time", "bus", "phase", "power_kw"))]


def holds_currents(path: Path, options: ReadOptions) -> bool:
    """One current's column is enough, so that the lack of another is what an error names."""
    return any(has_columns(path, [column], options) for column in NETWORK_COLUMNS[1:])


def read_measured_power(
    path: Path, options: ReadOptions, slots: Slots, points: Collection[Point]
) -> dict[Point, Powers]:
    """Consumption in W at each of these points, and None in a slot without a value."""
    found: dict[Point, dict[int, int | None]] = {point: {} for point in points}
    latest: dict[Point, int] = {}
    for row in read_table(path, _POWER_COLUMNS, options):
        point = row.text("bus").lower(), row_phase(row)
        latest[point] = start = row.time("time", after=latest.get(point, 0))
        if point not in found or (slot := _slot_of(row, start, slots)) is None:
            continue
        if slot in found[point]:
            raise row.error("time", "this bus and phase has a second row for it", "Keep one.")
        found[point][slot] = _power_w(row) if row.has("power_kw") else None
    return {point: tuple(map(by_slot.get, range(slots.count))) for point, by_slot in found.items()}


def read_measured_currents(path: Path, options: ReadOptions, slots: Slots) -> Series:
    """No slot may be missing, since a reading of currents has no way to say so."""
    table = read_table(path, NETWORK_COLUMNS, options)
    rows = list(table)
    found = {
        slot: row_currents(row)
        for row, start in zip(rows, rising_times(rows), strict=True)
        if (slot := _slot_of(row, start, slots)) is not None
    }
    if missing := [slot for slot in range(slots.count) if slot not in found]:
        raise table.error(
            f"there is no row for {iso_time(slots.start_of(missing[0]))}, and {len(missing)} of "
            f"the round's {slots.count} slots have none",
            "Give a row for each slot. Check --round and --timezone.",
            column="time",
        )
    return tuple(found[slot] for slot in range(slots.count))


def _slot_of(row: Row, start: int, slots: Slots) -> int | None:
    if not slots.start <= start < slots.end:
        return None
    slot, rest = divmod(start - slots.start, slots.seconds)
    if rest:
        raise row.error(
            "time",
            f"no slot begins at {iso_time(start)}",
            f"Give the mean of each slot of {slots.seconds} s, from {iso_time(slots.start)}.",
        )
    return slot


def _power_w(row: Row) -> int:
    if abs(power_w := row.scaled("power_kw", 3)) > MAX_SUBSTATION_W:
        raise row.error("power_kw", f"{row.text('power_kw')} is out of range", "Check the unit.")
    return power_w
