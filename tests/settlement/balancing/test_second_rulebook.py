"""Balancing under rulebook 2: limits that need no foresight, and what a power flow found."""

from dataclasses import replace
from fractions import Fraction

import pytest

from phaseledger.settlement.balancing.benefits import benefits_of
from phaseledger.settlement.balancing.checks import check_balancing, form_faults
from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import NO_CURRENT
from phaseledger.settlement.balancing.customers import Battery
from phaseledger.settlement.balancing.delivery import measured_baselines
from phaseledger.settlement.balancing.effects import Effect, benefits_found, earning
from phaseledger.settlement.balancing.limits import RunningLimits, running_faults
from phaseledger.settlement.balancing.records import FeederDispatch
from phaseledger.settlement.balancing.terms import BalancingTerms
from tests.settlement.balancing.cases import case_of, customer, ma
from tests.settlement.balancing.test_limits import IDLE, LOAD, NETWORK
from tests.settlement.rulebook2.test_services import EVE, OWN, story_of
from tests.settlement.rulebook2.world import ACTORS, DOMAIN


def test_a_peak_is_near_the_days_highest_so_far_and_only_then_do_near_customers_help():
    heaviest, near = [74.999, 75, 100, 89.999, 70, 75, 100, 90], customer("x", position=0)
    case = case_of([ma(0, a, 0) for a in heaviest], {}, seconds=21_600, rating_ma=100_000)
    limits = RunningLimits(case.terms, case.period, [near])
    assert not limits.at_peak
    found = [bool(limits.begin(n, each, {"x": LOAD})) for n, each in enumerate(case.network)]
    assert [n for n, helps in enumerate(found) if helps] == [1, 2, 5, 6, 7]


@pytest.mark.parametrize(
    ("own_a", "first_a", "edge_a", "beyond_a"),
    [
        # 10 A for an hour is 2,400 Wh. 4,800 lie above the reserve, and 2,400 under the capacity.
        ((0, 0), -12, -8, -8.001),
        ((-10, 0), -2, -8, -8.001),
        ((0, -5), -12, -3, -3.001),
        ((4, 4), 0, 2, 2.001),
    ],
)
def test_a_battery_is_held_to_the_energy_that_it_has_now(own_a, first_a, edge_a, beyond_a):
    battery = Battery(8400, 6000, reserve_wh=1200, efficiency_ppm=10**6, consent=True)
    owner = customer("x", "battery", dedication=1, battery=battery)
    network = ma(-100, -200, -150) if own_a[0] > 0 else NETWORK
    case = case_of([network] * 2, {owner: [ma(0, a, 0) for a in own_a]})
    assert not list(running_faults(case, {"x": (ma(0, first_a, 0), ma(0, edge_a, 0))}))
    [found] = running_faults(case, {"x": (ma(0, first_a, 0), ma(0, beyond_a, 0))})
    assert "01:00:00Z, x has its total current changed" in found


@pytest.mark.parametrize(("shedding", "bounds_ma"), [(True, (-30_000, 30_000)), (False, (0, 0))])
def test_without_shedding_the_total_current_stays(shedding, bounds_ma):
    case = case_of([NETWORK], {customer("x", dedication=1): [LOAD]}, shedding=shedding)
    limits = RunningLimits(case.terms, case.period, case.customers)
    envelope = limits.begin(0, NETWORK, {"x": LOAD})["x"]
    assert (envelope.least_net_ma, envelope.most_net_ma) == bounds_ma


HEAVY, EVEN = ma(700, 400, 400), ma(500, 500, 500)
SHIFT = ma(-200, 100, 100)


def effect(after_w, unshed_w=None, harm_ppm=0, unshed=HEAVY):
    """The feeder lost 5 kW before."""
    unshed_w = after_w if unshed_w is None else unshed_w
    return Effect(5_000_000, 1000 * after_w, 1000 * unshed_w, HEAVY, unshed, harm_ppm)


@pytest.mark.parametrize(
    ("found", "saved_w", "earns"),
    [
        (effect(3000, 4000), 1000, True),
        (effect(4000, 3000), 1000, True),
        (effect(4000, harm_ppm=10), 1000, True),
        (effect(4000, harm_ppm=11), 0, False),
        (effect(6000, harm_ppm=11), -1000, False),
    ],
)
def test_neither_shedding_nor_harm_saves_anything(found, saved_w, earns):
    assert found.saved_mw == 1000 * saved_w
    assert earning({"x": (SHIFT, SHIFT)}, [found, None]) == {
        "x": (SHIFT if earns else NO_CURRENT, NO_CURRENT)
    }


def benefits(*effects):
    case = case_of([HEAVY] * len(effects), {customer("x"): [IDLE] * len(effects)}, seconds=1800)
    changes = {"x": (SHIFT,) * len(effects)}
    return benefits_found(case, changes, effects), benefits_of(case, changes).capacity_value


def test_the_losses_are_the_power_flows():
    found, _ = benefits(effect(2000, 3000), None, effect(5500))
    assert (found.loss_before_wh, found.loss_saved_wh) == (5000, 750)
    assert (found.loss_saved_by_shedding_wh, found.value) == (500, Fraction("0.1125"))
    assert found.interval_savings == (2_000_000 * 1800, 0, -500_000 * 1800)
    assert benefits(None)[0].value == 0


def test_capacity_needs_both_measures_and_pays_for_losses_that_rise():
    found, by_currents = benefits(effect(5000, unshed=EVEN))
    assert found.capacity_value == by_currents > Fraction("0.000075")
    dearer = benefits(effect(5001, unshed=EVEN))[0]
    assert (dearer.loss_value, dearer.capacity_value) == (0, by_currents - Fraction("0.000075"))
    assert 0 < benefits(effect(5000, unshed=ma(600, 450, 450)))[0].capacity_value < by_currents
    assert benefits(effect(10**7, unshed=EVEN))[0].value == 0
    assert benefits(effect(5000, harm_ppm=11, unshed=EVEN))[0].value == 0
    worse = effect(5000, harm_ppm=11, unshed=ma(800, 350, 350))
    assert benefits(effect(5000, unshed=EVEN), worse)[0].value == 0


def test_a_dispatch_on_a_feeder_has_a_possible_site_load_for_each_interval():
    story = story_of(0)
    context, dispatch = story.public.balancing, story.measured().dispatch
    rest = ((0, 0, 0),) * (context.slots.count - 1)

    def faults(site_w, context=context):
        return list(form_faults(context, FeederDispatch(**vars(dispatch), site_w=site_w)))

    assert check_balancing(context, dispatch) == faults(((10**10, -(10**10), 0), *rest)) == []
    for false in (rest, ((0, -(10**10) - 1, 0), *rest)):
        assert "a possible load of the site" in faults(false)[0]
    assert "rulebook 1" in faults(((0, 0, 0), *rest), replace(context, connections=None))[0]


@pytest.mark.parametrize(("own", "counted"), [(ma(32, 0, 0), ma(32, 0, 0)), (ma(33, 0, 0), OWN)])
def test_a_converters_own_currents_count_as_measured_if_it_can_carry_them(own, counted):
    story = story_of(0)
    measured, count = story.measured(), len(story.followed)
    reading, substation = measured.converter_readings
    readings = (
        ACTORS["eve"].meter.sign(replace(reading, baseline=(own,) * count), DOMAIN),
        substation,
    )
    found = measured_baselines(story.public.balancing, measured.dispatch, readings)
    assert found == {EVE: (counted,) * count}


def test_where_a_converter_stands():
    connections = Connections({EVE: "end"}, "bar", unearthed=("end",))
    assert (connections.bus_of(EVE), connections.bus_of("another")) == ("end", "bar")
    assert (connections.legs("End"), connections.legs("bar")) == (("AB", "BC", "CA"), tuple("ABC"))


def test_an_enrolment_with_no_battery_signs_zeros_for_one():
    signed = story_of(0).measured().dispatch.enrolments[0].message()
    names = "capacityWh", "storedWh", "reserveWh", "efficiencyPpm", "dischargeWhenIdle", "nonce"
    assert [signed[name] for name in names] == [0, 0, 0, 0, False, 0]


def test_a_member_that_is_not_in_the_register_is_at_the_substation():
    [enrolment] = story_of(0).measured().dispatch.enrolments
    assert enrolment.customer(BalancingTerms()).position_ppm == 0
