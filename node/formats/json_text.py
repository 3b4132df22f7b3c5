"""JSON from devices and back ends: shallow, and with numbers that are finite and of a sane size."""

import json
import re
from typing import Any

from phaseledger.node.formats.limits import MAX_NESTING
from phaseledger.settlement.errors import InputError

MAX_MAGNITUDE = 1e12

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_UP_TO_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"|[^"\[\]{}]++)*+([\[\]{}])', re.DOTALL)
_DECODER = json.JSONDecoder(parse_constant=str, strict=False)


def json_at(text: str, start: int, decoder: json.JSONDecoder = _DECODER) -> tuple[Any, int] | None:
    """The JSON value that begins at ``start`` and where it ends, or None if there is none."""
    _refuse_deep_nesting(text, start)
    try:
        return decoder.raw_decode(text, start)
    except ValueError:
        return None


def number_of(value: object, name: str) -> float:
    """A JSON number, or one in a string, which may be padded."""
    text = str(value).strip()
    if len(text) > 60 or not _NUMBER.fullmatch(text) or abs(float(text)) > MAX_MAGNITUDE:
        raise InputError(
            f"{name[:60]} is {text[:40]!r}", f"It needs a number within {MAX_MAGNITUDE:g} of zero."
        )
    return float(text)


def objects_in(value: object, name: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise InputError(f"{name} is not a list of objects", "Correct or remove the message.")
    return value


def _refuse_deep_nesting(text: str, position: int) -> None:
    """Before parsing: web3 lifts the recursion limit so far that the parser would crash instead."""
    depth = 0
    while found := _UP_TO_BRACKET.match(text, position):
        depth, position = depth + (1 if found[1] in "[{" else -1), found.end()
        if depth <= 0:
            return
        if depth > MAX_NESTING:
            raise InputError(
                f"the JSON is nested more than {MAX_NESTING} deep",
                "Check that this is the right file.",
            )
