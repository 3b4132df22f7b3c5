from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from phaseledger.settlement.units import apportion, cost_of, divide_rounded, kilo, per_kwh


def test_division_rounds_as_exact_fractions_do_and_alike_for_debit_and_credit():
    for numerator in range(-60, 61):
        for denominator in range(1, 13):
            rounded = divide_rounded(numerator, denominator)
            assert rounded == round(Fraction(numerator, denominator))
            assert rounded == -divide_rounded(-numerator, denominator)


@given(st.integers(0, 2**32), st.integers(-(2**39), 2**39), st.integers(0, 18))
def test_a_cost_is_energy_times_price_rounded_once(energy_wh, price_micro, decimals):
    exact = Fraction(energy_wh, 1000) * Fraction(price_micro, 10**6) * 10**decimals
    assert cost_of(energy_wh, price_micro, decimals) == round(exact)


@given(st.integers(-(10**20), 10**20), st.lists(st.integers(0, 9), min_size=1).filter(any))
def test_shares_sum_exactly_and_each_is_within_one_of_its_quota(total, sizes):
    weights = {f"k{index}": size for index, size in enumerate(sizes)}
    shares = apportion(total, weights)
    assert sum(shares.values()) == total
    assert all(abs(shares[k] - Fraction(total * w, sum(sizes))) < 1 for k, w in weights.items())
    assert shares == apportion(total, dict(reversed(weights.items())))


def test_the_largest_remainder_wins_and_then_the_lower_key():
    assert apportion(2, {"a": 1, "b": 3, "c": 6}) == {"a": 0, "b": 1, "c": 1}
    assert apportion(2, {"c": 1, "b": 1, "a": 1}) == {"a": 1, "b": 1, "c": 0}


def test_small_units_are_shown_exactly_at_any_size():
    assert str(kilo(829_160)) == "829.160"
    assert per_kwh(-(10**40) - 1) == Decimal(f"-1{'0' * 34}.000001")
