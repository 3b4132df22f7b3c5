from dataclasses import replace

import numpy as np
import pytest

from phaseledger.optimisation.balancing import program
from phaseledger.optimisation.balancing.dispatch import dispatch_converters
from phaseledger.settlement.balancing.currents import NO_CURRENT, net_ma, total
from phaseledger.settlement.balancing.customers import Battery
from phaseledger.settlement.balancing.limits import period_faults
from tests.optimisation.balancing.reference import paper_model, random_case
from tests.settlement.balancing.cases import case_of, customer, ma


def after(case, plan, interval=0):
    return total([case.network[interval], *(s[interval] for s in plan.adjustments.values())])


@pytest.mark.parametrize("dedication", [0, 0.3, 0.5])
def test_the_introduction_s_example_ends_at_20_20_20(dedication):
    case = case_of([ma(10, 20, 30)], {customer("x", dedication=dedication): [ma(10, 10, 10)]})
    assert after(case, dispatch_converters(case)) == ma(20, 20, 20)


@pytest.mark.parametrize("seed", range(30))
def test_random_cases_keep_the_paper_s_constraints_and_reach_its_optimum(seed):
    case = random_case(seed, customers=(3, 6, 9)[seed % 3], intervals=3)
    plan = dispatch_converters(case)
    assert plan.failed == ()
    for interval in range(3):
        problem, changes = paper_model(case, interval)
        best = problem.solve(solver="CLARABEL")
        for name, variable in changes.items():
            variable.value = np.array(plan.adjustments[name][interval]) / 1000
        assert problem.objective.value == pytest.approx(best, rel=1e-3)
        # Commands are whole milliamperes.
        assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 0.003


def test_hundreds_of_customers_pass_the_rulebook():
    case = random_case(1, customers=600, intervals=2)
    plan = dispatch_converters(case)
    assert plan.failed == ()
    assert list(period_faults(case, plan.adjustments)) == []
    assert np.linalg.norm(after(case, plan)) < np.linalg.norm(case.network[0])


def test_work_that_either_could_do_is_split_by_rating():
    own = [ma(10, 10, 10)]
    case = case_of([ma(104, 101, 95)], {customer("x"): own, customer("y", rating=60): own})
    assert dispatch_converters(case).adjustments == {
        "x": (ma(-1, -0.25, 1.25),),
        "y": (ma(-3, -0.75, 3.75),),
    }


@pytest.mark.parametrize("network", [ma(50, 50, 50), ma(0, 0, 0)])
def test_a_balanced_network_is_left_alone(network):
    case = case_of([network], {customer("x", dedication=0.3): [ma(10, 10, 10)]})
    plan = dispatch_converters(case)
    assert (plan.adjustments, plan.failed) == ({"x": (NO_CURRENT,)}, ())


def test_a_large_network_that_is_even_already_does_not_defeat_the_solver():
    for seed in range(20):
        case = random_case(seed, customers=1 + seed % 8, intervals=20)
        even = tuple((30 * a, 30 * a + 17, 30 * a - 9, *rest) for a, _, _, *rest in case.network)
        terms = replace(case.terms, shedding=False, threshold_ppm=0, peak_band_ppm=0)
        assert dispatch_converters(replace(case, network=even, terms=terms)).failed == ()


def test_reactive_current_fills_the_circle_and_not_a_square():
    case = case_of([ma(50, 50, 50, 40, 40, 40)], {customer("x", "renewable"): [ma(-12, -12, -12)]})
    assert dispatch_converters(case).adjustments["x"] == (ma(0, 0, 0, -16, -16, -16),)


def test_near_customers_take_part_only_at_a_peak_above_the_threshold():
    near = {customer("x", position=0.5): [ma(10, 10, 10)] * 3}
    network = [ma(50, 70, 60), ma(60, 78, 70), ma(70, 90, 80)]
    for rating_ma, expected in ((100_000, [False, False, True]), (130_000, [False] * 3)):
        changes = dispatch_converters(case_of(network, near, rating_ma=rating_ma)).adjustments["x"]
        assert [change != NO_CURRENT for change in changes] == expected


def test_an_idle_battery_discharges_to_its_reserve_with_consent_and_rests_without():
    def plan(consent):
        battery = Battery(10_000, 5_000, reserve_wh=1_000, efficiency_ppm=900_000, consent=consent)
        owner = customer("x", "battery", dedication=0.1, battery=battery)
        return dispatch_converters(case_of([ma(50, 90, 60)] * 4, {owner: [NO_CURRENT] * 4}))

    # 6 A at 240 V for an hour takes 1,600 Wh from the cells.
    assert plan(True).stored_wh == {"x": [3_400, 1_800, 1_000, 1_000]}
    assert plan(True).adjustments["x"] == (ma(0, -6, 0), ma(0, -6, 0), ma(0, -3, 0), NO_CURRENT)
    assert plan(False).stored_wh == {"x": [5_000] * 4}


def test_a_charging_battery_soaks_up_export_until_it_would_be_full():
    battery = Battery(10_000, 4_240, efficiency_ppm=10**6)
    owner = customer("x", "battery", dedication=1, battery=battery)
    plan = dispatch_converters(case_of([ma(-90, -90, -90)] * 2, {owner: [ma(3, 3, 3)] * 2}))
    assert plan.stored_wh == {"x": [7_840, 10_000]}


def test_without_shedding_every_customer_keeps_its_total():
    case = random_case(3, customers=9, intervals=10)
    kept = replace(case, terms=replace(case.terms, shedding=False))
    shed, unshed = (
        {
            net_ma(change)
            for series in dispatch_converters(c).adjustments.values()
            for change in series
        }
        for c in (case, kept)
    )
    assert unshed == {0} != shed


def test_when_the_solver_gives_up_converters_stay_as_they_were(monkeypatch):
    settings = program._settings()
    settings.max_iter = 1
    monkeypatch.setattr(program, "_settings", lambda: settings)
    plan = dispatch_converters(case_of([ma(10, 20, 30)], {customer("x"): [ma(10, 10, 10)]}))
    assert (plan.adjustments, plan.failed) == ({"x": (NO_CURRENT,)}, (0,))


def test_an_answer_that_the_rulebook_refuses_is_not_used_and_the_next_interval_goes_on(monkeypatch):
    solve, factors = program.Program.solve, iter([1.5, 1])
    monkeypatch.setattr(program.Program, "solve", lambda *given: solve(*given) * next(factors))
    plan = dispatch_converters(case_of([ma(10, 20, 30)] * 2, {customer("x"): [ma(10, 10, 10)] * 2}))
    assert (plan.adjustments, plan.failed) == ({"x": (NO_CURRENT, ma(10, 0, -10))}, (0,))
