"""Day-ahead prices as the ENTSO-E Transparency Platform's API gives them (document type A44)."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.options import DecimalMark
from phaseledger.node.formats.tables import numbers, times
from phaseledger.node.formats.tables.series import Span
from phaseledger.node.formats.xml_tree import Element, parse_xml
from phaseledger.settlement.bids import check_price
from phaseledger.settlement.errors import InputError, Place

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_TO_MICRO_PER_KWH = {"MWH": 3, "KWH": 6}
# Under this curve type a point holds until the next one given.
_VARIABLE_BLOCKS = "A03"


def read_entsoe_xml(path: Path, encoding: str | None) -> dict[int, list[Span]]:
    """Prices in millionths per kWh, by auction sequence. A series without one is in sequence 1."""
    root = parse_xml(read_text(path, encoding), path)
    try:
        return _by_sequence(root)
    except InputError as error:
        raise error.at(str(path), error.place.line) from None


def _by_sequence(root: Element) -> dict[int, list[Span]]:
    if root.name == "Acknowledgement_MarketDocument":
        reason = _child(_child(root, "Reason"), "text").text[:300].rstrip(".")
        raise _fault(
            root, f"this is a refusal, without prices: {reason}", "Ask for another period."
        )
    if root.name != "Publication_MarketDocument" or _child(root, "type").text != "A44":
        raise _fault(root, "this is not an ENTSO-E price document", "Ask for document type A44.")
    spans: dict[int, list[Span]] = defaultdict(list)
    for series in root.all("TimeSeries"):
        for name in ("in_Domain.mRID", "currency_Unit.name"):
            _check_same(_child(root, "TimeSeries"), series, name)
        sequence = _count(_child(series, _SEQUENCE)) if series.all(_SEQUENCE) else 1
        for period in series.all("Period"):
            spans[sequence] += _spans(series, period)
    return spans


def _spans(series: Element, period: Element) -> Iterator[Span]:
    unit = _child(series, "price_Measure_Unit.name")
    if unit.text.upper() not in _TO_MICRO_PER_KWH:
        raise _fault(unit, f"{unit.text[:40]!r} is not a unit of energy", "Use MWH or KWH.")
    interval = _child(period, "timeInterval")
    start, end = (_time(_child(interval, name)) for name in ("start", "end"))
    step = _seconds(_child(period, "resolution"))
    holds = any(curve.text == _VARIABLE_BLOCKS for curve in series.all("curveType"))
    points = {}
    for point in period.all("Point"):
        position = _child(point, "position")
        begins = start + (_count(position) - 1) * step
        if begins >= end or begins in points:
            raise _fault(position, f"position {position.text} is repeated or past its period's end")
        points[begins] = _child(point, "price.amount")
    for begins, following in pairwise([*sorted(points), end]):
        price_micro = _price(points[begins], _TO_MICRO_PER_KWH[unit.text.upper()])
        ends = following if holds else min(following, begins + step)
        yield Span(begins, ends, price_micro, points[begins].line)


def _check_same(first: Element, other: Element, name: str) -> None:
    for expected, found in zip(first.all(name), other.all(name), strict=False):
        if found.text != expected.text:
            raise _fault(
                found,
                f"the document mixes {expected.text[:40]} and {found.text[:40]}",
                "Use one for a single bidding zone and currency.",
            )


def _child(parent: Element, name: str) -> Element:
    for child in parent.children:
        if child.name == name:
            return child
    raise _fault(parent, f"<{parent.name}> has no <{name}>")


def _count(element: Element) -> int:
    if not re.fullmatch("0*[1-9][0-9]{0,6}", element.text[:20]) or len(element.text) > 20:
        raise _fault(element, f"{element.text[:40]!r} is not a position")
    return int(element.text)


def _seconds(element: Element) -> int:
    if not (match := re.fullmatch("PT([1-9][0-9]{0,3})([MH])", element.text)):
        raise _fault(element, f"{element.text[:40]!r} is not a resolution such as PT15M")
    return int(match[1]) * (60 if match[2] == "M" else 3600)


def _time(element: Element) -> int:
    try:
        return times.unix_time(times.parse_time(element.text, lambda: None), None)
    except InputError:
        raise _fault(element, f"{element.text[:40]!r} is not a time in UTC") from None


def _price(element: Element, decimals: int) -> int:
    # XML Schema has only the decimal point, and no separators.
    if not re.fullmatch(r"[+-]?[0-9]{0,15}\.?[0-9]{1,30}", element.text):
        raise _fault(element, f"{element.text[:40]!r} is not a number")
    try:
        price = numbers.parse_number(element.text, DecimalMark.POINT)
        price_micro = round(numbers.shifted(price, decimals))
        check_price(price_micro, element.name)
    except InputError as error:
        raise _fault(element, error.problem, error.mend) from None
    return price_micro


def _fault(element: Element, problem: str, mend: str = "Download the file again.") -> InputError:
    return InputError(problem, mend, Place(line=element.line))
