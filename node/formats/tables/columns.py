"""Which heading of a file is which column, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache

from phaseledger.settlement.errors import InputError, Place

PER_KWH = "per kWh"

# The powers of ten of each family's units. Only the exact spelling "mWh" or "mW" means milli.
_ENERGY = {"mWh": -3, "wh": 0, "kwh": 3, "mwh": 6}
_FAMILIES = (
    _ENERGY,
    {"mW": -3, "w": 0, "kw": 3, "mw": 6},
    {"var": 0, "kvar": 3, "mvar": 6},
    {"v": 0, "kv": 3},
)
_CENTS = {"c", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp", "¢"}
_CURRENCIES = set("eur euro gbp usd chf nok sek dkk kr pln czk huf ron aud cad nzd".split())  # noqa: SIM905
# A closing bracket that changes no value: "ia (A)", "time (UTC)".
_REMARK = re.compile(r"[(\[]\s*(a|v|deg|°|utc|gmt|local|local time)\s*[)\]]\s*$", re.IGNORECASE)
_WORD = re.compile(r"[^\W_]+|¢")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Rows give its values in the unit of its name.

    A name that ends in ``_kwh``, ``_wh``, ``_kw``, ``_w``, ``_var`` or ``_kvar``, or has the word
    ``price``, is also found under a heading in another unit of that family. ``unit`` says so for
    any other name, such as ``"V"`` or ``PER_KWH``. ``aliases`` are other usual names.
    ``heading`` is the user's own mapping, and ``heading_unit`` the user's word on its unit.
    """

    name: str
    optional: bool = False
    aliases: tuple[str, ...] = ()
    unit: str | None = None
    heading: str | None = None
    heading_unit: str | None = None

    @cached_property
    def wanted_unit(self) -> str | None:
        words = self.name.split("_")
        if self.unit is None and "price" in words:
            return PER_KWH
        in_name = len(words) > 1 and any(words[-1] in family for family in _FAMILIES)
        return self.unit or (words[-1] if in_name else None)

    def is_named_by(self, heading: str) -> bool:
        if self.heading is not None:
            return plain(heading) == plain(self.heading)
        unit = self.wanted_unit
        stems = {_split(heading, unit)[0], _split(_REMARK.sub("", heading), unit)[0]}
        return any(_split(name, unit)[0] in stems for name in (self.name, *self.aliases))


@dataclass(frozen=True)
class Found:
    """A column in a file. Its cells times ten to the ``exponent`` are in the wanted unit."""

    index: int
    heading: str
    exponent: int


def find_columns(header: Sequence[str], columns: Sequence[Column]) -> dict[str, Found]:
    found = {}
    for column in columns:
        indexes = [index for index, heading in enumerate(header) if column.is_named_by(heading)]
        # A column's own name outranks its aliases.
        own = Column(column.name, unit=column.unit)
        indexes = [index for index in indexes if own.is_named_by(header[index])] or indexes
        if len(indexes) > 1:
            first, second = (header[index] for index in indexes[:2])
            raise InputError(
                f"both {first!r} and {second!r} give {column.name}",
                "Remove or rename one.",
                Place(column=column.name),
            )
        if indexes:
            heading = header[indexes[0]]
            exponent = _exponent(column, heading)
            found[column.name] = Found(indexes[0], heading, exponent)
        elif not column.optional or column.heading is not None:
            raise _missing(column, header, columns)
    return found


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(_words(name)).casefold()


def _words(heading: str) -> list[str]:
    # "energyKwh" and "loadA" hold two words, but "kWh" and "mW" one.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200]))
    return _WORD.findall(spaced)


def _family(unit: str) -> dict[str, int]:
    return _ENERGY if unit == PER_KWH else next(f for f in _FAMILIES if unit.lower() in f)


@lru_cache(maxsize=4096)
def _split(heading: str, unit: str | None) -> tuple[str, int | None]:
    """A heading's stem, and the exponent from the unit that it names, if any, to ``unit``."""
    words = _words(heading)
    exponent = None
    if unit is not None:
        family = _family(unit)
        for index in reversed(range(len(words))):
            power = family.get(words[index], family.get(words[index].lower()))
            if power is not None:
                del words[index]
                exponent = 3 - power if unit == PER_KWH else power - family[unit.lower()]
                break
    folded = [word.casefold() for word in words]
    if unit == PER_KWH:
        while folded and folded[-1] in {"per", *_CURRENCIES, *_CENTS}:
            if folded.pop() in _CENTS:
                exponent = (exponent or 0) - 2
    return "".join(folded), exponent


def _exponent(column: Column, heading: str) -> int:
    unit = column.wanted_unit
    if unit is None:
        return 0
    place = Place(column=heading)
    named = _split(heading, unit)[1]
    if column.heading_unit is not None:
        rest, stated = _split(column.heading_unit, unit)
        if rest or stated is None:
            raise InputError(
                f"{column.heading_unit!r} is not a unit of {column.name}",
                "Use one such as Wh, kWh, W, kW or EUR/MWh.",
                place,
            )
        if named not in (None, stated):
            raise InputError(
                f"the heading names another unit than {column.heading_unit}",
                "Correct one of the two.",
                place,
            )
        return stated
    # Only a column whose own name carries a unit needs one in its heading.
    if named is None and _split(column.name, unit)[1] is not None:
        raise InputError(
            "the heading names no unit", f"Put the unit in it, as in {column.name}.", place
        )
    return named or 0


def _missing(column: Column, header: Sequence[str], columns: Sequence[Column]) -> InputError:
    wanted = column.heading or column.name
    spare = {h.casefold(): h for h in header if h and not any(c.is_named_by(h) for c in columns)}
    close = get_close_matches(wanted.casefold(), spare, n=1)
    shown = ", ".join(heading[:40] for heading in header[:20] if heading)
    mend = f"Add it, or rename {spare[close[0]][:40]!r} if that is it." if close else "Add it."
    return InputError(
        f"the column {wanted} is missing", f"{mend} The header has: {shown}.", Place(column=wanted)
    )
