"""Options that give a feeder's limits and weights, in whole small units."""

import math

from phaseledger.settlement.errors import InputError


def whole(option: str, value: float, unit: int, signed: bool = False) -> int:
    if not math.isfinite(value * unit) or (value < 0 and not signed):
        raise InputError(f"{option} {value:g} is out of range", "Give a number of zero or more.")
    return round(value * unit)
