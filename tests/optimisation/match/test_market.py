from dataclasses import replace
from random import Random

import numpy as np
import pytest

from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.market import plan_market, replan_market
from phaseledger.settlement import Bid, Phases, Side, Site, SiteLimits, Slots, clear_auction
from phaseledger.settlement.rulebook2.schedules import check_schedule
from phaseledger.settlement.rulebook2.terms import Rating, SecondStage, Terms2
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.terms import Metric, Parties, Weights
from tests.optimisation.match.cases import SHARES, START, awkward_round

QUICK, HOUR = Effort(work=150), 3600
NO_LIMITS = SiteLimits()


def terms_on(site, weights=None, **changes):
    parties = Parties(*("0x" + digit * 40 for digit in "abc"))
    return Terms2(
        1, site, "UTC", 0, 1, 2, weights or Weights(), Metric.NET, parties, 6, True, **changes
    )


def street(imports=(0.3,) * 6, limits=NO_LIMITS, **changes):
    count, prices = len(imports), tuple(round(price * 1e6) for price in imports)
    site = Site(
        Slots(START, HOUR, count), ((9000, 5000, 1000),) * count, prices, (100_000,) * count, limits
    )
    return terms_on(site, **changes)


def bid(name, side, kwh, price, hours=(0, 6), anyhow=False, phases=Phases.A):
    side, (first, last) = Side(side), (START + hour * HOUR for hour in hours)
    fallback = side.any_price_micro if anyhow else None
    return Bid(
        name, side, kwh * 1000, round(price * 1e6), first, last, 7000, 1380, phases, fallback
    )


def planned(terms, *bids):
    match = plan_market(terms, bids, clear_auction(bids), effort=Effort(work=600))
    return {name: np.array(each.energy_wh) for name, each in match.schedule.assignments.items()}


def test_a_buyer_at_the_tariff_is_served_whatever_it_does_to_the_imbalance():
    assert planned(street(), bid("ann", "buy", 20, 0.3))["ann"].sum() == 20_000


def test_the_papers_cso_may_decline_it():
    terms = street(second_stage=SecondStage(may_decline=True))
    assert planned(terms, bid("ann", "buy", 20, 0.3))["ann"].sum() == 0


def test_a_limit_without_a_fallback_refuses_dearer_slots():
    terms = street([0.3, 0.2, 0.3, 0.3, 0.2, 0.3])
    assert planned(terms, bid("ann", "buy", 20, 0.25))["ann"].tolist() == [0, 7000, 0, 0, 7000, 0]


def test_two_who_refuse_the_posted_prices_meet_in_the_same_slots():
    plan = planned(
        street(),
        bid("ann", "buy", 10, 0.25, (0, 4)),
        bid("bob", "sell", 10, 0.15, (2, 6), phases=Phases.C),
    )
    assert plan["ann"].tolist() == plan["bob"].tolist()
    assert plan["ann"][2:4].sum() == 10_000


def test_a_buyer_moves_to_where_the_seller_is():
    plan = planned(
        street(), bid("ann", "buy", 10, 0.25, anyhow=True), bid("bob", "sell", 10, 0.15, (4, 6))
    )
    assert plan["ann"][4:].sum() == plan["bob"].sum() == 10_000


def test_a_fill_is_served_beside_a_buyer_who_takes_any_price():
    buyers = bid("ann", "buy", 10, 0.25), bid("cat", "buy", 14, 0.05, anyhow=True)
    plan = planned(street(), *buyers, bid("bob", "sell", 10, 0.15))
    assert [plan[name].sum() for name in ("ann", "bob", "cat")] == [10_000, 10_000, 14_000]


def test_a_seller_with_nobody_to_take_its_energy_stays_idle_unless_it_takes_the_csos_price():
    sellers = bid("bob", "sell", 10, 0.15, (3, 6)), bid("dan", "sell", 10, 0.05, (3, 6))
    plan = planned(street(), bid("ann", "buy", 20, 0.3, (0, 3)), *sellers)
    assert (plan["bob"].sum(), plan["dan"].sum()) == (0, 10_000)


def test_the_fuse_does_not_count_on_a_seller():
    terms = street(limits=SiteLimits(phase_import_w=12_000))
    plan = planned(terms, bid("ann", "buy", 30, 0.3), bid("bob", "sell", 30, 0.1))
    assert plan["ann"].tolist() == [3000] * 6


def test_a_shortage_is_shared_in_proportion_and_named():
    terms = street(limits=SiteLimits(phase_import_w=19_000))
    bids = [bid(f"ev{n}", "buy", kwh, 0.3) for n, kwh in enumerate((10, 20, 30, 40))]
    bids.append(bid("other", "buy", 40, 0.3, phases=Phases.B))
    match = plan_market(terms, bids, clear_auction(bids), effort=Effort(work=600))
    parts = [sum(match.schedule.assignments[b.id].energy_wh) / b.energy_wh for b in bids]
    assert parts == pytest.approx([0.6] * 4 + [1], abs=0.02)
    assert sum(each.short_wh for each in match.obstacles) == match.least_short_wh == 40_000


def test_an_order_is_held_to_its_meters_rating():
    terms = street(rating=Rating(3000, 0))
    plan = planned(terms, bid("ann", "buy", 40, 0.3), bid("bob", "sell", 10, 0.05))
    assert (plan["ann"].tolist(), plan["bob"].sum()) == ([3000] * 6, 0)


@pytest.mark.parametrize(
    ("energy_wh", "fault"),
    [((0, 7000, 0, 0, 0, 0), "is 7000 Wh short"), ((2000, 7000, 0, 0, 7000, 0), "that it refuses")],
)
def test_an_auditor_finds_a_buyer_who_is_withheld_or_overcharged(energy_wh, fault):
    terms = street([0.3, 0.2, 0.3, 0.3, 0.2, 0.3])
    bids = [bid("ann", "buy", 20, 0.25), bid("bob", "sell", 20, 0.15, (5, 6))]
    bids[1] = replace(bids[1], max_power_w=1, min_power_w=0, price_micro=250_000, energy_wh=1)
    clearing = clear_auction(bids)
    schedule = plan_market(terms, bids, clearing, effort=QUICK).schedule
    ann = replace(
        schedule.assignments["ann"], energy_wh=energy_wh, served_wh=0, cso_wh=sum(energy_wh)
    )
    bob = replace(schedule.assignments["bob"], energy_wh=(0,) * 6, served_wh=0, cut_for_stay_wh=1)
    forged = replace(schedule, assignments={"ann": ann, "bob": bob})
    assert any(fault in each for each in check_schedule(terms, bids, clearing, forged))


@pytest.mark.parametrize("seed", range(20))
def test_awkward_rounds_and_their_replans_keep_the_order_of_the_rules(seed):
    table, bids, clearing = awkward_round(seed, vehicles=7, limited=seed % 2 == 1)
    stage = SecondStage(140_000, 200_000) if seed % 5 == 0 else SecondStage()
    terms, site = terms_on(table.site, table.weights, second_stage=stage), table.site
    match = plan_market(terms, bids, clearing, effort=QUICK)
    assert match.lower_bound <= match.objective + 1e-9
    plans, base = match.schedule.assignments, np.array(site.base_load_w) * site.slots.hours
    buyers = [each for each in bids if each.side is Side.BUY]
    drawn = sum(
        (np.outer(plans[b.id].energy_wh, SHARES[plans[b.id].phase]) for b in buyers), 0 * base
    )
    if (limit_w := site.limits.phase_import_w) is not None:
        assert (base + drawn <= np.maximum(base, limit_w * site.slots.hours) + 1e-6).all()
    for each in buyers if site.limits == NO_LIMITS else ():
        stay = site.slots.within(each.arrival, each.departure)
        cheap = sum(each.accepts(site.import_price_micro[slot]) for slot in stay)
        due_wh = min(each.energy_wh, cheap * site.slots.energy_wh(each.max_power_w))
        assert sum(plans[each.id].energy_wh) >= due_wh

    random, slot = Random(seed), 1 + seed % 5
    gone = {b.id: Stay(b.arrival, site.slots.start_of(slot + 1)) for b in random.sample(bids, 2)}
    later = replan_market(terms, bids, clearing, match.schedule, slot, gone, effort=QUICK).schedule
    assert check_schedule(terms, bids, clearing, later, match.schedule) == []
    for name, plan in later.assignments.items():
        assert plan.energy_wh[:slot] == plans[name].energy_wh[:slot]
        assert name not in gone or not any(plan.energy_wh[slot + 1 :])
