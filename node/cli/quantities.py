"""A decimal option as whole small units."""

from decimal import Decimal, InvalidOperation

from phaseledger.settlement.errors import InputError

_TOO_LARGE = 10**5


def scaled_option(text: str, flag: str, decimals: int, least: int | None = None) -> int:
    """``text`` x 10 ** ``decimals``, rounded. ``least`` is in those small units."""
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite():
        raise InputError(f"{flag} is {text!r}, which is no number", "Write one such as 0.25.")
    if value.copy_abs() > _TOO_LARGE:
        raise InputError(f"{flag} is {text}", f"Give at most {_TOO_LARGE}, and check the unit.")
    units = round(value.scaleb(decimals))
    if least is not None and units < least:
        lowest = Decimal(least).scaleb(-decimals).normalize()
        raise InputError(f"{flag} is {text}", f"Give {lowest:f} or more.")
    return units
