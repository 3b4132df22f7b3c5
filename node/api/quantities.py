"""Decimals and times that callers give, within the ranges that a bid can hold."""

from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Annotated

from pydantic import AwareDatetime, Field

from phaseledger.settlement.bids import MAX_ENERGY_WH, MAX_POWER_W, MAX_PRICE_MICRO, MAX_TIME
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.units import kilo, per_kwh

_MOST_PRICE = per_kwh(MAX_PRICE_MICRO)
_EPOCH, _LAST = (datetime.fromtimestamp(seconds, UTC) for seconds in (0, MAX_TIME))

EnergyKwh = Annotated[Decimal, Field(gt=0, le=kilo(MAX_ENERGY_WH), decimal_places=3)]
PowerKw = Annotated[Decimal, Field(ge=0, le=kilo(MAX_POWER_W), decimal_places=3)]
Price = Annotated[Decimal, Field(ge=-_MOST_PRICE, le=_MOST_PRICE, decimal_places=6)]
Tokens = Annotated[Decimal, Field(gt=0, le=10**18, decimal_places=18)]
Moment = Annotated[AwareDatetime, Field(ge=_EPOCH, le=_LAST)]


def milli(value: Decimal) -> int:
    return int(value.scaleb(3))


def micro(value: Decimal) -> int:
    return int(value.scaleb(6))


def base_units(amount: Decimal, decimals: int) -> int:
    if (units := Fraction(amount) * 10**decimals).denominator != 1:
        raise InputError(f"the token has {decimals} decimals", "Round the amount.")
    return int(units)


def unix(moment: datetime) -> int:
    return int(moment.timestamp())
