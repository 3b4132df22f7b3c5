import math
import random

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from phaseledger.optimisation.garage.layout import Circuit, Layout
from phaseledger.optimisation.garage.limits import Limits
from phaseledger.optimisation.garage.planner import plan
from phaseledger.optimisation.garage.problem import Load, Problem
from tests.support.garages import HOUR, bay


def problem_of(layout, loads, prices, base_a=(0, 0, 0), arrivals_ah=None):
    count, prices = len(prices), np.array(prices)
    return Problem(
        Limits(layout),
        tuple(loads),
        np.arange(count + 1.0) * HOUR,
        *(prices,) * 3,
        np.tile(np.array(base_a, dtype=float)[:, None], count),
        np.zeros((3, count)),
        np.zeros((2, 3, count)) if arrivals_ah is None else arrivals_ah,
        np.full(count, math.inf),
    )


def random_problem(seed, cars, fuse_a):
    dice = random.Random(seed)
    bays = tuple(bay(str(n), dice.choice(["A", "B", "C", "CAB"]), 16) for n in range(cars))
    loads = [Load(each.id, 6, 16, dice.uniform(2, 12), dice.randint(6, 10) * HOUR) for each in bays]
    prices = [dice.uniform(0.1, 0.4) for _ in range(10)]
    return problem_of(Layout(fuse_a, 230, bays), loads, prices, (5, 3, 1.5))


def least_cost(problem):
    """The same problem for SciPy's MILP solver, with each current either 0 or 6 A and more."""
    hours, layout = len(problem.import_price), problem.limits.layout
    wired = np.array(
        [[phase in each.phases for each in layout.bays] for phase in range(3)], dtype=float
    )
    kwh_per_a = wired.sum(axis=0) * 0.23
    there = np.array([np.arange(hours) * HOUR < load.departure for load in problem.loads]).ravel()
    room = np.floor(layout.fuse_a - problem.base_a).ravel()
    rows = [
        LinearConstraint(np.kron(wired, np.eye(hours)), ub=room),
        LinearConstraint(
            np.kron(np.diag(kwh_per_a), np.ones(hours)),
            lb=[load.need_kwh for load in problem.loads],
        ),
    ]
    cost = np.outer(kwh_per_a, problem.import_price).ravel()
    return milp(
        cost, constraints=rows, integrality=2 * there, bounds=Bounds(6 * there, 16 * there)
    ).fun


@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_near_the_optimum_with_a_floor(seed):
    """Hour-long steps under a small fuse are the worst case for rounding."""
    problem = random_problem(seed, 6, 25)
    proposal = plan(problem)
    assert proposal.energy_kwh.sum(axis=1) == pytest.approx(
        [load.need_kwh for load in problem.loads], abs=1e-3
    )
    assert proposal.energy_kwh.sum(axis=0) @ problem.import_price <= 1.08 * least_cost(problem)


@pytest.mark.parametrize(("cars", "fuse_a"), [(12, 16), (80, 160), (500, 1000)])
def test_every_step_of_a_crowded_plan_is_one_that_the_hardware_can_take(cars, fuse_a):
    proposal = plan(random_problem(1, cars, fuse_a))
    assert set(proposal.amperes.ravel()) <= {0, *range(6, 17)}
    assert fuse_a - 1 <= proposal.site_a.max() <= fuse_a


def test_room_is_left_for_the_cars_that_usually_come():
    layout, car = Layout(16, 230, (bay("a", max_a=16),)), Load("a", 6, 16, 3.68, 3 * HOUR)
    assert plan(problem_of(layout, [car], [0.3, 0.2, 0.1])).amperes.tolist() == [[0, 0, 16]]
    last_hour = np.zeros((2, 3, 3))
    last_hour[:, 0, 2] = 16
    assert plan(
        problem_of(layout, [car], [0.3, 0.2, 0.1], arrivals_ah=last_hour)
    ).amperes.tolist() == [[0, 16, 0]]


def test_a_solver_that_runs_out_of_time_gives_no_plan(monkeypatch):
    from phaseledger.optimisation.match.programme import Programme

    solve = Programme.solve
    monkeypatch.setattr(
        Programme,
        "solve",
        lambda *given, **options: solve(*given, **options, simplex_iteration_limit=1),
    )
    assert plan(random_problem(1, 12, 16)) is None


def test_defaults_fit_every_fuse_together():
    bays = (
        bay("fixed", default_a=10),
        *(bay(f"row{n}", "ABC", 16, circuit="row") for n in range(3)),
        bay("b", "B"),
        bay("off", "C", default_a=0),
    )
    limits = Limits(Layout(32, 230, bays, (Circuit("row", 16),)))
    assert limits.defaults((4.5, 0, 0)) == {
        "fixed": 10,
        "off": 0,
        "row0": 8,
        "row1": 8,
        "row2": 0,
        "b": 16,
    }
