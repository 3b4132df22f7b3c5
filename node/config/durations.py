"""Lengths of time as a plan writes them, such as "15 min"."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

from phaseledger.node.formats.toml_file import shown
from phaseledger.settlement.errors import InputError

DAY_SECONDS = 86_400
MAX_ROUND_SECONDS = 30 * DAY_SECONDS  # The contract's limit, from opening to the last deadline.

_UNIT_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": DAY_SECONDS}


def seconds_in(value: object) -> int:
    found = re.fullmatch(r"\s*([0-9]{1,8})\s*(s|min|h|d)\s*", str(value).lower())
    if not (found and isinstance(value, str)):
        raise InputError(
            f"{shown(value)} is not a length of time",
            'Write it like "30 s", "15 min", "2 h" or "3 d".',
        )
    if (seconds := int(found[1]) * _UNIT_SECONDS[found[2]]) > MAX_ROUND_SECONDS:
        raise InputError(f"{value} is longer than a round may run", "Give less than 30 d.")
    return seconds


Seconds = Annotated[int, BeforeValidator(seconds_in)]
Length = Annotated[Seconds, Field(ge=1)]
