from dataclasses import replace
from random import Random

import pytest

from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import TableTerms, plan_round, replan
from phaseledger.settlement import Bid, Clearing, InputError, Side, Site, SiteLimits, Slots
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.terms import CsoPrices, Weights
from tests.optimisation.match.cases import START, awkward_round

QUICK = Effort(work=150)


def hours(first, stop):
    return Stay(START + 3600 * first, START + 3600 * stop)


def small_round(prices, *energies_wh, **limits):
    """A buyer, and perhaps a seller, present throughout and filled whole."""
    slots = Slots(START, 3600, len(prices))
    site = Site(slots, ((0, 0, 0),) * len(prices), prices, prices, SiteLimits(**limits))
    bids = [
        Bid(f"{side}er", side, wh, 0, START, slots.end, 5000, 1000)
        for side, wh in zip(Side, energies_wh, strict=False)
    ]
    clearing = Clearing(0, 0, {bid.id: bid.energy_wh for bid in bids})
    case = (TableTerms(site, Weights(50_000, 0), CsoPrices(0, 0)), bids, clearing)
    return case, plan_round(*case).schedule


def test_a_late_vehicle_gets_its_energy_later():
    case, first = small_round((100_000, 110_000, 300_000, 400_000), 8000)
    assert first.assignments["buyer"].energy_wh == (5000, 3000, 0, 0)
    second = replan(*case, first, 2, {"buyer": hours(2, 4)}).schedule
    assert second.assignments["buyer"].energy_wh == (0, 0, 5000, 3000)
    assert second.assignments["buyer"].forfeited_wh == ()
    assert (second.replaces, second.from_slot) == (record_hash(first), 2)


def test_a_driver_who_leaves_early_keeps_the_trade_and_forfeits_the_energy():
    case, first = small_round((400_000, 300_000, 110_000, 100_000), 8000)
    after = replan(*case, first, 1, {"buyer": hours(0, 2)}).schedule.assignments["buyer"]
    assert after.energy_wh == (0, 5000, 0, 0)
    assert (after.served_wh, after.cut_wh) == (8000, 0)
    assert after.position_wh == (0, 5000, 1125, 1875)


def test_a_buyer_whose_seller_leaves_under_a_limit_is_cut_and_not_charged():
    case, first = small_round((100_000, 100_000), 10_000, 8000, site_import_w=1000)
    after = replan(*case, first, 1, {"seller": hours(0, 1)}).schedule.assignments
    assert (after["buyer"].served_wh, after["buyer"].cut_for_limits_wh) == (6000, 4000)
    assert (after["seller"].served_wh, after["seller"].forfeited_wh) == (8000, (0, 4000))


def test_a_stay_cannot_grow_and_time_cannot_run_backwards():
    case, first = small_round((100_000,) * 4, 8000)
    second = replan(*case, first, 2, {"buyer": hours(-5, 9)}).schedule
    assert second.stays == {}
    with pytest.raises(InputError, match="from 2 to 4"):
        replan(*case, second, 1, {})
    with pytest.raises(InputError, match="stranger has no bid"):
        replan(*case, second, 2, {"stranger": hours(0, 1)})


@pytest.mark.parametrize("seed", range(12))
def test_a_chain_of_replans_keeps_the_past_the_phases_and_the_accounts(seed):
    random = Random(seed)
    terms, bids, clearing = case = awkward_round(seed, 14, 10, limited=seed % 2)
    previous, slots = plan_round(*case, effort=QUICK).schedule, terms.site.slots
    for from_slot in (random.randint(0, 4), random.randint(5, 10)):
        late, early = random.sample(bids, 2)
        stays = {
            late.id: Stay(late.arrival + 2 * slots.seconds, late.departure),
            early.id: Stay(early.arrival, slots.start_of(from_slot)),
        }
        schedule = replan(*case, previous, from_slot, stays, effort=QUICK).schedule
        assert check_schedule(*case, schedule, previous) == []
        for bid in bids:
            was, now = previous.assignments[bid.id], schedule.assignments[bid.id]
            assert sum(now.position_wh) == now.served_wh + now.cso_wh
            assert now.served_wh + now.cut_wh == clearing.fills_wh[bid.id]
            if bid.id not in stays:
                assert now.energy_wh[:from_slot] == was.energy_wh[:from_slot]
                assert now.phase == was.phase or bid.arrival >= slots.start_of(from_slot)
            if not seed % 2:
                assert replace(now, phase=was.phase, energy_wh=(), forfeited_wh=()) == replace(
                    was, energy_wh=(), forfeited_wh=()
                )
        previous = schedule
