"""Reinforcement cost, annuity and logistic weight, the same to the last digit on any machine.

They use only operations that the decimal standard rounds correctly, in one fixed context. Powers
are not among those, so they go through ``exp`` and ``ln``.
"""

from decimal import (
    ROUND_HALF_EVEN,
    Context,
    Decimal,
    DivisionByZero,
    InvalidOperation,
    localcontext,
)
from fractions import Fraction

from phaseledger.settlement.balancing.terms import BalancingTerms, Logistic
from phaseledger.settlement.units import scaled

_CONTEXT = Context(
    prec=40,
    rounding=ROUND_HALF_EVEN,
    Emin=-9999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    flags=[],
    traps=[InvalidOperation, DivisionByZero],
)


def capacity_weight(curve: Logistic, utilisation: Fraction) -> Fraction:
    """The weight of capacity against losses in the contribution index: w_d of (29)."""
    with localcontext(_CONTEXT):
        above_midpoint = _decimal(utilisation) - _ppm(curve.midpoint_ppm)
        decay = (-_ppm(curve.steepness_ppm) * above_midpoint).exp()
        base = _ppm(curve.offset_ppm) + _ppm(curve.scale_ppm) * decay
        divisor = (base.ln() / _ppm(curve.skew_ppm)).exp()
        return Fraction(_ppm(curve.lower_ppm) + _ppm(curve.upper_ppm - curve.lower_ppm) / divisor)


def imbalance_cost(terms: BalancingTerms, heaviest: Fraction, even: Fraction) -> Fraction:
    """The additional reinforcement cost, from the peak utilisations as they are and if even."""
    return _present_cost(terms, heaviest) - _present_cost(terms, even)


def annuity_factor(terms: BalancingTerms, utilisation: Fraction) -> Fraction:
    """f_p of (20), over the years until the network is full, and over one year at least."""
    with localcontext(_CONTEXT):
        years = max(Decimal(1), _years_until_full(terms, utilisation))
        return Fraction((1 - _discount(terms, years)) / _ppm(terms.discount_ppm))


def _present_cost(terms: BalancingTerms, utilisation: Fraction) -> Fraction:
    with localcontext(_CONTEXT):
        years = _years_until_full(terms, utilisation)
        return Fraction(_ppm(terms.asset_cost_micro) * _discount(terms, years))


def _years_until_full(terms: BalancingTerms, utilisation: Fraction) -> Decimal:
    """Infinite for a network without load."""
    return max(Decimal(0), -_decimal(utilisation).ln() / (1 + _ppm(terms.growth_ppm)).ln())


def _discount(terms: BalancingTerms, years: Decimal) -> Decimal:
    return (-years * (1 + _ppm(terms.discount_ppm)).ln()).exp()


def _decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator


def _ppm(value: int) -> Decimal:
    return scaled(value, 6)
