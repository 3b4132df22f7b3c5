import numpy as np
import pytest

from phaseledger.node.simulation.delivery import Behaviour, Vehicle, choose_behaviours, deliver
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.checks import Verdict, check_reading
from phaseledger.settlement.rulebook1.meter_bills import bill_meter
from phaseledger.settlement.slots import Slots
from tests.settlement.metering.rounds import DOMAIN, START, terms_of

ACTORS = [throwaway_actor(1, f"vehicle {n}") for n in range(20)]
FLEET = [
    Vehicle(actor, list(Side)[n % 3 == 0], ("A", "B", "C", "ABC")[n % 4], (0, 1751, 900 + n, 0))
    for n, actor in enumerate(ACTORS)
]


def terms(number=1, base_load_w=(9000, 4000, 2000)):
    slots = Slots(START + 3600 * number, 900, 4)
    return terms_of(number, slots=slots, base_load_w=base_load_w, simulated=True)


def bill(vehicle, delivery):
    scheduled_wh = [vehicle.side.sign * wh for wh in vehicle.energy_wh]
    return bill_meter(terms(), scheduled_wh, delivery.readings[vehicle.actor.address])


def test_two_rounds_of_readings_are_usable_and_the_same_for_a_seed():
    first = deliver(DOMAIN, terms(1), FLEET, {}, {}, 7).readings
    second = deliver(DOMAIN, terms(2), FLEET, {}, first, 7).readings
    for actor in ACTORS:
        before, reading = first[actor.address], second[actor.address]
        assert check_reading(before, DOMAIN, terms(1), actor.meter.key) == Verdict(())
        assert check_reading(reading, DOMAIN, terms(2), actor.meter.key, [before]) == Verdict(())
        assert reading.simulated
    assert deliver(DOMAIN, terms(1), FLEET, {}, {}, 7).readings == first
    assert len({reading.salt for reading in [*first.values(), *second.values()]}) == 40


def test_only_vehicles_that_leave_early_or_draw_less_deviate():
    behaviours = choose_behaviours(FLEET, 3, leave_early=0.1, draw_less=0.25)
    assert sorted(b.leaves_at is not None for b in behaviours.values()) == [False] * 5 + [True] * 2
    delivery = deliver(DOMAIN, terms(), FLEET, behaviours, {}, 3)
    for vehicle in FLEET:
        deviates = vehicle.actor.address in behaviours
        assert np.sign(bill(vehicle, delivery).deviation) == -vehicle.side.sign * deviates


def test_behaviour_depends_on_the_seed_and_not_on_the_order():
    chosen = choose_behaviours(FLEET, 3, 0.2, 0.2)
    assert chosen == choose_behaviours(FLEET[::-1], 3, 0.2, 0.2)
    assert chosen != choose_behaviours(FLEET, 4, 0.2, 0.2)
    assert Behaviour(leaves_at=2, percent=50).delivered_wh([10, 7, 8]) == [5, 3, 0]
    with pytest.raises(InputError, match="not possible"):
        choose_behaviours(FLEET, 3, 0.7, 0.4)


def test_charging_on_the_heavy_phase_pays_for_unbalance_and_on_the_light_one_earns():
    vehicles = [
        Vehicle(actor, Side.BUY, phase, (500,) * 4)
        for actor, phase in zip(ACTORS, ("A", "C", "ABC"), strict=False)
    ]
    delivery = deliver(DOMAIN, terms(base_load_w=(20_000, 10_000, 0)), vehicles, {}, {}, 1)
    heavy, light, balanced = (bill(vehicle, delivery).unbalance for vehicle in vehicles)
    assert light < 0 < heavy
    assert abs(balanced) < heavy / 20


def test_the_site_carries_the_building_the_vehicles_and_their_cables_losses():
    delivery = deliver(DOMAIN, terms(), FLEET, {}, {}, 1)
    vehicles_w = sum(np.array(bill(vehicle, delivery).net_mwh) for vehicle in FLEET) * 4 / 1000
    branches_w = delivery.power_w.sum(axis=1) - vehicles_w - 15_000
    assert ((branches_w > 0) & (branches_w < delivery.loss_w)).all()
    assert delivery.active_a * delivery.voltage_v == pytest.approx(delivery.power_w)
    power_factor = delivery.active_a[0].sum() / np.hypot(
        delivery.active_a[0].sum(), delivery.reactive_a[0].sum()
    )
    assert power_factor == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("size_w", [0, 5_000, 150_000, 5_000_000])
@pytest.mark.parametrize("shares", [(1, 0, 0), (1, -1, -1), (-1, 1, 1), (1, 1, 1)])
def test_any_site_converges_within_a_tenth_of_the_rated_voltage(size_w, shares):
    vehicle = Vehicle(ACTORS[0], Side.BUY, "A", (size_w // 4, 0, size_w // 8, 0))
    site = terms(base_load_w=tuple(size_w * share for share in shares))
    delivery = deliver(DOMAIN, site, [vehicle], {}, {}, 1)
    assert np.abs(delivery.voltage_v / 230 - 1).max() < 0.1
    assert bill(vehicle, delivery).deviation == 0


def test_a_round_without_vehicles_has_the_building_alone():
    delivery = deliver(DOMAIN, terms(), [], choose_behaviours([], 1, 0.1, 0.1), {}, 1)
    assert (delivery.readings, delivery.power_w.shape) == ({}, (4, 3))
