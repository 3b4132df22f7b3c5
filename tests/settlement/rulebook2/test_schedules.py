"""What a schedule owes and may hold. Ann buys 20 kWh, Bob sells 6, and they clear at 0.25."""

from dataclasses import replace

import pytest

from phaseledger.settlement.bids import Phases
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.round import schedule_faults
from phaseledger.settlement.rulebook2.schedules import (
    assign,
    needs_of,
    scheduled_remainders,
    second_stage_exposure,
    worst_second_stage_loss_micro,
)
from phaseledger.settlement.rulebook2.terms import Rating, SecondStage
from phaseledger.settlement.scheduling.schedule import Assignment, Schedule, Stay
from phaseledger.settlement.site import SiteLimits
from phaseledger.settlement.statements import Item, Line
from tests.settlement.rulebook2.test_bays import GARAGE
from tests.settlement.rulebook2.world import ADDRESS, HOUR, START, World, order

ANN, BOB = ADDRESS["ann"], ADDRESS["bob"]
PRICES = {"imports": [0.2, 0.25, 0.3, 0.5], "exports": [0.1, 0.1, 0.1, 0.4]}
ANNS = Assignment(Phases.A, (7000, 7000, 6000, 0), 6000, 14_000)
BOBS = Assignment(Phases.A, (0, 0, 6000, 0), 6000)
PLAN, IDLE = Schedule(1, {ANN: ANNS, BOB: BOBS}), Assignment(Phases.A, (0,) * 4, 0)


def opened(ann=None, bob_kwh=6, bob_price=0.15, world=None, **terms):
    world = world or World()
    orders = (
        order("ann", "buy", 20, 0.25, **{"max_power_w": 7000} | (ann or {})),
        order("bob", "sell", bob_kwh, bob_price, max_power_w=7000),
    )
    return world.public(world.open(*orders, scheduled=False, **PRICES | terms))


def needs(public, schedule=PLAN, previous=None):
    bids = [*public.bids.values()]
    found = needs_of(public.terms, bids, public.clearing, schedule, previous, public.owners)
    return {need.requirement.bid.id: need for need in found}


def figures(need):
    own = need.requirement
    return own.closed, need.local_slots, own.fill_wh, own.due_wh, own.most_wh


def replan(from_slot, **changes):
    return replace(PLAN, from_slot=from_slot, replaces=record_hash(PLAN), **changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ({2, 3}, {2}, 6000, 14_000, 20_000)),
        ({"fee_micro": 1}, ({1, 2, 3}, {1, 2}, 6000, 7000, 20_000)),
        ({"ann": {"max_power_w": 2000}}, ({2, 3}, {2}, 6000, 4000, 6000)),
        ({"rating": Rating(3000, 0)}, ({2, 3}, {2}, 6000, 6000, 9000)),
        ({"ratings": {ANN: Rating(0, 9000)}}, (set(), set(), 6000, 0, 0)),
        ({"ann": {"fallback_price_micro": 500_000}}, (set(), set(), 6000, 20_000, 20_000)),
        ({"ann": {"fallback_price_micro": 0}}, ({0, 1, 2, 3}, {0, 1, 2}, 6000, 0, 20_000)),
        (
            {"ann": {"fallback_price_micro": 400_000}},
            ({3}, {3}, 6000, 20_000, 20_000),
        ),
        ({"exports": [0.1, 0.1, 0.1, 0.25]}, ({2, 3}, {2, 3}, 6000, 14_000, 20_000)),
        ({"exports": [0.1, 0.1, 0.1, 0.250001]}, ({2, 3}, {2}, 6000, 14_000, 20_000)),
        ({"bob_price": 0.26}, ({2, 3}, set(), 0, 14_000, 14_000)),
        ({"second_stage": SecondStage(may_decline=True)}, ({2, 3}, {2}, 6000, 6000, 20_000)),
        (
            {"second_stage": SecondStage(may_decline=True), "bob_kwh": 18},
            ({2, 3}, {2}, 18_000, 14_000, 20_000),
        ),
        (
            {"second_stage": SecondStage(may_decline=True), "bob_price": 0.26},
            ({2, 3}, set(), 0, 0, 14_000),
        ),
        (
            {"second_stage": SecondStage(sells_at_micro=250_000), "bob_kwh": 18},
            ({3}, set(), 18_000, 18_000, 20_000),
        ),
        ({"garage": GARAGE}, ({2, 3}, {2}, 0, 0, 20_000)),
    ],
)
def test_what_a_buyer_is_due(changes, expected):
    assert figures(needs(opened(**changes))[ANN]) == expected


def test_a_seller_is_due_nothing():
    assert figures(needs(opened())[BOB]) == ({0, 1, 2}, {0, 1, 2}, 6000, 0, 6000)
    at_its_ask = opened(imports=[0.149999, 0.15, 0.3, 0.3], exports=0.1)
    assert needs(at_its_ask)[BOB].local_slots == {1, 2, 3}


@pytest.mark.parametrize(
    ("from_slot", "hours", "window", "past_wh", "due_wh", "most_wh", "keeps_phase"),
    [
        (1, (0, 4), range(1, 4), (7000, 0, 0, 0), 7000, 13_000, True),
        (2, (0, 4), range(2, 4), (7000, 7000, 0, 0), 0, 6000, True),
        (1, (1, 2), range(1, 2), (0, 0, 0, 0), 7000, 7000, False),
        (2, (1, 4), range(2, 4), (0, 7000, 0, 0), 0, 7000, True),
        (3, (0, 1), range(3, 3), (7000, 0, 0, 0), 0, 0, True),
        (1, (2, 2), range(1, 1), (0, 0, 0, 0), 0, 0, False),
    ],
)
def test_a_replan_keeps_the_past_and_the_phase_of_a_car_that_is_there(
    from_slot, hours, window, past_wh, due_wh, most_wh, keeps_phase
):
    stays = {ANN: Stay(*(START + hour * HOUR for hour in hours))}
    own = needs(opened(), replan(from_slot, stays=stays), PLAN)[ANN].requirement
    assert (own.window.start, own.window.stop) == (window.start, window.stop)
    assert (own.past_wh, own.floor_wh, own.due_wh, own.most_wh) == (past_wh, 0, due_wh, most_wh)
    assert (own.phases == (Phases.A,)) is keeps_phase


def test_a_fill_that_was_partly_charged_is_due_the_rest():
    public = opened(bob_kwh=10, second_stage=SecondStage(may_decline=True))
    assert needs(public, replan(1), PLAN)[ANN].requirement.due_wh == 3000


@pytest.mark.parametrize(
    ("anns_wh", "bobs_wh", "billed", "refused"),
    [
        ((7000, 7000, 6000, 0), (0, 0, 6000, 0), [(6000, 14_000, 0, 0), (6000, 0, 0, 0)], []),
        ((1000, 0, 0, 0), (0, 0, 0, 2000), [(0, 1000, 0, 5000), (0, 2000, 4000, 0)], []),
        (
            (7000, 7000, 6000, 0),
            (0, 0, 5999, 0),
            [(5999, 14_001, 0, 0), (5999, 0, 1, 0)],
            [(ANN, 2, 1)],
        ),
        (
            (7000, 0, 0, 10),
            (0, 20, 0, 10),
            [(10, 7000, 0, 0), (10, 20, 5970, 0)],
            [(ANN, 3, 10), (BOB, 1, 20)],
        ),
    ],
)
def test_planned_energy_is_local_or_the_csos(anns_wh, bobs_wh, billed, refused):
    public = opened()
    both = needs(public)
    placements = [
        both[name].requirement.placement_in(replace(IDLE, energy_wh=wh))
        for name, wh in ((ANN, anns_wh), (BOB, bobs_wh))
    ]
    found, dear = assign([both[ANN], both[BOB]], placements, public.clearing)
    assert [
        (each.served_wh, each.cso_wh, each.cut_for_stay_wh, each.cut_for_limits_wh)
        for each in found.values()
    ] == billed
    assert [((ANN, BOB)[index], slot, wh) for index, slot, wh in dear] == refused
    assert assign([], [], public.clearing) == ({}, [])


def test_a_cut_is_the_limits_fault_only_as_far_as_it_was_due():
    public = opened({"max_power_w": 2000})
    need = needs(public)[ANN]
    placed = need.requirement.placement_in(replace(IDLE, energy_wh=(1500, 0, 0, 0)))
    own = assign([need], [placed], public.clearing)[0][ANN]
    assert (own.cut_for_stay_wh, own.cut_for_limits_wh) == (2000, 2500)


@pytest.mark.parametrize(
    ("assignments", "limits", "faults"),
    [
        ({}, {}, []),
        ({}, {"phase_import_w": 7000, "phase_export_w": 6000}, []),
        # Each side must fit alone, though the two cancel.
        ({}, {"phase_export_w": 5999}, ["slot 2 is 1 Wh over"]),
        ({}, {"phase_import_w": 6999}, ["slot 0 is 1 Wh over", "slot 1 is 1 Wh over"]),
        ({"0x1": IDLE}, {}, ["0x1 is in the schedule and has no bid"]),
        ({ANN: replace(ANNS, energy_wh=(7001, 0, 0, 0))}, {}, ["outside its range"]),
        ({ANN: replace(ANNS, served_wh=6001)}, {}, ["has served_wh 6001, not 6000"]),
        (
            {
                ANN: replace(ANNS, served_wh=0, cso_wh=20_000),
                BOB: replace(IDLE, cut_for_stay_wh=6000),
            },
            {},
            ["has 6000 Wh in slot 2 at a price that it refuses"],
        ),
        (
            {
                ANN: Assignment(Phases.A, (7000, 0, 0, 0), 0, 7000),
                BOB: replace(IDLE, cut_for_stay_wh=6000),
            },
            {},
            [f"{ANN} is 7000 Wh short"],
        ),
    ],
)
def test_what_makes_a_schedule_invalid(assignments, limits, faults):
    public = opened()
    site = replace(public.terms.site, limits=SiteLimits(**limits))
    public = replace(public, terms=replace(public.terms, site=site))
    found = schedule_faults(public, replace(PLAN, assignments=PLAN.assignments | assignments), None)
    assert len(found) == len(faults), found
    assert all(words in fault for words, fault in zip(faults, found, strict=True)), found


def test_a_replan_cannot_change_the_past():
    changed = {ANN: replace(ANNS, energy_wh=(6999, 7000, 6000, 0)), BOB: BOBS}
    assert schedule_faults(opened(), replan(2), PLAN) == []
    [fault] = schedule_faults(opened(), replan(2, assignments=changed), PLAN)
    assert "is past and had 7000 Wh" in fault


LATER = {
    ANN: replace(ANNS, energy_wh=(1000, 0, 7000, 500)),
    BOB: replace(IDLE, energy_wh=(0, 3, 0, 0)),
}


@pytest.mark.parametrize(
    ("stage", "plans", "exposure", "worst"),
    [
        (SecondStage(), 2, 0, 0),
        # 7 kWh at 0.05 under the tariff, and 7 at 0.10; the replan adds 7 at 0.15 and 0.5 at 0.10.
        (SecondStage(sells_at_micro=150_000), 1, 1_050_000, 150_000),
        (SecondStage(sells_at_micro=150_000), 2, 2_150_000, 150_000),
        (SecondStage(buys_at_micro=220_000), 2, 360, 120_000),
        # 7 kWh at 0.02 under the tariff, 0.5 at 0.10, and 3 Wh sold at 0.12 over it.
        (SecondStage(margin_micro=30_000), 2, 190_360, 200_000),
    ],
)
def test_the_most_that_a_second_stage_can_cost(stage, plans, exposure, worst):
    public, schedules = opened(second_stage=stage), [PLAN, Schedule(1, LATER)][:plans]
    given = public.terms, [*public.bids.values()], public.clearing, schedules
    assert second_stage_exposure(*given) == exposure
    assert worst_second_stage_loss_micro(public.terms) == worst
    assert bool(scheduled_remainders(*given)) is stage.has_prices


@pytest.mark.parametrize(
    ("anns_wh", "bobs_wh", "anns_line", "bobs_line"),
    [
        # Her order has 14 kWh left after 6 of local energy, and a replan scheduled more.
        ([7000, 7000, 13_000, 0], [0, 0, -6000, 0], (-2_100_000, 14_000), None),
        ([6000, 7000, 7000, 500], [-6000, 0, 0, 0], (-2_100_000, 14_000), None),
        ([1, 0, 0, 0], [0, -9, 0, 0], (-150, 1), (660, -3)),
        ([-1000, 0, 0, 0], [0, 9, 0, 0], None, None),
    ],
)
def test_a_second_stage_price_is_for_no_more_than_the_order(anns_wh, bobs_wh, anns_line, bobs_line):
    world = World()
    public = opened(world=world, second_stage=SecondStage(220_000, 150_000))
    world.rounds[1].public = replace(public, schedules=[PLAN, Schedule(1, LATER)])
    readings = world.reading(1, "ann", anns_wh), world.reading(1, "bob", bobs_wh)
    statements = world.settle(1, readings)
    for name, line, price in (("ann", anns_line, 150_000), ("bob", bobs_line, 220_000)):
        traded = [each for each in statements[name].lines if each.item is Item.CSO_TRADE]
        assert traded == ([Line(Item.CSO_TRADE, *line, price)] if line else [])
