"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import re
from collections.abc import Iterable
from decimal import Decimal

from phaseledger.node.formats.options import DecimalMark, UnsettledError
from phaseledger.settlement.errors import InputError

_MAX_CHARACTERS = 60
TOO_LARGE = 10**18
_SMALLEST = Decimal("1E-400")


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+(?:[{mark}]\d*)?"
    ungrouped = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    return re.compile(rf"[+-]?(?:{ungrouped}|{grouped})", re.ASCII)


_PATTERNS = {DecimalMark.POINT: _pattern(".", ","), DecimalMark.COMMA: _pattern(",", ".")}
_TO_PLAIN = {
    DecimalMark.POINT: str.maketrans("", "", ", '"),
    DecimalMark.COMMA: str.maketrans(",", ".", ". '"),
}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")


def marks_that_fit(text: str) -> list[DecimalMark]:
    """The decimal marks under which this is a number: both for 1,234 and for 12."""
    if len(text) > _MAX_CHARACTERS:
        return []
    text = text.translate(_TYPOGRAPHY)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def mark_in(text: str) -> DecimalMark | None:
    """The mark that a number with one separator has, if that separator is a decimal mark."""
    return DecimalMark.COMMA if "," in text else DecimalMark.POINT if "." in text else None


def marks_shown(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some cell proves, as 0,5 and 1.234,5 prove the comma."""
    return {fits[0] for cell in cells if len(fits := marks_that_fit(cell)) == 1}


def parse_number(text: str, mark: DecimalMark) -> Decimal:
    """The exact value of a text that ``mark`` fits."""
    value = Decimal(text.translate(_TYPOGRAPHY).translate(_TO_PLAIN[mark]))
    if abs(value) >= TOO_LARGE:
        raise InputError(f"{text} is too large", "Check the value and its unit.")
    return value if abs(value) > _SMALLEST else Decimal(0)


def shifted(value: Decimal, exponent: int) -> Decimal:
    """Times ten to the ``exponent``, exactly."""
    sign, digits, own = value.as_tuple()
    return Decimal((sign, digits, int(own) + exponent))


def ambiguous(text: str) -> UnsettledError:
    as_point, as_comma = (parse_number(text, mark) for mark in DecimalMark)
    return UnsettledError(
        f"{text} is ambiguous: its separator may mark decimals or thousands",
        f"Give --decimal point if it is {as_point}, or --decimal comma if it is {as_comma}.",
    )
