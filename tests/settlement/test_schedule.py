from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.settlement import Bid, Clearing, Phases, Side, Site, SiteLimits, Slots
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import Assignment, PowerRange, Schedule, Stay
from phaseledger.settlement.scheduling.site_load import SiteLoad, score_schedule
from phaseledger.settlement.terms import CsoPrices, Weights

HOUR = 3600
SITE = Site(Slots(0, HOUR, 4), ((3000, 0, 0),) * 4, (300_000,) * 4, (100_000,) * 4)
BIDS = [
    Bid("car", Side.BUY, 9000, 250_000, 0, 3 * HOUR, 5000, 2000),
    Bid("van", Side.SELL, 6000, 150_000, HOUR, 4 * HOUR, 6000, 0, Phases.ABC),
]
CLEARING = Clearing(250_000, 6000, {"car": 6000, "van": 6000})
GOOD = Schedule(
    1,
    {
        "car": Assignment(Phases.B, (3000, 4000, 0, 0), 6000, cso_wh=1000),
        "van": Assignment(Phases.ABC, (0, 3000, 0, 3000), 6000),
    },
)


def terms(sells_at_micro=200_000, **limits):
    site, prices = replace(SITE, limits=SiteLimits(**limits)), CsoPrices(0, sells_at_micro)
    return SimpleNamespace(round=1, site=site, cso_prices=prices, weights=Weights())


def altered(schedule=GOOD, name="car", **fields):
    changed = replace(schedule.assignments[name], **fields)
    return replace(schedule, assignments={**schedule.assignments, name: changed})


def faults(schedule, previous=None, bids=BIDS, clearing=CLEARING, **options):
    return "; ".join(check_schedule(terms(**options), bids, clearing, schedule, previous))


def car_cut_to(energy_wh, phase=Phases.B):
    total_wh = sum(energy_wh)
    fields = {"served_wh": total_wh, "cso_wh": 0, "cut_for_limits_wh": 6000 - total_wh}
    return altered(phase=phase, energy_wh=energy_wh, **fields)


def test_a_good_schedule_passes_and_scores_as_by_hand():
    assert faults(GOOD) == ""
    load = SiteLoad.under(SITE, BIDS, GOOD)
    assert load.phases_kw == [(3, 3, 0), (2, 3, -1), (3, 0, 0), (2, -1, -1)]
    score = score_schedule(terms(), BIDS, CLEARING, GOOD)
    assert (score.imbalance_before_kwh, score.imbalance_after_kwh) == (16, Fraction(50, 3))
    assert (score.grid_cost, score.cso_trade_cost) == (Fraction(9, 10), Fraction(-2, 10))
    assert score.objective == Fraction(7, 10) + Fraction(6, 20) + Fraction(25, 3)


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        (replace(GOOD, round=2), "for round 2"),
        (replace(GOOD, assignments={}), "car has a bid and no assignment"),
        (replace(GOOD, stays={"bus": Stay(0, 1)}), "bus is in the schedule and has no bid"),
        (replace(GOOD, from_slot=1), "as only a replan may"),
        (replace(GOOD, replaces="0x12"), "replaces 0x12, not none"),
        (altered(energy_wh=(7000,)), "energy for 1 slots, not 4"),
        (altered(phase=Phases.ANY), "on phase any"),
        (altered(name="van", phase=Phases.A), "on phase A, not ABC"),
        (altered(energy_wh=(3000, 0, 0, 4000)), "slot 3, which is outside its stay"),
        (altered(energy_wh=(7000, 0, 0, 0)), "7000 Wh in slot 0, outside its range"),
        (altered(energy_wh=(5000, 1999, 0, 0)), "1999 Wh in slot 1"),
        (altered(energy_wh=(5000, 5000, -3000, 0)), "-3000 Wh in slot 2"),
        (altered(energy_wh=(5000, 5000, 0, 0), cso_wh=4000), "more than the 9000 Wh"),
        (altered(served_wh=5000, cso_wh=2000), "served_wh 5000, not 6000"),
        (altered(forfeited_wh=(0, 0, 0, 5)), "forfeits 5 Wh"),
        (car_cut_to((3000, 0, 0, 0)), "car is 3000 Wh short, though phase A has room"),
        (
            altered(car_cut_to((3000, 0, 0, 0)), cut_for_limits_wh=0, cut_for_stay_wh=3000),
            "cut_for_stay_wh 3000, not 0",
        ),
    ],
)
def test_each_broken_rule_is_named(schedule, words):
    assert words in faults(schedule)


def test_the_cso_cannot_trade_at_a_price_that_the_bid_refuses():
    assert faults(GOOD, sells_at_micro=250_000) == ""
    assert "more than the 6000 Wh" in faults(GOOD, sells_at_micro=250_001)


def test_limits_hold_on_each_phase_and_the_site_both_ways():
    assert faults(GOOD, phase_import_w=3000, phase_export_w=1000, site_import_w=6000) == ""
    assert faults(GOOD, site_import_w=5999) == (
        "slot 0 is 1 Wh over the site import limit of 5.999 kW"
    )
    assert "over the phase C export limit" in faults(GOOD, phase_export_w=999)


def test_base_load_over_a_limit_is_no_fault_but_vehicles_may_not_add_to_it():
    within = altered(energy_wh=(2000, 2500, 2000, 0), cso_wh=500)
    assert faults(within, phase_import_w=2000) == ""
    assert "over the phase A import" in faults(altered(within, phase=Phases.A), phase_import_w=2000)


def test_a_cut_stands_only_where_no_phase_has_room():
    alone = {"bids": BIDS[:1], "phase_import_w": 3500}
    crowded = Schedule(1, {"car": car_cut_to((0, 0, 0, 0), Phases.A).assignments["car"]})
    assert "phase B has room" in faults(crowded, **alone)
    assert faults(crowded, **{**alone, "bids": [replace(BIDS[0], phases=Phases.A)]}) != ""
    full = Schedule(1, {"car": car_cut_to((500, 0, 0, 0), Phases.A).assignments["car"]})
    assert faults(full, **{**alone, "bids": [replace(BIDS[0], phases=Phases.A)]}) == ""


def test_a_fill_cannot_be_cut_to_make_room_for_the_csos_own_trade():
    bids = [replace(BIDS[0], departure=HOUR), replace(BIDS[0], id="friend", departure=HOUR)]
    clearing = Clearing(250_000, 5000, {"car": 5000, "friend": 0})
    assignments = {
        "car": Assignment(Phases.B, (2000, 0, 0, 0), 2000, cut_for_limits_wh=3000),
        "friend": Assignment(Phases.C, (3000, 0, 0, 0), 0, cso_wh=3000),
    }
    found = faults(Schedule(1, assignments), bids=bids, clearing=clearing, site_import_w=8000)
    assert "the CSO's trade with friend takes its room in slot 0" in found


REPLAN = replace(GOOD, from_slot=1, replaces=record_hash(GOOD))
LEFT = replace(REPLAN, stays={"car": Stay(0, HOUR)})


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        (replace(REPLAN, replaces=None), "replaces none"),
        (replace(REPLAN, from_slot=5), "outside slots 0 to 4"),
        (replace(REPLAN, stays={"car": Stay(0, 4 * HOUR)}), "does not lie within"),
        (altered(REPLAN, energy_wh=(2000, 5000, 0, 0)), "slot 0, which is past and had 3000"),
        (altered(REPLAN, phase=Phases.C), "on phase C, not B"),
        (altered(REPLAN, energy_wh=(3000, 3000, 0, 0), cso_wh=0), "4000 Wh still fit"),
        (altered(REPLAN, energy_wh=(3000, 5000, 0, 0), cso_wh=2000), "more than the 4000 Wh"),
        (LEFT, "slot 1, which is outside its stay"),
        (altered(LEFT, energy_wh=(3000, 0, 0, 0), served_wh=3000), "served_wh 3000, not 6000"),
        (altered(LEFT, energy_wh=(3000, 0, 0, 0), forfeited_wh=(0, 0, 4000, 0)), "pro rata"),
    ],
)
def test_each_broken_rule_of_a_replan_is_named(schedule, words):
    assert words in faults(schedule, GOOD)


def test_good_replans_pass():
    assert faults(altered(REPLAN, energy_wh=(3000, 2000, 2000, 0)), GOOD) == ""
    left = altered(LEFT, energy_wh=(3000, 0, 0, 0), forfeited_wh=(0, 4000, 0, 0))
    assert faults(left, GOOD) == ""


def test_a_part_slot_is_allowed_only_where_no_whole_number_of_slots_fits():
    power = PowerRange(low_wh=900, high_wh=1000)
    assert power.allows([1000, 1000, 300])
    assert not power.allows([1000, 700, 600])
    assert not power.allows([1000, 1000, 800])  # three slots of 933 Wh would do


@given(st.integers(1, 9), st.integers(0, 9), st.integers(0, 60), st.lists(st.integers(0, 20)))
def test_spreading_keeps_the_range_and_the_room_and_fills_a_free_window(low, more, total, rooms):
    power = PowerRange(low, low + more)
    energy_wh = power.spread(total, rooms)
    assert power.allows(energy_wh)
    assert sum(energy_wh) <= total
    assert all(wh <= room for wh, room in zip(energy_wh, rooms, strict=True))
    assert sum(power.spread(total, [power.high_wh] * 60)) == total


numbers = st.integers(-5, 7000) | st.integers(-(10**30), 10**30)
slot_values = st.tuples(*[numbers] * 4) | st.lists(numbers, max_size=5).map(tuple)
wild = st.builds(
    Assignment, st.sampled_from(Phases), slot_values, *[numbers] * 4, st.just(()) | slot_values
)


@given(wild, st.integers(-1, 5), st.builds(Stay, numbers, numbers))
def test_a_wild_record_is_refused_without_a_crash(assignment, from_slot, stay):
    first = replace(GOOD, assignments={**GOOD.assignments, "car": assignment})
    assert faults(first, site_import_w=9000)
    later = replace(first, from_slot=from_slot, replaces=record_hash(GOOD), stays={"car": stay})
    assert faults(later, GOOD, site_import_w=9000)
    after_wild = replace(GOOD, from_slot=from_slot, replaces=record_hash(first))
    assert faults(after_wild, first, site_import_w=9000)
