from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.settlement.metering.metrics import (
    BALANCED,
    assumed_phasors,
    phase_power_w,
    positive_power_w,
    sequence_powers,
)
from phaseledger.settlement.metering.registers import Flows, run_registers, sort_windows, summed
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import flow_of
from tests.settlement.metering.rounds import reading_of


def test_sequence_powers_agree_with_a_fourier_transform_and_sum_to_the_phases():
    dice = np.random.default_rng(1)
    voltage, current = dice.normal(size=(2, 3, 50)) + 1j * dice.normal(size=(2, 3, 50))
    zero, positive, negative = (
        3 * (np.fft.ifft(voltage, axis=0) * np.fft.ifft(current, axis=0).conj()).real
    )
    powers = sequence_powers(voltage, current)
    found = [powers.positive_w, powers.negative_w, powers.zero_w]
    assert np.allclose(found, [positive, negative, zero])
    assert np.allclose(sum(found), phase_power_w(voltage, current).sum(axis=0))


def test_a_balanced_set_is_all_positive_sequence():
    assert positive_power_w(230 * BALANCED, 10 * BALANCED) == pytest.approx(6900)


def test_the_estimate_without_angles_is_within_a_watt_of_the_papers_cases():
    voltage, current = flow_of((3680, 0, 0), (1840, -1840, 0))
    active_w = phase_power_w(voltage, current)
    estimate = positive_power_w(*assumed_phasors(active_w, 0 * active_w, np.abs(voltage)))
    assert estimate == pytest.approx([3767.6, 61.0], abs=0.05)


@given(st.lists(st.tuples(*[st.integers(-(10**9), 10**9)] * 4), min_size=1, max_size=30))
def test_registers_are_the_papers_sums_sorted_in_each_window(windows_mj):
    joules = np.array(windows_mj).T / 1000
    flows = summed(sort_windows(joules[:3], joules[3]))

    def sorted_uj(values):
        return sum(max(v, 0) for v in values) * 1000, sum(max(-v, 0) for v in values) * 1000

    assert flows.under(Metric.PER_PHASE) == sorted_uj([v for w in windows_mj for v in w[:3]])
    assert flows.under(Metric.NET) == sorted_uj([sum(w[:3]) for w in windows_mj])
    assert flows.under(Metric.SYMMETRICAL) == sorted_uj([w[3] for w in windows_mj])


def test_windows_far_smaller_than_a_register_step_add_up_without_drift():
    slots = sort_windows(np.full((1, 3000), 0.7), None).T.tolist()  # 0.19 mWh each
    registers, _ = run_registers(Flows(), slots)
    for boundary, mwh in enumerate(registers[Metric.NET].import_mwh):
        assert abs(mwh - Fraction(7 * boundary, 36)) <= Fraction(1, 2)


def test_registers_do_not_drift_from_round_to_round():
    reading = None
    for number in range(1, 51):
        reading = reading_of(number, reading, [[0.0004, 0]], None)
    assert reading.net.import_mwh[-1] == 20


def test_a_sum_beyond_64_bits_stays_exact():
    assert summed(sort_windows(np.full((3, 100), 5e11), None)).net_import == 15 * 10**19


@pytest.mark.parametrize("joules", [np.nan, np.inf, 1e13])
def test_a_window_that_would_overflow_is_refused(joules):
    with pytest.raises(ValueError, match="200 MWh"):
        sort_windows(np.array([[joules]]), None)
