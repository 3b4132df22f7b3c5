"""A file of prices, laid onto the slots of a round."""

from pathlib import Path
from typing import NamedTuple

from phaseledger.node.formats.decoding import check_size, first_bytes
from phaseledger.node.formats.limits import TABLE
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.prices.choice import Choice
from phaseledger.node.formats.prices.entsoe_xml import read_entsoe_xml
from phaseledger.node.formats.prices.tables import read_price_table
from phaseledger.node.formats.tables.series import means_over
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import Slots

_NO_CHOICE = Choice()


class Prices(NamedTuple):
    """Each slot's mean in millionths per kWh. Few files have export prices of their own."""

    import_micro: tuple[int, ...]
    export_micro: tuple[int, ...] | None = None


def read_price_file(
    path: Path, options: ReadOptions, slots: Slots, choice: Choice = _NO_CHOICE
) -> Prices:
    """ENTSO-E's XML, or any table or JSON of prices. It must cover the period."""
    check_size(path, TABLE.size_bytes)
    # What may precede the first "<": a byte order mark, UTF-16's zeros, and white space.
    if not first_bytes(path).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<"):
        return Prices(*read_price_table(path, options, slots, choice))
    if choice.area or choice.currency:
        raise InputError(
            "an ENTSO-E document has one area and one currency",
            "Leave out tariffs.area and tariffs.currency.",
            Place(str(path)),
        )
    series = read_entsoe_xml(path, options.encoding)
    return Prices(means_over(series[choice.sequence_of(series.keys(), path)], slots, path))
