"""Converter dispatch beside the paper's model in cvxpy, and its loss saving beside OpenDSS.

The timed cases are seeded and random, with every kind of customer, and with a rating so low and a
peak band so wide that all customers take part in every interval. Our time covers setting up,
solving, rounding and the rulebook's check. The peer is the plain model of the tests, built for each
interval and solved by the same Clarabel. The objective is the mean, over the first intervals, of
the sum of the squared substation currents.

The feeder cases put the paper's six customers, with simulated currents, along the longest path of
the IEEE European low-voltage feeder for 144 intervals. Savings there include shedding.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import TEST_DATA, Case

from phaseledger.optimisation.balancing.dispatch import dispatch_converters
from phaseledger.optimisation.balancing.power_flow import Interval
from phaseledger.settlement.balancing.rewards import rewards_of
from tests.optimisation.balancing.european import european_case
from tests.optimisation.balancing.reference import paper_model, random_case

INTERVALS = 144
COMPARED_INTERVALS = {6: 144, 60: 10, 600: 1}


def _case(customers):
    case = random_case(seed=2, customers=customers, intervals=INTERVALS)
    return replace(case, terms=replace(case.terms, threshold_ppm=0, peak_band_ppm=0))


def _ours(customers, watch):
    case = _case(customers)
    with watch():
        plan = dispatch_converters(case)
    after_a = (np.array(case.network) + np.sum(list(plan.adjustments.values()), axis=0)) / 1000
    objective = (after_a[: COMPARED_INTERVALS[customers]] ** 2).sum(axis=1).mean()
    return {
        "ms an interval": f"{1000 * watch.seconds / INTERVALS:.3g}",
        "objective": f"{objective:.6g}",
        "failed": len(plan.failed),
    }


def _cvxpy(customers, watch):
    import cvxpy

    case, count = _case(customers), COMPARED_INTERVALS[customers]
    with watch():
        values = [paper_model(case, t)[0].solve(solver=cvxpy.CLARABEL) for t in range(count)]
    return {
        "ms an interval": f"{1000 * watch.seconds / count:.3g}",
        "objective": f"{np.mean(values):.6g}",
        "intervals run": count,
    }


def _formula(watch):
    case, _, _ = european_case(TEST_DATA, seconds=600)
    adjustments = dispatch_converters(case).adjustments
    with watch():
        benefits = rewards_of(case, adjustments, 6).benefits
    return _losses(benefits)


def _opendss(watch):
    case, feeder, settings = european_case(TEST_DATA, seconds=600)
    adjustments = dispatch_converters(case).adjustments
    with watch():
        effects = feeder.through(settings, case.baselines, adjustments, Interval.effect)
        benefits = rewards_of(case, adjustments, 6, effects).benefits
    return _losses(benefits)


def _losses(benefits):
    before_kwh = float(benefits.loss_before_wh) / 1000
    saved_kwh = float(benefits.loss_saved_wh + benefits.loss_saved_by_shedding_wh) / 1000
    saved = f"{saved_kwh:.2f} kWh ({saved_kwh / before_kwh:.1%})"
    return {"losses": f"{before_kwh:.2f} kWh", "saved": saved}


CASES = [
    Case(f"Dispatch, {customers} customers", contender, partial(run, customers))
    for customers in COMPARED_INTERVALS
    for contender, run in (("Phaseledger", _ours), ("cvxpy", _cvxpy))
] + [
    Case("Loss saving, European feeder", "Phaseledger's formula", _formula, needs_data=True),
    Case("Loss saving, European feeder", "OpenDSS", _opendss, needs_data=True),
]
