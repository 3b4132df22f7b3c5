import time
from dataclasses import replace
from itertools import count, product

import pytest

from phaseledger.node.simulation.population import generate_day
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import TableTerms, match_vehicles, plan_round
from phaseledger.settlement import Bid, Phases, Side, Site, SiteLimits, Slots, clear_auction
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import PowerRange, Schedule
from phaseledger.settlement.terms import CsoPrices, Weights
from phaseledger.settlement.versions import decode_record
from tests.optimisation.match.cases import START, awkward_round, objective_of, plain_table
from tests.optimisation.match.peers import big_m, plain_search

QUICK = Effort(work=300)
EXACT = {"exact": True, "effort": Effort(work=0)}


def rows_of(found, bids):
    assigned = [found.schedule.assignments[bid.id] for bid in bids]
    return [(each.phase, [wh / 1000 for wh in each.energy_wh]) for each in assigned]


def short_wh(found):
    return sum(obstacle.short_wh for obstacle in found.obstacles)


def flat_site(loads_w, **limits):
    prices = (200_000,) * len(loads_w)
    return Site(Slots(START, 3600, len(loads_w)), loads_w, prices, prices, SiteLimits(**limits))


def buyer(name, energy_wh, first, stop, **fields):
    bid = Bid(name, Side.BUY, energy_wh, 300_000, START + 3600 * first, START + 3600 * stop, 7000)
    return replace(bid, **fields)


@pytest.mark.parametrize("seed", range(24))
def test_awkward_rounds_get_a_valid_schedule_that_accounts_for_every_fill(seed):
    terms, bids, clearing = awkward_round(seed, 4 + seed, 2 + seed % 11, limited=seed % 3 > 0)
    found = plan_round(terms, bids, clearing, effort=QUICK, only_unmatched=seed % 4 == 0)
    schedule = decode_record(Schedule, encode_record(found.schedule))
    assert check_schedule(terms, bids, clearing, schedule) == []
    for name, each in schedule.assignments.items():
        assert each.served_wh + each.cut_wh == clearing.fills_wh[name]
        assert sum(each.energy_wh) == each.served_wh + each.cso_wh
    assert found.lower_bound <= found.objective
    assert found.least_short_wh <= short_wh(found)


@pytest.mark.parametrize("seed", range(16))
def test_small_cases_are_within_one_percent_of_exact_and_the_bounds_hold(seed):
    case = awkward_round(100 + seed, vehicles=5, slots=6, limited=seed % 2)
    exact, found = plan_round(*case, **EXACT), plan_round(*case)
    assert short_wh(found) == short_wh(exact)
    assert found.objective <= exact.objective + 0.01 * abs(exact.objective)
    # With no work, no MILP helps the bound.
    unworked = plan_round(*case, effort=Effort(work=0))
    for each in (found, unworked):
        if short_wh(each) == 0:
            assert each.lower_bound <= exact.objective + 1e-6
    assert unworked.least_short_wh <= short_wh(exact)


@pytest.mark.parametrize("seed", range(3))
def test_exact_agrees_with_the_papers_big_m_model(seed):
    site, bids = plain_table(seed, vehicles=4, slots=12)
    optimum, _ = big_m(site, bids, seconds=600)
    exact = match_vehicles(site, bids, **EXACT)
    assert exact.objective == pytest.approx(optimum, abs=0.005)
    assert exact.lower_bound == pytest.approx(optimum, abs=0.005)


def test_the_search_finds_what_trying_every_schedule_finds():
    site = flat_site(((9, 2, 4), (1, 6, 3), (5, 5, 0)))
    bids = [
        buyer("fixed power", 7, 0, 3, max_power_w=3, min_power_w=3),
        buyer("seller", 5, 0, 3, max_power_w=4, min_power_w=2, side=Side.SELL),
    ]
    options = []
    for bid in bids:
        power = PowerRange.of(bid, site.slots)
        shapes = [s for s in product(range(5), repeat=3) if sum(s) == bid.energy_wh]
        allowed = [[wh / 1000 for wh in shape] for shape in shapes if power.allows(shape)]
        options.append(list(product("ABC", allowed)))
    best = min(objective_of(site, bids, rows, 0.05, 50) for rows in product(*options))
    found = match_vehicles(site, bids, Weights(50_000, 50_000_000), **EXACT)
    assert found.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_a_plain_search_by_an_objective_computed_apart(seed):
    site, bids = plain_table(seed, vehicles=80, slots=24)
    found = match_vehicles(site, bids, effort=Effort(work=2000))
    assert found.objective == pytest.approx(objective_of(site, bids, rows_of(found, bids)))
    assert found.lower_bound <= found.objective < plain_search(site, bids)


def test_a_work_limit_gives_the_same_schedule_whatever_the_order_of_the_bids():
    site, bids = plain_table(0, vehicles=30, slots=24)
    first, second = (match_vehicles(site, b, effort=Effort(work=1200)) for b in (bids, bids[::-1]))
    assert encode_record(first.schedule) == encode_record(second.schedule)


def test_the_solver_stops_when_the_clock_says_so(monkeypatch):
    looks = count()
    monkeypatch.setattr(time, "monotonic", lambda: next(looks) / 10)
    site, bids = plain_table(0, vehicles=60, slots=24)
    match_vehicles(site, bids, effort=Effort(seconds=20))
    assert 150 < next(looks) <= 205


@pytest.mark.parametrize("exact", [False, True])
def test_with_no_time_at_all_every_vehicle_is_still_served(exact):
    site, bids = plain_table(1, vehicles=40, slots=24)
    found = match_vehicles(site, bids, effort=Effort(seconds=0), exact=exact)
    assert [found.schedule.assignments[bid.id].served_wh for bid in bids] == [
        bid.energy_wh for bid in bids
    ]
    assert float("-inf") < found.lower_bound <= found.objective


@pytest.mark.parametrize(
    ("buyers", "sellers", "slots"), [(0, 0, 96), (9, 0, 92), (0, 9, 100), (1, 1, 1)]
)
def test_one_sided_and_odd_days_are_scheduled(buyers, sellers, slots):
    day = generate_day(3, buyers, sellers, Slots(START, 900, slots))
    terms, clearing = TableTerms(day.site, Weights(), day.cso_prices), clear_auction(day.bids)
    found = plan_round(terms, day.bids, clearing, effort=QUICK)
    assert len(found.schedule.assignments) == buyers + sellers
    assert not any(each.cut_wh for each in found.schedule.assignments.values())


def test_the_simulated_days_imbalance_falls_by_85_percent():
    day = generate_day(11, 150, 120, Slots(START, 900, 96))
    terms = TableTerms(day.site, Weights(), day.cso_prices)
    score = plan_round(terms, day.bids, clear_auction(day.bids), effort=Effort(work=3000)).score
    assert 290 < score.imbalance_before_kwh < 350
    assert score.imbalance_after_kwh < 0.15 * score.imbalance_before_kwh


def test_the_cso_trades_only_remainders_that_are_accepted_and_pay():
    site = flat_site(((4000, 4000, 1000),))
    bids = [
        buyer("helps", 7000, 0, 1, phases=Phases.C),
        buyer("harms", 7000, 0, 1, phases=Phases.A),
        buyer("refuses", 7000, 0, 1, phases=Phases.C, fallback_price_micro=209_999),
    ]
    terms = TableTerms(site, Weights(), CsoPrices(100_000, 210_000))
    found = plan_round(terms, bids, clear_auction(bids))
    traded = {name: each.cso_wh for name, each in found.schedule.assignments.items()}
    assert traded == {"helps": 3000, "harms": 0, "refuses": 0}
    assert found.objective == pytest.approx(3 * (0.2 - 0.21) + 2 * 0.05)


def test_a_fill_that_its_stay_cannot_hold_is_cut_and_blocks_nobody():
    bids = [
        buyer("greedy", 9000, 0, 1),
        buyer("elsewhen", 2000, 50, 60),
        buyer("seller", 11_000, 0, 2, side=Side.SELL, price_micro=1),
    ]
    terms = TableTerms(flat_site(((0, 0, 0),) * 2), Weights(), CsoPrices(0, 0))
    found = plan_round(terms, bids, clear_auction(bids), effort=QUICK).schedule.assignments
    assert {name: (each.served_wh, each.cut_for_stay_wh) for name, each in found.items()} == {
        "greedy": (7000, 2000),
        "elsewhen": (0, 2000),
        "seller": (11_000, 0),
    }


def test_one_vehicle_makes_way_so_that_nothing_is_cut():
    site = flat_site(((0, 0, 0),) * 2, site_import_w=7000)
    bids = [buyer("a", 7000, 0, 2, min_power_w=1400), buyer("b", 7000, 0, 1, min_power_w=1400)]
    found = match_vehicles(site, bids)
    assert found.obstacles == ()
    assert found.schedule.assignments["a"].energy_wh == (0, 7000)


def test_a_seller_makes_room_for_a_buyer_under_a_limit():
    site = flat_site(((0, 0, 0),) * 2, site_import_w=1000)
    bids = [buyer("buyer", 6000, 1, 2), buyer("seller", 5000, 0, 2, side=Side.SELL)]
    assert match_vehicles(site, bids).obstacles == ()


def test_limits_out_of_reach_name_the_vehicle_slots_and_limit():
    site = flat_site(((9000, 0, 0), (8000, 0, 0), (12_000, 0, 0)), phase_import_w=10_000)
    found = match_vehicles(site, [buyer("van", 5000, 0, 3, phases=Phases.A)])
    assert found.least_short_wh == 2000
    assert [str(each) for each in found.obstacles] == [
        "van is 2.000 kWh short, held by the phase A import limit of 10 kW in slots 0-2"
    ]


def test_only_unmatched_leaves_filled_vehicles_to_run_on_arrival():
    site = flat_site(((0, 0, 0), (0, 0, 0), (5000, 5000, 0)))
    bids = [
        buyer("filled", 8000, 0, 3),
        buyer("seller", 8000, 0, 3, side=Side.SELL, price_micro=200_000),
        buyer("unmatched", 5000, 0, 3, price_micro=100_000),
    ]
    found = match_vehicles(site, bids, only_unmatched=True)
    assert found.on_arrival == ("filled", "seller")
    assert found.schedule.assignments["filled"].energy_wh == (7000, 1000, 0)
    assert found.objective > match_vehicles(site, bids).objective
