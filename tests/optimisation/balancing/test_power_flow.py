from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from phaseledger.optimisation.balancing.dispatch import dispatch_converters, planned_rewards
from phaseledger.optimisation.balancing.outcome import outcome_of
from phaseledger.optimisation.balancing.power_flow import (
    ConnectedFeeder,
    Interval,
    Setting,
    own_settings,
)
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.settlement.balancing.currents import total
from phaseledger.settlement.balancing.rewards import rewards_of
from phaseledger.settlement.flexibility.records import Limits
from tests.optimisation.balancing.european import european_case
from tests.optimisation.feeder.samples import BASES, LANE, fresh_opendss, voltages_pu
from tests.settlement.balancing.cases import case_of, customer, ma

LINE = """new circuit.test basekv=0.416 pu=1 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
new line.main bus1=sourcebus bus2=end r1=0.08 x1=0 r0=0.08 x0=0 c1=0 c0=0 length=1
set voltagebases=[0.416]
calcvoltagebases
"""


def test_with_all_load_at_8_15_of_a_plain_line_opendss_and_the_formula_agree():
    own = [ma(5, 15, 10)]
    case = case_of(own, {customer("x"): own}, cable_microohm=150_000, transformer_microohm=0)
    feeder = ConnectedFeeder(Feeder.from_text(LINE), Limits(), {"x": "end"})
    settings = own_settings(case.period, UTC)
    assert feeder.network(settings, case.baselines)[0] == pytest.approx(own[0], abs=2)
    estimated, found = (
        planned_rewards(case, 6, each, settings)[1].benefits for each in (None, feeder)
    )
    assert found.loss_before_wh == pytest.approx(estimated.loss_before_wh, rel=1e-3)
    assert found.loss_saved_wh == pytest.approx(estimated.loss_saved_wh, rel=1e-3)


def test_on_the_european_feeder_opendss_finds_the_planned_currents_and_lower_losses(shared):
    case, feeder, settings = european_case(shared, seconds=3600)
    plan, rewards = planned_rewards(case, 6, feeder, settings)
    assert plan.failed == ()
    outcome = outcome_of(rewards)
    assert outcome.imbalance_after < outcome.imbalance_before / 2
    adjusted = {
        name: tuple(map(total, zip(own, plan.adjustments[name], strict=True)))
        for name, own in case.baselines.items()
    }
    # The dispatch ignores that the other loads' currents move with the voltage.
    error_ma = np.abs(np.array(feeder.network(settings, adjusted)) - outcome.after)
    assert error_ma.max() < 0.02 * np.max(case.network)
    assert rewards.benefits.loss_saved_wh > 0


# Homes load phase A of the lane. A second cable leaves the substation for the hill.
FORK = f"""{LANE}\
New Line.hill bus1=bar bus2=hill r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.3 units=km
New Load.homes bus1=end.1 phases=1 kv=0.23 kw=9 pf=1 vminpu=0.7
"""
EVEN = [ma(15, 15, 15)]


def on_fork(buses, more="", limits=None, moves_w=None, **terms):
    own = {customer(name): EVEN for name in buses}
    case = case_of(EVEN, own, **{"rating_ma": 400_000, "shedding": False} | terms)
    feeder = ConnectedFeeder(
        Feeder.from_text(FORK + more + BASES), limits or Limits(850_000), buses
    )
    settings = [Setting(Loading(), moves_w or {})]
    return replace(case, network=feeder.network(settings, case.baselines)), feeder, settings


def in_opendss(buses, adjustments, more=""):
    loads = (
        f"new load.{name}{node} bus1={bus}.{node} phases=1 kv=0.2 model=5 vminpu=0 vmaxpu=3 "
        f"kw={currents[node - 1] / 5000} kvar={currents[node + 2] / 5000}"
        for name, bus in buses.items()
        for currents in [total([EVEN[0], *adjustments.get(name, ())])]
        for node in (1, 2, 3)
    )
    return fresh_opendss(FORK + more + BASES, *loads)


def test_a_converter_on_another_branch_is_left_alone_and_earns_nothing():
    case, feeder, settings = on_fork({"shop": "hill"})
    blind, by_formula = planned_rewards(case, 9)
    effects = feeder.through(settings, case.baselines, blind.adjustments, Interval.effect)
    found = rewards_of(case, blind.adjustments, 9, effects)
    assert by_formula.pool > 0
    assert found.benefits.loss_saved_wh < 0
    assert found.pool == 0
    plan, rewards = planned_rewards(case, 9, feeder, settings)
    assert (plan.adjustments["shop"], plan.held_back, rewards.pool) == ((ma(0, 0, 0),), (0,), 0)


@pytest.mark.parametrize("km", [0.3, 3], ids=["the other hides the harm", "it does not"])
def test_of_two_converters_the_one_that_helps_is_paid_what_opendss_finds(km):
    buses = {"shop": "hill", "dairy": "end"}
    case, feeder, settings = on_fork(buses, f"Edit Line.hill length={km}\n", Limits(700_000))
    plan, rewards = planned_rewards(case, 9, feeder, settings)
    before_w, after_w = (
        in_opendss(buses, changes, f"Edit Line.hill length={km}\n").Circuit.Losses()[0]
        for changes in ({}, plan.adjustments)
    )
    saved_wh = (before_w - after_w) * case.period.seconds[0] / 3600
    assert float(rewards.benefits.loss_saved_wh) == pytest.approx(saved_wh, abs=0.01)
    assert rewards.amounts["shop"] == 0 < rewards.amounts["dairy"]


def test_a_dispatch_does_not_undo_the_flexibility_that_holds_a_voltage_up():
    """Even at a peak, where losses may rise."""
    weak = "New Load.weak bus1=hill.2 phases=1 kv=0.23 kw=8 pf=1 vminpu=0.7\n"
    weak += "New Load.mill bus1=bar.1 phases=1 kv=0.23 kw=30\nEdit Load.homes kw=0\n"
    bought = "New Load.bought bus1=hill.2 phases=1 kv=0.23 kw=-1.5 kvar=0 vminpu=0.7\n"
    buses = {"shop": "hill"}
    lowest = min(voltages_pu(in_opendss(buses, {}, weak + bought)).values())
    limits = Limits(int(1e6 * lowest), vuf_max_ppm=100_000)
    case, feeder, settings = on_fork(buses, weak, limits, {("hill", "B"): -1500}, rating_ma=150_000)
    blind, plan = dispatch_converters(case), dispatch_converters(case, feeder, settings)
    after = [
        min(voltages_pu(in_opendss(buses, each.adjustments, weak + bought)).values())
        for each in (blind, plan)
    ]
    assert after[0] < lowest - 0.002
    assert after[1] >= lowest - 1e-5
    effects = feeder.through(settings, case.baselines, blind.adjustments, Interval.effect)
    assert effects[0].harmful
    assert rewards_of(case, blind.adjustments, 9, effects).pool == 0
