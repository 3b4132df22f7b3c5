"""The figures that Fang, Ma, Li and Xue print."""

from fractions import Fraction

import pytest

from phaseledger.optimisation.balancing.outcome import imbalance_degree
from phaseledger.settlement.balancing.contributions import Effort, contributions_of
from phaseledger.settlement.balancing.currents import total
from phaseledger.settlement.balancing.economics import capacity_weight
from phaseledger.settlement.balancing.rewards import share_out
from phaseledger.settlement.balancing.terms import BalancingTerms
from tests.settlement.balancing.cases import ma

WEIGHT = capacity_weight(BalancingTerms().weight, Fraction(82, 100))

# C_cs, C_es and r_ol in hundredths, then C_1 and C_2. F3's C_es is printed as 0.27; 0.34 makes its
# column sum to one and matches its indices.
TABLE_II = {
    "F1": (38, 0, 10, 0.34, 0.26),
    "F2": (13, 0, 30, 0.12, 0.18),
    "F3": (13, 34, 20, 0.15, 0.17),
    "F4-A": (13, 25, 20, 0.14, 0.16),
    "F4-B": (13, 25, 20, 0.14, 0.16),
    "F5": (10, 16, 0, 0.11, 0.07),
}


def indices(efforts):
    return {name: part.index for name, part in contributions_of(efforts, WEIGHT).items()}


def test_capacity_weighs_0_901_at_82_percent_utilisation():
    assert round(float(WEIGHT), 3) == 0.901


def test_table_ii_indices_hold_with_and_without_dedication():
    without = indices({name: Effort(*row[:2], 0) for name, row in TABLE_II.items()})
    counted = indices({name: Effort(*row[:3]) for name, row in TABLE_II.items()})
    for name, (*_, first, second) in TABLE_II.items():
        assert float(without[name]) == pytest.approx(first, abs=0.01)
        assert float(counted[name]) == pytest.approx(second, abs=0.01)


def test_table_ii_splits_3884_into_1165_and_2719():
    counted = indices({name: Effort(*row[:3]) for name, row in TABLE_II.items()})
    pool, amounts = share_out(3884, BalancingTerms().administrative_ppm, counted)
    assert (3884 - pool, pool, sum(amounts.values())) == (1165, 2719, 2719)
    printed = [707, 490, 462, 435, 435, 190]  # From indices rounded to 0.01, which is 27.
    assert list(amounts.values()) == pytest.approx(printed, abs=27)


@pytest.mark.parametrize(
    ("f1", "f2", "printed"),
    [
        (ma(5.8, 9.2, -14.8), ma(-10, 6.7, 3.3), (0.115, -0.04, -0.01)),
        (ma(-5.2, 9.2, -4), ma(-3.8, 6.7, -2.9), (0.1, 0.04, 0.06)),
    ],
)
def test_table_iii_reductions_hold(f1, f2, printed):
    network = ma(152.8, 82.2, 146.7)
    reductions = [
        imbalance_degree(network) - imbalance_degree(total([network, *acting]))
        for acting in ([f1, f2, f2], [f1], [f2, f2])
    ]
    assert reductions == pytest.approx(printed, abs=0.01)
