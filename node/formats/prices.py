"""A file of prices, laid onto the slots of a round."""

from pathlib import Path

from phaseledger.node.formats.decoding import check_size, first_bytes
from phaseledger.node.formats.entsoe_csv import INTERVAL, read_entsoe_csv
from phaseledger.node.formats.entsoe_xml import read_entsoe_xml
from phaseledger.node.formats.limits import TABLE
from phaseledger.node.formats.options import warn
from phaseledger.node.formats.site import read_price
from phaseledger.node.formats.tables.series import Span, means_over, rows_over
from phaseledger.node.formats.tables.table import Column, ReadOptions, has_columns, read_table
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import Slots

_COLUMNS = (
    Column("time", aliases=("timestamp", "datetime", "start")),
    Column("price", aliases=("grid_price", "spot_price", "day_ahead_price")),
)


def read_prices(
    path: Path, options: ReadOptions, slots: Slots, sequence: int | None = None
) -> tuple[int, ...]:
    """Each slot's mean price in millionths per kWh: from ENTSO-E's XML or CSV, or ``time, price``.

    Some bidding zones publish two auctions. Sequence 1, the coupled day-ahead market, is read
    unless ``sequence`` names another.
    """
    series = _series(path, options, slots)
    chosen = 1 if sequence is None else sequence
    if chosen not in series:
        held = " and ".join(map(str, sorted(series)))
        problem = f"there are no prices{f' of sequence {chosen}, only of {held}' if held else ''}"
        raise InputError(problem, "Check the file, or choose a sequence.", Place(str(path)))
    if sequence is None and len(series) > 1:
        warn(
            Place(str(path)),
            "it holds several auctions; sequence 1, the coupled day-ahead market, is used. "
            "The key tariffs.sequence chooses another.",
        )
    return means_over(series[chosen], slots, path)


def _series(path: Path, options: ReadOptions, slots: Slots) -> dict[int, list[Span]]:
    check_size(path, TABLE.size_bytes)
    # What may precede the first "<": a byte order mark, UTF-16's zeros, and white space.
    if first_bytes(path).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<"):
        return read_entsoe_xml(path, options.encoding)
    if has_columns(path, [INTERVAL], options):
        return read_entsoe_csv(path, options)
    rows = rows_over(read_table(path, _COLUMNS, options), slots)
    return {1: [Span(start, end, read_price(row, "price"), row.line) for start, end, row in rows]}
