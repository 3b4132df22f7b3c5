from datetime import UTC

import numpy as np
import pytest

from phaseledger.optimisation.balancing.dispatch import dispatch_converters
from phaseledger.optimisation.balancing.outcome import outcome_of
from phaseledger.optimisation.balancing.power_flow import ConnectedFeeder
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.settlement.balancing.currents import total
from phaseledger.settlement.balancing.rewards import rewards_of
from tests.optimisation.balancing.european import european_case
from tests.settlement.balancing.cases import case_of, customer, ma

LINE = """new circuit.test basekv=0.416 pu=1 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
new line.main bus1=sourcebus bus2=end r1=0.08 x1=0 r0=0.08 x0=0 c1=0 c0=0 length=1
set voltagebases=[0.416]
calcvoltagebases
"""


def test_with_all_load_at_8_15_of_a_plain_line_opendss_and_the_formula_agree():
    own = [ma(5, 15, 10)]
    case = case_of(own, {customer("x"): own}, cable_microohm=150_000, transformer_microohm=0)
    feeder = ConnectedFeeder(Feeder.from_text(LINE), {"x": "end"}, case.period, UTC)
    assert feeder.network(case.baselines)[0] == pytest.approx(own[0], abs=2)
    plan = dispatch_converters(case)
    benefits = rewards_of(case, plan.adjustments, 6).benefits
    losses = feeder.losses(case.baselines, plan.adjustments)
    assert 1000 * losses.before_kwh == pytest.approx(float(benefits.loss_before_wh), rel=1e-3)
    assert 1000 * losses.saved_kwh == pytest.approx(float(benefits.loss_saved_wh), rel=1e-3)


def test_on_the_european_feeder_opendss_finds_the_planned_currents_and_lower_losses(shared):
    case, feeder = european_case(shared, seconds=1800)
    plan = dispatch_converters(case)
    assert plan.failed == ()
    outcome = outcome_of(rewards_of(case, plan.adjustments, 6))
    assert outcome.imbalance_after < outcome.imbalance_before / 2
    adjusted = {
        name: tuple(map(total, zip(own, plan.adjustments[name], strict=True)))
        for name, own in case.baselines.items()
    }
    # The dispatch ignores that the other loads' currents move with the voltage.
    error_ma = np.abs(np.array(feeder.network(adjusted)) - outcome.after)
    assert error_ma.max() < 0.02 * np.max(case.network)
    assert feeder.losses(case.baselines, plan.adjustments).saved_kwh > 0
