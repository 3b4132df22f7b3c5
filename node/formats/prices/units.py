"""A price in a table's cell, and whether its column is really per kWh."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from statistics import median

from phaseledger.node.formats.options import warn
from phaseledger.node.formats.tables.headings import PER_KWH, split, words
from phaseledger.node.formats.tables.table import Row, Table
from phaseledger.settlement.bids import check_price
from phaseledger.settlement.errors import InputError, Place

# Usual prices per kWh stay below these, and usual prices per MWh or in hundredths above.
_MOST_PER_KWH = {
    **dict.fromkeys(("eur", "euro", "€", "gbp", "£", "usd", "chf", "aud", "cad", "nzd"), 2),
    **dict.fromkeys(("pln", "ron"), 6),
    **dict.fromkeys(("nok", "sek", "dkk", "kr"), 12),
    "czk": 40,
    "huf": 600,
}
_MOST_IN_ANY = 5
_SAMPLE_ROWS = 5000


def read_price(row: Row, column: str) -> int:
    """Millionths per kWh, within the rulebook's range."""
    price_micro = row.scaled(column, 6)
    try:
        check_price(price_micro, column)
    except InputError as error:
        raise row.locate(error) from None
    return price_micro


def check_unit(table: Table, column: str, rows: Iterable[Row]) -> None:
    """A price without a unit is per kWh, unless it is too high for that.

    In a named currency that is refused. Without one it gets a warning, since it may be in yen.
    """
    found = table.columns[column]
    is_in_heading = split(found.heading, PER_KWH)[1] is not None
    if found.has_unit and not is_in_heading:
        return
    values, named = [], [*words(found.heading), *re.findall("[€£]", found.heading)]
    beside = [at for at, heading in enumerate(table.header) if heading.casefold() == "currency"]
    for row in islice(rows, _SAMPLE_ROWS):
        with suppress(InputError):
            values.append(abs(row.decimal(column)))
            named += [row.cells[at] for at in beside if len(values) == 1]
    limits = [_MOST_PER_KWH[word] for word in map(str.casefold, named) if word in _MOST_PER_KWH]
    if not values or (usual := median(values)) <= min(limits, default=_MOST_IN_ANY):
        return
    place = Place(str(table.path), column=found.heading)
    if is_in_heading:
        if limits:
            warn(place, f"this makes about {usual:.4g} a kWh. Check the unit in the heading.")
        return
    problem = f"the heading names no unit, and prices of about {usual:.4g} are high for a kWh"
    mend = (
        'State the unit: units.price = "per MWh", "ct/kWh" or "per kWh" beside the file\'s name, '
        "or --unit price=UNIT."
    )
    if limits:
        raise table.error(problem, mend, table.header_line, column)
    warn(place, f"{problem}. They are read per kWh. {mend}")
