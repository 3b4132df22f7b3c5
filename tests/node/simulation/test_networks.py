from collections import Counter

import numpy as np
import pytest

from phaseledger.node.simulation.networks import AREAS, generate_street, spread_along
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.settlement.balancing.benefits import loss_resistance_ohm
from phaseledger.settlement.balancing.currents import Period

DAY = Period(tuple(range(0, 86_401, 600)))


def test_183_networks_have_the_statistics_that_the_paper_gives():
    streets = [generate_street(1, number) for number in range(1, 184)]
    loads = {street.seed: np.abs(street.load_va(DAY)) for street in streets}
    assert Counter(s.area.name for s in streets) == {"urban": 56, "suburban": 69, "rural": 58}
    for area, utilisation, degree in zip(
        AREAS, (0.67, 0.61, 0.49), (0.12, 0.11, 0.13), strict=True
    ):
        own = np.array([loads[street.seed] for street in streets if street.area is area])
        peaks = own.max(axis=(1, 2)) / 240 / area.rating_a
        assert peaks.mean() == pytest.approx(utilisation, abs=0.05)  # Three standard errors.
        assert (own.max(axis=2) / own.mean(axis=2) - 1).mean() == pytest.approx(degree, abs=0.001)


def test_a_street_s_circuit_loses_what_the_formula_says_under_an_even_load():
    street = generate_street(1, 1)
    [loading] = spread_along(np.full((1, 3), 10_000 + 0j))
    flow = Feeder.from_text(street.script).solve(loading)
    formula_w = float(loss_resistance_ohm(street.terms)) * (np.abs(flow.head_a) ** 2).sum()
    # Five lumps, each at the end of its span, lose a sixth more than a smooth triangle.
    assert flow.losses_w / formula_w == pytest.approx(1.16, abs=0.02)
