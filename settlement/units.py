"""Integer units, and the only roundings that money goes through.

Energy is Wh (registers mWh), power W, a price is millionths of the currency per kWh ("micro"),
and an amount is base units of the market's token.
"""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, NewType, TypeVar

from pydantic import PlainSerializer

K = TypeVar("K", bound=str)

MICRO = 1_000_000
SECONDS_PER_HOUR = 3600

# Stored as a decimal string: with 18 decimals it outgrows the integers of many JSON readers.
Amount = Annotated[int, PlainSerializer(str, return_type=str, when_used="json")]
Address = NewType("Address", str)  # 0x and 40 lower-case hex digits
Hash = NewType("Hash", str)  # 0x and 64 lower-case hex digits
# A key of a mapping that holds addresses in a round, and a user's own labels outside one.
MemberId = Any


def divide_rounded(numerator: int, denominator: int) -> int:
    """Divide by a positive number, a half going to the even side: debit and credit round alike."""
    quotient, remainder = divmod(numerator, denominator)
    twice = 2 * remainder
    return quotient + (twice > denominator or (twice == denominator and quotient % 2 == 1))


def amount_of(mwh_times_micro: int, token_decimals: int) -> int:
    """Base units for a sum of (energy in mWh) x (price in micro), rounded once."""
    return divide_rounded(mwh_times_micro * 10**token_decimals, 10**12)


def cost_of(energy_wh: int, price_micro: int, token_decimals: int) -> int:
    """Base units for whole Wh at one price."""
    return amount_of(energy_wh * 1000 * price_micro, token_decimals)


def apportion(total: int, weights: Mapping[K, int]) -> dict[K, int]:
    """Share ``total`` pro rata by largest remainder; equal remainders go to the lower key.

    The shares sum exactly to ``total``. The weights must have a positive sum.
    """
    whole = sum(weights.values())
    shares, remainders = {}, []
    for key, weight in weights.items():
        shares[key], remainder = divmod(total * weight, whole)
        remainders.append((-remainder, key))
    for _, key in sorted(remainders)[: total - sum(shares.values())]:
        shares[key] += 1
    return shares


def scaled(value: int, decimals: int) -> Decimal:
    """An integer of small units as an exact decimal of large ones."""
    return Decimal(f"{value}E-{decimals}")


def kilo(value: int) -> Decimal:
    """Wh as kWh, or W as kW."""
    return scaled(value, 3)


def per_kwh(price_micro: int) -> Decimal:
    return scaled(price_micro, 6)
