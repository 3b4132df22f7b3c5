"""Amounts and prices as people read them."""

from decimal import Decimal

from phaseledger.settlement.units import per_kwh, scaled


def money(amount: int, token_decimals: int, places: int = 2) -> str:
    """Rounded for reading. Records and JSON keep every base unit."""
    return f"{scaled(amount, token_decimals):z,.{places}f}"


def price(price_micro: int) -> Decimal:
    """Without trailing zeros, but with at least three decimals."""
    exact = per_kwh(price_micro)
    return round(exact, 3) if price_micro % 1000 == 0 else exact.normalize()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
