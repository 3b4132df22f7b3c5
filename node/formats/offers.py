"""A table of flexibility offers, and a table that scales a feeder's load period by period."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise, permutations
from pathlib import Path

from phaseledger.node.formats.tables.series import read_slots
from phaseledger.node.formats.tables.table import NO_OPTIONS, Column, ReadOptions, Row, read_table
from phaseledger.settlement.bids import MAX_TIME
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.rules import is_open
from phaseledger.settlement.offers import PHASE_LETTERS, PHASE_PAIRS, Offer
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import SECONDS_PER_HOUR

MAX_LOAD_SCALE = 1000

_OFFER_COLUMNS = (
    *map(Column, ("id", "bus", "phase", "up_kw", "down_kw", "up_price", "down_price")),
    Column("time", optional=True),
)
_PROFILE_COLUMNS = (Column("time"), Column("load_scale", aliases=("scale", "multiplier")))
# OpenDSS numbers the phases, and electricians call them L1 to L3.
_PHASES = {f"{p}{n}": phase for p in ("", "L") for n, phase in enumerate("ABC", 1)}
_PHASES |= {name: name for name in "ABC"}
_PHASES |= {
    f"{one}{between}{other}": pair
    for pair in PHASE_PAIRS
    for one, other in permutations([name for name in _PHASES if _PHASES[name] in pair], 2)
    for between in ("", "-", ".")
    if _PHASES[one] != _PHASES[other]
}


def read_offers(
    path: Path,
    options: ReadOptions = NO_OPTIONS,
    check_point: Callable[[str, str], str | None] | None = None,
    lone_seconds: int = SECONDS_PER_HOUR,
) -> list[Offer]:
    """``check_point(bus, phase)`` may raise an InputError, which is then placed at the row.
    It may return another name for the bus.

    A row with a time stands until the table's next time, and an id may return at other times.
    The last time lasts as long as the one before, or ``lone_seconds`` if it is the only one.
    """
    rows = list(read_table(path, _OFFER_COLUMNS, options))
    starts = [row.time("time") if row.has("time") else None for row in rows]
    ends = _ends(sorted({start for start in starts if start is not None}), lone_seconds)
    offers, seen = [], dict[str, dict[int | None, int]]()
    for row, start in zip(rows, starts, strict=True):
        lines = seen.setdefault(row.text("id"), {})
        if lines and (start is None or start in lines or None in lines):
            raise row.error(
                "id",
                f"{row.text('id')!r} also stands on line {lines.get(start, min(lines.values()))}",
                "Give each offer its own id, or its own time.",
            )
        lines[start] = row.line
        try:
            offers.append(_offer(row, start or 0, MAX_TIME if start is None else ends[start]))
            if check_point and (bus := check_point(offers[-1].bus, offers[-1].phase)):
                offers[-1] = replace(offers[-1], bus=bus)
        except InputError as error:
            raise row.locate(error) from None
    return offers


def read_profile(path: Path, options: ReadOptions = NO_OPTIONS) -> tuple[Slots, list[float]]:
    """The periods, and the factor on every load in each. A lone row is an hour."""
    slots, rows = read_slots(read_table(path, _PROFILE_COLUMNS, options), "time", SECONDS_PER_HOUR)
    scales = [row.number("load_scale") for row in rows]
    for row, scale in zip(rows, scales, strict=True):
        if abs(scale) > MAX_LOAD_SCALE:
            raise row.error("load_scale", f"{scale:g} is out of range", "Give a factor, as 0.8.")
    return slots, scales


def open_starts(offer: Offer, slots: Slots) -> list[int]:
    """When each slot begins for which the offer stands."""
    return [
        start for start in range(slots.start, slots.end, slots.seconds) if is_open(offer, start)
    ]


def row_phase(row: Row) -> str:
    return _PHASES.get(row.text("phase").upper()) or row.choice("phase", list(PHASE_LETTERS))


def _ends(times: list[int], lone_seconds: int) -> dict[int, int]:
    if not times:
        return {}
    last_seconds = times[-1] - times[-2] if len(times) > 1 else lone_seconds
    return dict(pairwise([*times, times[-1] + last_seconds]))


def _offer(row: Row, start: int, end: int) -> Offer:
    up_w, up_price = _direction(row, "up")
    down_w, down_price = _direction(row, "down")
    phase = row_phase(row)
    return Offer(
        row.text("id"), row.text("bus"), phase, up_w, down_w, up_price, down_price, start, end
    )


def _direction(row: Row, name: str) -> tuple[int, int]:
    """A direction that is not offered may be left empty, with its price."""
    power, price = f"{name}_kw", f"{name}_price"
    if not row.has(power) and not row.has(price):
        return 0, 0
    power_w = row.scaled(power, 3)
    return power_w, row.scaled(price, 6) if power_w or row.has(price) else 0
