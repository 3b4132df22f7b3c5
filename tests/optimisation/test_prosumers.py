"""Against Klusacek, Drapela and Langella, "Revenue Metering of Unbalanced Prosumers"."""

from math import nan

import numpy as np
import pytest

from phaseledger.optimisation.prosumers import day, sweep
from phaseledger.optimisation.prosumers.states import Prosumer, paper_cases, steady_state
from phaseledger.settlement.terms import Metric

# Cases 1 to 6. The paper swaps the labels of import and export, and drops case 4's minus sign.
TABLE_1_TENTHS = {
    "positive_w": (3680.0, -3680.0, 3766.9, -3602.3, 60.8, 0.0),
    "negative_w": (0.0, 0.0, -21.7, -19.4, -15.5, -15.5),
    "zero_w": (0.0, 0.0, -65.1, -58.3, -45.3, -45.3),
}
TABLE_1_LOSSES = {
    "loss_w": (20.71, 20.26, 108.57, 97.10, 60.78, 60.71),
    "balanced_loss_w": (20.71, 20.26, 20.71, 20.26, 0.00, 0.01),
    "additional_loss_w": (0.00, 0.00, 87.85, 76.84, 60.78, 60.70),
    "hidden_loss_w": (0.00, 0.00, 1.00, -0.84, 0.01, 0.00),
}
TABLE_1_REGISTERS = {
    Metric.PER_PHASE: ((3680, 0), (0, 3680), (3680, 0), (0, 3680), (1840, 1840), (1810, 1870)),
    Metric.NET: ((3680, 0), (0, 3680), (3680, 0), (0, 3680), (0, 0), (0, 61)),
    Metric.SYMMETRICAL: ((3680, 0), (0, 3680), (3767, 0), (0, 3602), (61, 0), (0, 0)),
}
# Cases 7 to 11: A, B, C, P+, P- + P0, then import and export per phase, net and symmetrical.
TABLE_4_PROSUMERS = (
    (
        (1226.7, 1226.7, 1226.7, 3680.1, 0.0, 3680.1, 0, 3680.1, 0, 3680.1, 0),
        (3680, 0, 0, 3738.2, -58.2, 3680, 0, 3680, 0, 3738.2, 0),
        (3680, 0, 0, 3772.3, -92.3, 3680, 0, 3680, 0, 3772.3, 0),
        (1840, -1840, 0, 40.7, -40.7, 1840, 1840, 0, 0, 40.7, 0),
        (1840, -1840, 0, 60.9, -60.9, 1840, 1840, 0, 0, 60.9, 0),
    ),
    (
        (-1226.7, -1226.7, -1226.7, -3680.1, 0.0, 0, 3680.1, 0, 3680.1, 0, 3680.1),
        (-3680, 0, 0, -3628.7, -51.3, 0, 3680, 0, 3680, 0, 3628.7),
        (0, -3680, 0, -3582.0, -98.0, 0, 3680, 0, 3680, 0, 3582.0),
        (-1840, 1840, 0, 41.3, -41.3, 1840, 1840, 0, 0, 41.3, 0),
        (1201.8, 1228.8, 1208.6, 3639.1, 0.1, 3639.2, 0, 3639.2, 0, 3639.1, 0),
    ),
)
# The same six registers at the feeder, then the losses.
TABLE_4_FEEDER = (
    (27.3, 0, 27.3, 0, 27.3, 0, 27.3),
    (136.9, 0, 136.9, 0, 137.0, 0, 137.0),
    (3752.3, 3615.8, 136.6, 0, 217.6, 0, 217.6),
    (82.0, 0, 82.0, 0, 82.0, 0, 82.0),
    (4276.5, 583.1, 3693.4, 0, 3713.6, 0, 81.3),
)


@pytest.fixture(scope="module")
def cases():
    return list(paper_cases().values())


@pytest.fixture(scope="module")
def load_w():
    return day.net_load_w(1)


def six_registers(point):
    return [watts for metric in Metric for watts in point.registers_w[metric]]


def test_table_1_holds_to_its_printed_precision(cases):
    points = [state.prosumers[0] for state in cases[:6]]
    for name, printed in TABLE_1_TENTHS.items():
        assert [getattr(point, name) for point in points] == pytest.approx(printed, abs=0.05)
    for name, printed in TABLE_1_LOSSES.items():
        assert [getattr(state, name) for state in cases[:6]] == pytest.approx(printed, abs=0.005)
    for metric, printed in TABLE_1_REGISTERS.items():
        assert tuple(tuple(map(round, p.registers_w[metric])) for p in points) == printed


def test_table_2_holds_to_its_printed_precision(cases):
    prosumity = [state.prosumers[0].prosumity for state in cases[:6]]
    assert prosumity == pytest.approx([1, -1, 0.98, -0.98, 0.5, 0], abs=0.005)
    k_pi = [state.k_pi for state in cases[:6]]
    assert k_pi == pytest.approx([nan, nan, 1.01, 0.99, 1, 1], abs=0.005, nan_ok=True)


@pytest.mark.parametrize("case", range(5))
def test_table_4_holds_to_a_fifth_of_a_watt(cases, case):
    state = cases[6 + case]
    for point, printed in zip(state.prosumers, TABLE_4_PROSUMERS, strict=True):
        powers = [*point.phase_w, point.positive_w, point.negative_w + point.zero_w]
        assert powers + six_registers(point) == pytest.approx(printed[case], abs=0.2)
    feeder = [*six_registers(state.feeder), state.loss_w]
    assert feeder == pytest.approx(TABLE_4_FEEDER[case], abs=0.2)


def test_case_6_with_its_printed_inputs_is_just_off_zero():
    [point] = steady_state([Prosumer("1", (1810, -1870, 0))]).prosumers
    assert (round(point.positive_w, 1), round(point.prosumity, 2)) == (0.7, 0.01)


def test_k_pi_has_the_papers_median_and_every_state_is_accounted_for():
    found = sweep.sweep_k_pi()
    assert round(found.spread().median, 2) == 1.02
    assert found.balanced == 21 * 20
    assert found.k_pi.size + found.balanced + found.unsolved == 21**3 * 20
    assert found.k_pi.min() < 1 <= found.absolute_k_pi.min()


def test_each_prosumer_generates_what_it_consumes_within_the_rating(load_w):
    assert load_w.shape == (3, 2, 86_400)
    assert load_w.sum(axis=(0, 2)) / 3600 == pytest.approx([0, 0], abs=0.01)
    assert np.abs(load_w).max() <= 3680
    west, east = (np.average(np.arange(86_400), weights=w) for w in (-load_w.sum(0)).clip(0))
    assert east + 3600 < west
    assert np.array_equal(load_w, day.net_load_w(1))


@pytest.mark.parametrize("diverter", [False, True])
def test_symmetrical_metering_bills_the_days_additional_losses(load_w, diverter):
    result = day.run_day(day.with_diverter(load_w) if diverter else load_w)
    billed_wh = sum(
        np.subtract(*result.registers_wh(point, Metric.SYMMETRICAL))
        - np.subtract(*result.registers_wh(point, Metric.NET))
        for point in day.POINTS[:2]
    )
    assert billed_wh == pytest.approx(result.additional_loss_wh, rel=0.02)
    assert round(result.loss_wh / 1000) == 1


def test_the_diverter_hides_export_from_a_net_meter_alone(load_w):
    diverted_w = day.with_diverter(load_w)
    result = day.run_day(diverted_w)
    assert result.registers_wh("prosumer 2", Metric.NET)[1] == 0
    assert result.registers_wh("prosumer 2", Metric.PER_PHASE)[1] > 10_000
    heaters_w = (diverted_w - load_w)[:, 1]
    assert set(heaters_w[1:].round(6).flat) == {0, 3680}
    assert 0 <= heaters_w[0].min() <= heaters_w[0].max() <= 3680
