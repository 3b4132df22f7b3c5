"""What a heading says: its stem, its unit and its time zone."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, tzinfo
from functools import lru_cache

from phaseledger.node.formats.options import zone_named

PER_KWH = "per kWh"

# The powers of ten of each family's units. Only the exact spelling "mWh" or "mW" means milli.
_ENERGY = {"mWh": -3, "wh": 0, "kwh": 3, "mwh": 6}
FAMILIES = {
    "energy": _ENERGY,
    "power": {"mW": -3, "w": 0, "kw": 3, "mw": 6},
    "reactive_power": {"var": 0, "kvar": 3, "mvar": 6},
    "voltage": {"v": 0, "kv": 3},
}
_CENTS = {"c", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp", "¢"}
CURRENCIES = set("eur euro gbp usd chf nok sek dkk kr pln czk huf ron aud cad nzd".split())  # noqa: SIM905
# Exports label the civil time of a region with its winter name.
_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
_ZONE = re.compile(r"(?<![a-z])(?:hour|time)?(utc|gmt|cet|eet|wet)(?![a-z]| ?[+-])")
# A closing bracket that changes no value: "ia (A)", "time (UTC)".
_REMARK = re.compile(
    r"[(\[]\s*(a|v|deg|°|utc|gmt|local|local time|[cew]et(?:[/_][cew]est)?)\s*[)\]]\s*$",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W_]+|¢")
_SPACED_UNIT = re.compile(r"(?<![^\W_])([kKM])[ _](?=(?i:wh?|var)(?![^\W_]))")  # "k Wh" is no Wh
_UNIT_CELL = re.compile(
    r"[(\[]?([kmM]?(?:W|Wh|var|VAr|VAR|V)|\S{1,4}/[kM]Wh|Price \(\w{3}\))[)\]]?"
)
_OTHER_UNIT_CELL = re.compile(r"[(\[]?(?:[^\d\s]{0,4}|[dmyhs:./ -]+|kVAh?|[kM]varh)[)\]]?", re.I)


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(words(name)).casefold()


def words(heading: str) -> list[str]:
    # "energyKwh" and "loadA" hold two words, but "kWh" and "mW" one.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200]))
    return _WORD.findall(_SPACED_UNIT.sub(r"\1", spaced))


def family_of(unit: str) -> str:
    if unit == PER_KWH:
        return "price"
    return next(name for name, family in FAMILIES.items() if unit.lower() in family)


@lru_cache(maxsize=4096)
def split(heading: str, unit: str | None) -> tuple[str, int | None]:
    """A heading's stem, and the exponent from the unit that it names, if any, to ``unit``."""
    found = words(heading)
    exponent = None
    if unit is not None:
        family = _ENERGY if unit == PER_KWH else FAMILIES[family_of(unit)]
        for index in reversed(range(len(found))):
            power = family.get(found[index], family.get(found[index].lower()))
            if power is not None:
                del found[index]
                exponent = 3 - power if unit == PER_KWH else power - family[unit.lower()]
                break
    folded = [word.casefold() for word in found]
    if unit == PER_KWH:
        while folded and folded[-1] in {"per", *CURRENCIES, *_CENTS}:
            if folded.pop() in _CENTS:
                exponent = (exponent or 0) - 2
    return "".join(folded), exponent


@lru_cache(maxsize=4096)
def stems(heading: str, unit: str | None) -> frozenset[str]:
    bare = _REMARK.sub("", unicodedata.normalize("NFKC", heading[:200]))
    return frozenset(split(text, unit)[0] for text in (heading, bare))


@lru_cache(maxsize=256)
def zone_in(heading: str) -> tzinfo | None:
    if not (found := _ZONE.search(heading.casefold())):
        return None
    return zone_named(_ZONES[found[1]]) if found[1] in _ZONES else UTC


def are_units(cells: Sequence[str]) -> list[str] | None:
    """The units in a row that holds nothing else, with "" for one that changes no value."""
    units = [found[1] if (found := _UNIT_CELL.fullmatch(cell)) else "" for cell in cells]
    # A lone letter could as well be a name.
    if sum(map(len, units)) < 2 and any(cell.strip("-") for cell in cells):
        return None
    others = (cell for cell, unit in zip(cells, units, strict=True) if not unit)
    return units if all(map(_OTHER_UNIT_CELL.fullmatch, others)) else None


def listed(header: Sequence[str], most: int = 20) -> str:
    """Headings for a message."""
    names = [heading[:60] for heading in header if heading]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
