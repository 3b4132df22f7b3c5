"""JSON from devices: shallow, and with numbers that are finite and of a sane size."""

import json
import re
from typing import Any

from phaseledger.node.readers.limits import MAX_NESTING
from phaseledger.settlement.errors import InputError

MAX_MAGNITUDE = 1e12

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_DECODER = json.JSONDecoder(parse_constant=str, strict=False)


def json_at(text: str, start: int) -> tuple[Any, int] | None:
    """The JSON value that begins at ``start`` and where it ends, or None if there is none."""
    try:
        value, end = _DECODER.raw_decode(text, start)
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        return None
    level = [value]
    for _ in range(MAX_NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return value, end
        level = [v for item in containers for v in (item.values() if type(item) is dict else item)]
    raise _too_deep()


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


def _too_deep() -> InputError:
    return InputError(
        f"the JSON is nested more than {MAX_NESTING} deep", "Check that this is the right file."
    )
