"""The findings of Fan and Kockar on their feeder and offers, over the day that we built."""

import pytest

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.formats.offers import read_offers, read_profile
from phaseledger.optimisation.feeder.circuit import Loading
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Period, clear_periods
from phaseledger.settlement.flexibility.records import Limit, Method, Service, ServiceModel, Status
from tests.optimisation.feeder.samples import EXAMPLES
from tests.optimisation.flexibility.cases import replayed

FEEDER = EXAMPLES / "modified13.dss"
OFFERS = read_offers(EXAMPLES / "modified13-offers.csv")
MIDDAY, EVENING = range(9, 15), range(19, 22)
BENCHMARK, VUF_LIMIT, VUF_MIN, PHASE_BALANCE = ServiceModel


@pytest.fixture(scope="module")
def feeder():
    return read_feeder(FEEDER)


@pytest.fixture(scope="module")
def day(feeder):
    periods = [Period(Loading(scale=s)) for s in read_profile(EXAMPLES / "modified13-day.csv")[1]]
    markets = {m: Market(feeder, Service(m, loss_weight_micro=10_000_000)) for m in ServiceModel}
    return {model: clear_periods(market, periods, OFFERS) for model, market in markets.items()}


def phase_w(outcome, phase):
    return sum(outcome.activations_w.get(o.id, 0) for o in OFFERS if o.phase == phase)


def test_the_day_has_the_paper_s_breaches_in_the_paper_s_hours(day):
    found = [{(b.limit, b.phase) for b in outcome.broken_before} for outcome in day[VUF_LIMIT]]
    expected = {
        **{hour: {(Limit.V_MAX, "C")} for hour in MIDDAY},
        18: {(Limit.VUF, "ABC")},
        **{hour: {(Limit.VUF, "ABC"), (Limit.V_MIN, "C")} for hour in EVENING},
    }
    assert {hour: breaches for hour, breaches in enumerate(found) if breaches} == expected


@pytest.mark.parametrize("model", ServiceModel)
def test_every_model_brings_the_voltages_within_their_limits(day, model):
    assert all(0.95 <= o.after.v_min <= o.after.v_max <= 1.05 for o in day[model])


def test_the_benchmark_model_leaves_unbalance_over_two_percent(day):
    for hour in (18, *EVENING):
        assert day[BENCHMARK][hour].after.vuf_max > 0.02
        assert [breach.limit for breach in day[BENCHMARK][hour].broken] == [Limit.VUF]


def test_the_benchmark_model_raises_unbalance_at_midday_but_not_in_the_evening(day):
    raised = [o.after.vuf_max > o.before.vuf_max for o in day[BENCHMARK]]
    assert [hour for hour in range(24) if raised[hour]] == list(MIDDAY)


@pytest.mark.parametrize("model", [VUF_LIMIT, VUF_MIN, PHASE_BALANCE])
def test_the_other_three_keep_it_under_as_they_are_published(day, model):
    assert all(o.after.vuf_max <= 0.02 and not o.limit_added for o in day[model])


def test_phase_balance_gives_the_least_unbalance(day):
    for hour in (*MIDDAY, 18, *EVENING):
        others = (day[model][hour].after.vuf_max for model in (VUF_LIMIT, VUF_MIN))
        assert day[PHASE_BALANCE][hour].after.vuf_max < min(others)


def test_the_limit_costs_nothing_at_midday_and_more_in_the_evening(day):
    extra = [
        limit.cost - free.cost for limit, free in zip(day[VUF_LIMIT], day[BENCHMARK], strict=True)
    ]
    assert all(abs(extra[hour]) < 0.05 for hour in MIDDAY)
    assert all(extra[hour] > 10 for hour in EVENING)


def test_phase_balance_loads_the_light_phase_and_relieves_the_heavy_ones(day):
    for hour in EVENING:
        a, b, c = (phase_w(day[PHASE_BALANCE][hour], phase) for phase in "ABC")
        assert b < 0 < min(a, c)


def test_exact_solutions_are_as_close_to_opendss_as_the_paper_s(day):
    exact = [o for outcomes in day.values() for o in outcomes if o.exactness.exact]
    assert len(exact) >= 25
    assert max(outcome.exactness.voltage_error_pu for outcome in exact) < 3.5e-5


def test_no_answer_is_below_the_relaxation_s_bound(day):
    bounded = [o for outcomes in day.values() for o in outcomes if o.exactness.bound is not None]
    assert len(bounded) >= 35
    assert all(o.objective_per_hour > o.exactness.bound - 0.01 for o in bounded)


def test_vuf_min_needs_the_limit_when_its_weights_are_low(feeder):
    clearing = Market(feeder, Service(VUF_MIN)).clear(Loading(scale=0.9), OFFERS)
    assert (clearing.status, clearing.limit_added) == (Status.CLEARED, True)
    assert clearing.result.flow.vuf.max() <= 0.02


def test_at_a_tenth_of_the_load_the_relaxation_is_false_and_the_answer_true(feeder):
    clearing = Market(feeder, Service(loss_weight_micro=10_000)).clear(Loading(scale=0.1), OFFERS)
    assert not clearing.exactness.exact
    assert clearing.exactness.voltage_error_pu > 0.005
    assert (clearing.status, clearing.method) == (Status.CLEARED, Method.REFINEMENT)
    low, high, vuf = replayed(FEEDER, OFFERS, clearing.result.activations_w, "set loadmult=0.1")
    assert low >= 0.95
    assert 1.0499 < high <= 1.05
    assert vuf <= 0.02


def test_at_full_load_the_relaxation_is_false_and_the_offers_are_insufficient(feeder):
    clearing = Market(feeder, Service(loss_weight_micro=10_000)).clear(Loading(), OFFERS)
    assert clearing.exactness.voltage_error_pu > 0.01
    assert clearing.status is Status.INSUFFICIENT
    low, _, _ = replayed(FEEDER, OFFERS, clearing.result.activations_w)
    worst = clearing.broken[0]
    assert (worst.limit, worst.where, worst.phase) == (Limit.V_MIN, "611", "C")
    assert worst.value_micro / 1e6 == pytest.approx(low, abs=1e-6)
    assert abs(clearing.before.point_pu).min() + 0.005 < low < 0.95
