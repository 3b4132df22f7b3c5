import decimal
import math
from datetime import date
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.settlement.balancing.contributions import Effort, contributions_of
from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA, Period
from phaseledger.settlement.balancing.economics import capacity_weight
from phaseledger.settlement.balancing.rewards import rewards_of
from phaseledger.settlement.balancing.terms import RANGES, BalancingTerms, Logistic
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots
from tests.settlement.balancing.cases import case_of, customer, ma

OHM = 8 / 15 * 0.04 + 0.004
OWN = [ma(10, 10, 10)]


def rewarded(network, changes, **terms):
    """One interval, with an adjustment for each customer."""
    case = case_of([network], dict.fromkeys(changes, OWN), **terms)
    return rewards_of(case, {c.id: (change,) for c, change in changes.items()}, 18)


def test_the_loss_saving_is_the_fall_in_squared_current_times_resistance():
    benefits = rewarded(ma(10, 20, 30, 0, 0, 4), {customer("x"): ma(10, 0, -10, 0, 0, -4)}).benefits
    assert float(benefits.loss_before_wh) == pytest.approx(1416 * OHM)
    assert float(benefits.loss_saved_wh) == pytest.approx(216 * OHM)
    assert float(benefits.loss_value) == pytest.approx(0.216 * OHM * 0.15)
    assert benefits.loss_saved_by_shedding_wh == 0


def test_a_day_earns_a_365th_of_the_annuity_on_the_reinforcement_cost_saved():
    def years(utilisation):
        return math.log(1 / utilisation) / math.log(1.0086)

    saved = 50_000 * (1.069 ** -years(0.82) - 1.069 ** -years(0.77))
    annuity = (1 - 1.069 ** -years(0.82)) / 0.069
    changes = {customer("x"): ma(5, -5, 0)}
    rewards = rewarded(ma(60, 82, 65), changes, rating_ma=100_000, seconds=86_400)
    assert float(rewards.benefits.capacity_value) == pytest.approx(saved / annuity / 365, rel=1e-9)


def test_shedding_evenly_earns_nothing_and_takes_nothing_from_those_who_balance():
    sheds, balances = customer("sheds", dedication=1), customer("balances", dedication=0.2)
    terms = {"rating_ma": 100_000}
    alone = rewarded(ma(60, 82, 65), {sheds: ma(-9, -9, -9)}, **terms)
    assert (alone.benefits.value, alone.pool) == (0, 0)
    shed_square_a = 60**2 + 82**2 + 65**2 - 51**2 - 73**2 - 56**2
    assert float(alone.benefits.loss_saved_by_shedding_wh) == pytest.approx(shed_square_a * OHM)
    both = rewarded(ma(60, 82, 65), {sheds: ma(-9, -9, -9), balances: ma(5, -5, 0)}, **terms)
    honest = rewarded(ma(60, 82, 65), {balances: ma(5, -5, 0)}, **terms)
    assert both.amounts == {"sheds": 0, "balances": honest.pool}
    assert honest.pool > 0


def test_a_single_phase_customer_is_paid_for_the_unevenness_that_it_removes():
    benefits = rewarded(ma(30, 21, 21), {customer("x", phases="A"): ma(-9, 0, 0)}).benefits
    assert float(benefits.loss_saved_wh) == pytest.approx((6**2 + 3**2 + 3**2) * OHM)
    assert float(benefits.loss_saved_by_shedding_wh) == pytest.approx(3 * (24**2 - 21**2) * OHM)


def test_a_customer_near_the_substation_saves_capacity_but_no_losses():
    near, far = customer("near", position=0.53), customer("far", position=8 / 15)
    rewards = rewarded(ma(60, 82, 65), {near: ma(6, -6, 0), far: ma(2, -2, 0)}, rating_ma=100_000)
    assert float(rewards.benefits.loss_saved_wh) == pytest.approx(80 * OHM)
    parts = rewards.contributions
    assert (parts["near"].losses, parts["far"].losses) == (0, 1)
    assert (parts["near"].capacity, parts["far"].capacity) == (Fraction(3, 4), Fraction(1, 4))


def test_losses_are_shared_by_squares_and_capacity_by_each_day_s_peak():
    x, y = customer("x", dedication=0.2), customer("y", dedication=0.6)
    network = [ma(20, 50, 20), ma(20, 40, 20), ma(20, 40, 20), ma(20, 45, 20)]
    case = case_of(network, {x: OWN * 4, y: OWN * 4}, seconds=43_200)
    still, one, two = ma(0, 0, 0), ma(1, -1, 0), ma(2, -2, 0)
    parts = rewards_of(case, {"x": (two, two, still, still), "y": (one, still, still, two)}, 6)
    savings = [2 * 3 * 30 - 18, 2 * 2 * 20 - 8, 0, 2 * 2 * 25 - 8]
    x_losses = Fraction(savings[0] * 4 + savings[1] * 5, 5 * sum(savings))
    assert parts.contributions["x"].losses == x_losses
    assert parts.contributions["x"].capacity == Fraction(2, 2 + 1 + 2)
    assert parts.contributions["x"].dedication == Fraction(1, 4)


def test_a_renewable_gains_nothing_by_a_dedication_that_costs_it_nothing():
    changes = {customer(kind, kind, dedication=1): ma(2, -2, 0) for kind in ("renewable", "load")}
    parts = rewarded(ma(60, 82, 65), changes).contributions
    assert (parts["renewable"].dedication, parts["load"].dedication) == (0, 1)


def test_a_part_without_contributions_hands_its_weight_to_the_others():
    parts = contributions_of({"x": Effort(0, 1, 0), "y": Effort(0, 0, 1)}, Fraction(3, 4))
    assert (parts["x"].index, parts["y"].index) == (Fraction(1, 3), Fraction(2, 3))


def test_making_things_worse_costs_the_dso_nothing():
    assert rewarded(ma(60, 82, 65), {customer("x"): ma(-5, 5, 0)}, rating_ma=100_000).pool == 0


def test_the_result_does_not_depend_on_the_caller_s_decimal_context():
    def pool():
        return rewarded(ma(60, 82, 65), {customer("x"): ma(5, -5, 0)}, rating_ma=100_000).pool

    usual = pool()
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_UP, traps=[decimal.Inexact]):
        assert pool() == usual


currents = st.tuples(*[st.integers(-MAX_CURRENT_MA, MAX_CURRENT_MA) | st.integers(-99, 99)] * 6)
any_terms = st.fixed_dictionaries({name: st.integers(*bounds) for name, bounds in RANGES.items()})


@given(currents, st.lists(st.tuples(currents, st.floats(0, 1), st.floats(0, 1))), any_terms)
def test_rewards_sum_exactly_to_the_pool_whatever_the_currents_and_terms(network, listed, terms):
    changes = {
        customer(f"c{number}", dedication=dedication, position=position): change
        for number, (change, dedication, position) in enumerate(listed)
    }
    rewards = rewarded(network, changes, **terms)
    assert sum(rewards.amounts.values()) == rewards.pool
    assert rewards.pool + rewards.administrative == math.floor(rewards.benefits.value * 10**18)
    assert min([rewards.administrative, *rewards.amounts.values()]) >= 0
    assert sum(part.index for part in rewards.contributions.values()) in (0, 1)


@pytest.mark.parametrize("utilisation", [0, 1, 10**9])
def test_the_steepest_curve_keeps_the_weight_between_zero_and_one(utilisation):
    curve = Logistic(steepness_ppm=10**9, midpoint_ppm=2 * 10**6, scale_ppm=10**9, skew_ppm=10**4)
    assert 0 <= capacity_weight(curve, Fraction(utilisation)) <= 1


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
def test_a_day_of_92_or_100_slots_is_one_day(day):
    assert len(Period.of(Slots.local_day(day, ZoneInfo("Europe/Oslo"))).days) == 1


@pytest.mark.parametrize("field", [{"growth_ppm": 0}, {"positions_ppm": {"0x01": 10**6 + 1}}])
def test_terms_out_of_range_are_refused_by_name(field):
    with pytest.raises(InputError, match=next(iter(field))):
        BalancingTerms(**field)
