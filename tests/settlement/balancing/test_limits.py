"""Each limit is met by one adjustment, and broken by another just beyond it."""

import pytest

from phaseledger.settlement.balancing.customers import Battery
from phaseledger.settlement.balancing.limits import peak_intervals, period_faults
from tests.settlement.balancing.cases import case_of, customer, ma

NETWORK = ma(100, 200, 150, 30, 30, 30)
WILLING = Battery(10**6, 10**5, consent=True)
LOAD, IDLE = ma(10, 10, 10), ma(0, 0, 0)


@pytest.mark.parametrize(
    ("own", "baseline", "allowed", "beyond", "finding"),
    [
        ({}, LOAD, ma(10, -10, 0), ma(10.01, -10, -0.01), "above its rating"),
        ({"dedication": 1}, LOAD, ma(6, -6, 0, -12, 0, 0), ma(6, -6, 0, -12.01, 0, 0), "rating"),
        ({"rating": 40}, LOAD, ma(10, -10, 0), ma(10.001, -10.001, 0), "flow reversed"),
        ({"dedication": 0.6}, LOAD, ma(0, -6, 0), ma(0, -6.001, 0), "total current changed"),
        ({"dedication": 0.4}, LOAD, ma(1, -1, 0), ma(1, -1.001, 0), "total current changed"),
        ({"rating": 40}, LOAD, ma(15, -10, -5), ma(15.01, -10, -5.01), "active current moved"),
        (
            {"dedication": 0.2},
            LOAD,
            ma(0, 0, 0, -12),
            ma(0, 0, 0, -12.01),
            "reactive current moved",
        ),
        ({"phases": "B", "dedication": 1}, ma(0, 9, 0), ma(0, -9, 0), ma(1, -8, 0), "not wired"),
        ({"position": 0.5}, LOAD, IDLE, ma(0.001, -0.001, 0), "does not take part"),
        ({}, ma(5, -5, 5), IDLE, ma(1, -1, 0), "does not take part"),
        ({"kind": "battery", "dedication": 1}, IDLE, IDLE, ma(0, -1, 0), "does not take part"),
        (
            {"kind": "battery", "dedication": 0.25, "battery": WILLING},
            IDLE,
            ma(0, -15, 0),
            ma(0, -15.001, 0),
            "total current changed",
        ),
        (
            {"kind": "renewable", "dedication": 1},
            ma(-10, -10, -10),
            ma(5, -5, 0),
            ma(5.001, -5, 0),
            "total current changed",
        ),
        ({"dedication": 1}, LOAD, ma(0, 0, 0, -1), ma(0, 0, 0, 0.01), "phase A rises"),
        ({}, LOAD, ma(1, -1, 0), ma(-1, 1, 0), "root sum of squares rises"),
    ],
)
def test_a_limit_allows_its_edge_and_refuses_more(own, baseline, allowed, beyond, finding):
    case = case_of([NETWORK], {customer("x", **own): [baseline]})
    assert list(period_faults(case, {"x": (allowed,)})) == []
    [found] = period_faults(case, {"x": (beyond,)})
    assert finding in found
    assert found.startswith("At 1970-01-01T00:00:00Z")


def test_a_battery_keeps_what_its_owner_plans_to_use_later():
    battery = Battery(10_000, 6_000, reserve_wh=1_200, efficiency_ppm=10**6, consent=True)
    owner = customer("x", "battery", dedication=0.5, battery=battery)
    case = case_of([NETWORK] * 3, {owner: [IDLE, IDLE, ma(0, -10, 0)]})  # 10 A is 2,400 Wh.
    assert not list(period_faults(case, {"x": (ma(0, -6, 0), ma(0, -4, 0), IDLE)}))
    [found] = period_faults(case, {"x": (ma(0, -6, 0), ma(0, -4.001, 0), IDLE)})
    assert "01:00:00Z, x has its total current changed by -4.001 A, outside -4.000" in found


def test_the_peak_is_above_the_threshold_and_near_the_top_of_its_own_day():
    heaviest = [74, 80, 90, 100, 70, 74.9, 75, 80]
    case = case_of([ma(0, a, 0) for a in heaviest], {}, seconds=21_600, rating_ma=100_000)
    assert peak_intervals(case) == {2, 3, 6, 7}
