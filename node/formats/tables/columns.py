"""Which heading of a file is which column, and in what unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

from phaseledger.node.formats.options import ReadOptions, warn
from phaseledger.node.formats.tables.headings import (
    FAMILIES,
    PER_KWH,
    family_of,
    listed,
    plain,
    split,
    stems,
    words,
)
from phaseledger.settlement.errors import InputError, Place

_OPERATOR = re.compile(r" ([+-]) ")
# Where a table has a date and a time of day apart, their headings differ in these words.
_DATE_AND_TIME = (("date", "time"), ("datum", "zeit"), ("datum", "uhrzeit"), ("dato", "tid"))
_AMPERES = {"mA": -3, "A": 0, "kA": 3}
_EXAMPLES = {"energy": "kWh", "power": "W", "reactive_power": "var", "price": "EUR/MWh"}


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Rows give its values in the unit of its name.

    A name that ends in ``_kwh``, ``_wh``, ``_kw``, ``_w``, ``_var`` or ``_kvar``, or has the word
    ``price``, is also found under a heading in another unit of that family. ``unit`` says so for
    any other name, such as ``"V"`` or ``PER_KWH``. ``aliases`` are other usual names, and
    ``fallbacks`` are tried in turn where none of those is there.

    ``heading`` is a mapping that must hold, and ``heading_unit`` its unit. ``preferred`` is one
    that may be meant for another of a command's tables, and ``usual_unit`` serves where the
    heading names none.
    """

    name: str
    optional: bool = False
    aliases: tuple[str, ...] = ()
    unit: str | None = None
    heading: str | None = None
    heading_unit: str | None = None
    fallbacks: tuple[str, ...] = ()
    preferred: str | None = None
    usual_unit: str | None = None

    @cached_property
    def wanted_unit(self) -> str | None:
        parts = self.name.split("_")
        if self.unit is None and "price" in parts:
            return PER_KWH
        in_name = len(parts) > 1 and any(parts[-1] in family for family in FAMILIES.values())
        return self.unit or (parts[-1] if in_name else None)

    @property
    def key(self) -> str:
        """What a user calls it in a mapping: its name without the unit."""
        return self.name.removesuffix(f"_{self.wanted_unit}")

    def is_named_by(self, heading: str) -> bool:
        mapping = self.heading or self.preferred
        if mapping and plain(heading) in (plain(mapping), plain(_OPERATOR.split(mapping)[0])):
            return True
        return self.heading is None and self.rank_of(heading) is not None

    def rank_of(self, heading: str) -> int | None:
        """0 for its own name, 1 for an alias, and more for a fallback."""
        ranks = [self._ranks.get(stem) for stem in stems(heading, self.wanted_unit)]
        return min((rank for rank in ranks if rank is not None), default=None)

    def entry_in(self, mapping: Mapping[str, str]) -> str | None:
        """The value whose key is its name or an alias."""
        return next((value for key, value in mapping.items() if self.rank_of(key) in (0, 1)), None)

    @cached_property
    def _ranks(self) -> dict[str, int]:
        names = [(self.name, 0), *((alias, 1) for alias in self.aliases)]
        names += [(name, rank) for rank, name in enumerate(self.fallbacks, 2)]
        return {split(name, self.wanted_unit)[0]: rank for name, rank in reversed(names)}


@dataclass(frozen=True)
class Found:
    """A column in a file. Its cells times ten to the ``exponent`` are in the wanted unit.

    With a ``sign``, the cell at ``other`` is added, joined or subtracted. Without one, that cell
    may be the date or the time of day that this one lacks.
    """

    index: int
    heading: str
    exponent: int
    optional: bool = False
    has_unit: bool = False
    other: int = -1
    sign: int = 0
    other_exponent: int = 0

    @property
    def indexes(self) -> tuple[int, ...]:
        return (self.index,) if self.other < 0 else (self.index, self.other)


def mapped(columns: Iterable[Column], options: ReadOptions) -> list[Column]:
    """With the user's headings and units."""
    if not (options.columns or options.units):
        return list(columns)
    return [
        replace(
            column,
            preferred=column.entry_in(options.columns),
            heading_unit=column.heading_unit or column.entry_in(options.units),
            usual_unit=_usual_unit(column, options.units) or column.usual_unit,
        )
        for column in columns
    ]


def find_columns(
    header: Sequence[str], columns: Sequence[Column], options: ReadOptions, place: Place
) -> dict[str, Found]:
    _warn_of_misspelt_keys(columns, options, place)
    found = {}
    for column in columns:
        mapping = column.heading or column.preferred
        at = locate(header, mapping) if mapping else None
        if at is None and column.heading is None:
            at = _by_name(header, column)
            if mapping and (at or column.optional):
                warn(place, f"no heading is {mapping!r}, so {column.key} is not mapped here.")
        if at is None:
            if not column.optional or column.heading is not None:
                raise _missing(column, header, columns)
            continue
        index, sign, other = at
        exponent = _exponent(column, header[index])
        other_exponent = _exponent(column, header[other]) if sign else None
        # Only a column whose own name carries a unit needs one in its heading.
        if exponent is None and split(column.name, column.wanted_unit)[1] is not None:
            if column.optional and not mapping and (column.rank_of(header[index]) or 0) > 1:
                continue
            raise _no_unit(column, header[index], header, columns)
        found[column.name] = Found(
            index,
            f"{header[index]} {'+' if sign > 0 else '-'} {header[other]}"
            if sign
            else header[index],
            exponent or 0,
            column.optional,
            exponent is not None,
            other if sign else _partner(header, index),
            sign,
            (exponent or 0) if other_exponent is None else other_exponent,
        )
    return found


def locate(header: Sequence[str], mapping: str) -> tuple[int, int, int] | None:
    """Where a heading stands; or the first of two, their sign, and the second."""
    if (index := _index(header, mapping)) is not None:
        return index, 0, -1
    for operator in _OPERATOR.finditer(mapping):
        first = _index(header, mapping[: operator.start()])
        second = _index(header, mapping[operator.end() :])
        if first is not None and second is not None:
            return first, 1 if operator[1] == "+" else -1, second
    return None


def _index(header: Sequence[str], name: str) -> int | None:
    """Exactly so, since "P+" is not "P-"; else in any spelling; else before a unit in brackets."""
    for spelt in (str.strip, plain, lambda text: plain(re.sub(r"\s*[(\[].*[)\]]$", "", text))):
        wanted = name.strip() if spelt is str.strip else plain(name)
        indexes = [at for at, heading in enumerate(header) if wanted and spelt(heading) == wanted]
        if len(indexes) > 1:
            raise InputError(
                f"both {header[indexes[0]]!r} and {header[indexes[1]]!r} are {name!r}",
                "Give the whole heading, or rename one.",
            )
        if indexes:
            return indexes[0]
    return None


def _by_name(header: Sequence[str], column: Column) -> tuple[int, int, int] | None:
    ranks = {
        at: rank for at, name in enumerate(header) if (rank := column.rank_of(name)) is not None
    }
    best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        first, second = (header[index] for index in best[:2])
        raise InputError(
            f"both {first!r} and {second!r} give {column.name}",
            f"Remove or rename one, or choose with {_option('column', column.key, 'HEADING')}.",
            Place(column=column.name),
        )
    return (best[0], 0, -1) if best else None


def _partner(header: Sequence[str], index: int) -> int:
    """The place of Start Time for Start Date, and the other way round."""
    spelt = [[word.casefold() for word in words(re.sub(r"[(\[].*", "", h))] for h in header]
    for pair in _DATE_AND_TIME:
        for one, other in (pair, pair[::-1]):
            swapped = [other if word == one else word for word in spelt[index]]
            if one in spelt[index] and swapped in spelt:
                return spelt.index(swapped)
    return -1


def _usual_unit(column: Column, units: Mapping[str, str]) -> str | None:
    """The unit stated for the column's whole family. Reactive power follows active power."""
    if column.wanted_unit is None:
        return None
    stated = {plain(key): unit for key, unit in units.items()}
    family = family_of(column.wanted_unit)
    if family == "reactive_power" and (active := stated.get("power", "").lower()) in ("w", "kw"):
        stated.setdefault(plain(family), active.replace("w", "var"))
    return stated.get(plain(family))


def _exponent(column: Column, heading: str) -> int | None:
    """None where nothing says what the unit is."""
    unit, place = column.wanted_unit, Place(column=heading)
    named = split(heading, unit)[1]
    given = column.heading_unit or (column.usual_unit if named is None else None)
    if given is None:
        return named
    if unit is None and given in _AMPERES and re.fullmatch(r"i[abc]|i[pq]_[abc]|.*_a", column.name):
        return _AMPERES[given]
    rest, stated = split(given, unit)
    if rest or stated is None:
        raise InputError(
            f"{given!r} is not a unit of {column.name}",
            "Use one such as Wh, kWh, W, kW or EUR/MWh.",
            place,
        )
    if named not in (None, stated):
        raise InputError(
            f"the heading names another unit than {given}", "Correct one of the two.", place
        )
    return stated


def _option(kind: str, key: str, value: str) -> str:
    return f'--{kind} {key}={value} (in a scenario or plan, {kind}s.{key} = "{value}")'


def _no_unit(
    column: Column, heading: str, header: Sequence[str], columns: Sequence[Column]
) -> InputError:
    unit = column.wanted_unit or ""
    kin = [c for c in columns if c.wanted_unit == unit and not c.optional and c is not column]
    others = [h for h in header if split(h, unit)[1] is None and any(c.is_named_by(h) for c in kin)]
    family = family_of(unit)
    option = _option("unit", family if others else column.key, _EXAMPLES.get(family, unit))
    return InputError(
        f"the heading names no unit{f', nor do {listed(others)}' if others else ''}",
        f"State it as in {option}, or put it in the heading, as in {column.name}.",
        Place(column=heading),
    )


def _missing(column: Column, header: Sequence[str], columns: Sequence[Column]) -> InputError:
    wanted = column.heading or column.preferred or column.name
    spare = {h.casefold(): h for h in header if h and not any(c.is_named_by(h) for c in columns)}
    close = get_close_matches(wanted.casefold(), spare, n=1)
    mend = f"Add it, or rename {spare[close[0]][:40]!r} if that is it." if close else "Add it."
    return InputError(
        f"the column {wanted} is missing",
        f"{mend} The header has: {listed(header)}. "
        f"To use one of those, give {_option('column', column.key, 'HEADING')}.",
        Place(column=wanted),
    )


def _warn_of_misspelt_keys(columns: Sequence[Column], options: ReadOptions, place: Place) -> None:
    """Any other unknown key may be meant for another of the command's tables."""
    keys = [column.key for column in columns] + [*FAMILIES, "price"]
    for key in (*options.columns, *options.units):
        is_known = key in keys or any(column.rank_of(key) in (0, 1) for column in columns)
        if not is_known and (close := get_close_matches(key, keys, n=1, cutoff=0.84)):
            warn(place, f"this table has no column {key[:40]!r} to map. Is {close[0]} meant?")
