import random
from dataclasses import replace
from datetime import time

import pytest

from phaseledger.node.config.garage import Cap, Driver, WeeklyPlan
from phaseledger.node.garage.guard import Command
from phaseledger.node.garage.interfaces import BaySample, MeterSample
from phaseledger.node.garage.stays import Activity, Basis, Request, Stay
from phaseledger.optimisation.garage.layout import Circuit
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots
from tests.support.garages import HOUR, NOON, bay, controller_of, settle

DAY = 24 * HOUR
CHEAP_NIGHT = ([0.5] * 14 + [0.12] * 3 + [0.5] * 7) * 2  # From 02:00 to 05:00.


def car_in(controller, now, name):
    return next(each.car for each in controller.status(now).bays if each.bay == name)


def two_cars(**options):
    controller = controller_of(bay("a"), bay("b"), **options)
    controller.plug_in(NOON, "a", "1", "Ada")
    return controller


def test_a_car_waits_for_the_cheap_hours_and_its_driver_is_told_when_it_is_ready():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT, fuse_a=63)
    controller.plug_in(NOON, "a", "1", "Ada", Request(7360, NOON + 19 * HOUR))
    assert settle(controller, NOON) == {}
    car = car_in(controller, NOON, "a")
    assert (car.activity, car.basis) == (Activity.WAITING_FOR_PRICE, Basis.STATED)
    assert (car.starts_at, car.ready_at) == pytest.approx(
        (NOON + 14 * HOUR, NOON + 15 * HOUR), abs=1
    )
    assert settle(controller, NOON + 14 * HOUR) == {"a": 32}
    controller.sample(NOON + 15 * HOUR, "a", BaySample(7360, 32))
    assert settle(controller, NOON + 15 * HOUR) == {}
    car = car_in(controller, NOON + 15 * HOUR, "a")
    assert (car.activity, car.stay.cost_micro) == (Activity.DONE, pytest.approx(7.36 * 120_000))


def test_charge_now_overrides_the_price_and_the_imbalance():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT, garage={"imbalance_weight": 5})
    controller.plug_in(NOON, "a", "1", "Ada", Request(20_000, NOON + 19 * HOUR))
    controller.request(NOON, "a", replace(controller.request_of("a"), charge_now=True))
    assert settle(controller, NOON) == {"a": 32}


def test_a_weekly_plan_stands_for_what_the_driver_does_not_say():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT)
    controller.plug_in(NOON, "a", "1", "Ada")
    assert settle(controller, NOON) == {"a": 32}
    tuesday, friday = (WeeklyPlan(frozenset({day}), time(7), 10_000) for day in (1, 4))
    controller.set_driver(Driver("Ada", weekly=(friday, tuesday)))
    assert settle(controller, NOON) == {}
    car = car_in(controller, NOON, "a")
    assert (car.basis, car.departure, car.target_wh) == (Basis.WEEKLY, NOON + 19 * HOUR, 10_000)


def test_a_car_that_outstays_its_departure_charges_at_once():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT)
    controller.plug_in(NOON, "a", "1", "Ada", Request(20_000, NOON + HOUR))
    settle(controller, NOON)
    controller.sample(NOON + HOUR, "a", BaySample(7360, 32))
    assert settle(controller, NOON + HOUR) == {"a": 32}


def test_a_shortage_is_shared_and_announced_at_once():
    controller = controller_of(bay("a"), bay("b"))
    for name in "ab":
        controller.plug_in(NOON, name, name, name, Request(29_440, NOON + 4 * HOUR))
    settle(controller, NOON)
    for name in "ab":
        car = car_in(controller, NOON, name)
        assert (car.shortage_wh, car.ready_at) == (pytest.approx(14_720, abs=10), None)


def test_a_driver_with_steady_habits_waits_and_a_stranger_does_not():
    controller = controller_of(bay("a"), bay("b", "B"), prices=CHEAP_NIGHT, fuse_a=63)
    for day in range(-40, 0):
        came = NOON + day * DAY + 5 * HOUR
        controller.remember(Stay(str(day), "a", "Ada", came, came + 14 * HOUR, 12_000, filled=True))
    controller.plug_in(NOON + 5 * HOUR, "a", "1", "Ada")
    controller.plug_in(NOON + 5 * HOUR, "b", "2", "Bo")
    assert settle(controller, NOON + 5 * HOUR) == {"b": 32}
    car = car_in(controller, NOON + 5 * HOUR, "a")
    assert car.basis is Basis.LEARNED
    assert NOON + 14 * HOUR <= car.starts_at < car.ready_at <= NOON + 17 * HOUR


def test_nobody_waits_on_a_guess_after_guesses_have_cost_energy():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT, fuse_a=63)
    for day in range(-40, 0):
        came = NOON + day * DAY + 5 * HOUR
        controller.remember(
            Stay(str(day), "a", "Ada", came, came + 14 * HOUR, 12_000, missed_wh=400)
        )
    controller.plug_in(NOON + 5 * HOUR, "a", "1", "Ada")
    assert settle(controller, NOON + 5 * HOUR) == {"a": 32}


def test_cars_that_said_nothing_all_get_their_floor():
    controller = two_cars(fuse_a=25)
    controller.plug_in(NOON, "b", "2", "Bo")
    assert sorted(settle(controller, NOON).values()) == [6, 19]


def test_a_new_car_is_greeted_and_then_waits():
    controller = controller_of(bay("a"), prices=CHEAP_NIGHT, greeting_s=60)
    controller.plug_in(NOON, "a", "1", "Ada", Request(5000, NOON + 19 * HOUR, min_a=8))
    assert settle(controller, NOON) == {"a": 8}
    assert settle(controller, NOON + 61) == {}


@pytest.mark.parametrize("reports_current", [True, False])
def test_current_that_a_car_does_not_use_goes_to_another(reports_current):
    controller = two_cars()
    settle(controller, NOON)
    for minute in (1, 2, 3):
        sample = BaySample(minute * 10 * 230 / 60, 10 if reports_current else None)
        controller.sample(NOON + 60 * minute, "a", sample)
    controller.plug_in(NOON + 180, "b", "2", "Bo", Request(30_000, NOON + 180 + 7 * HOUR))
    limits = settle(controller, NOON + 180)
    assert limits["a"] <= 12 < 18 <= limits["b"]


def test_a_full_car_gives_way_but_may_wake_on_spare_room():
    controller = two_cars()
    settle(controller, NOON)
    controller.sample(NOON + 600, "a", BaySample(500, 0))
    assert settle(controller, NOON + 600) == {"a": 6}
    assert car_in(controller, NOON + 600, "a").activity is Activity.DONE
    controller.sample(NOON + 700, "a", BaySample(510, 6))
    assert settle(controller, NOON + 700) == {"a": 32}
    controller.sample(NOON + 800, "a", BaySample(600, 0, full=True))
    controller.plug_in(NOON + 800, "b", "2", "Bo")
    assert settle(controller, NOON + 800) == {"b": 32}


def test_a_raise_waits_for_the_lowering_and_for_the_sample_that_bears_it_out():
    controller = two_cars()
    settle(controller, NOON)
    controller.sample(NOON + 5, "a", BaySample(10, 32))
    controller.suspend("a", "no deposit")
    controller.plug_in(NOON + 6, "b", "2", "Bo")
    controller.decide(NOON + 6)
    assert set(controller.commands(NOON + 6)) == {Command("a", 0), Command("b", 0)}
    controller.confirmed(NOON + 6, "b", 0)
    assert controller.commands(NOON + 6) == []
    controller.confirmed(NOON + 7, "a", 0)
    assert controller.commands(NOON + 7) == []
    controller.sample(NOON + 8, "a", BaySample(12, 0))
    assert controller.commands(NOON + 8) == [Command("b", 32)]
    assert car_in(controller, NOON + 8, "a").note == "no deposit"


def test_a_silent_charger_counts_at_its_default_even_when_its_bay_is_empty():
    controller = two_cars()
    controller.defaults(NOON)
    controller.answering("b", False)
    assert settle(controller, NOON) == {"a": 16}
    controller.answering("b", True)
    assert settle(controller, NOON + 1) == {"a": 32}


def test_a_charger_that_disobeys_counts_at_its_rating_until_it_has_long_obeyed():
    controller = controller_of(bay("a", max_a=16), bay("b"))
    for name in "ab":
        controller.plug_in(NOON, name, name, name)
    controller.suspend("a", "no deposit")
    assert settle(controller, NOON) == {"b": 32}
    controller.sample(NOON + 40, "a", BaySample(20, 8))
    assert settle(controller, NOON + 40) == {"b": 16}
    assert car_in(controller, NOON + 40, "a").activity is Activity.OUT_OF_CONTROL
    controller.sample(NOON + 50, "a", BaySample(20, 0))
    assert settle(controller, NOON + 50) == {"b": 16}
    controller.sample(NOON + 400, "a", BaySample(20, 0))
    assert settle(controller, NOON + 400) == {"b": 32}


def test_a_stale_meter_is_a_full_fuse_and_base_load_above_the_fuse_is_reported():
    controller = two_cars(metered=True)
    assert settle(controller, NOON) == {}
    assert car_in(controller, NOON, "a").activity is Activity.WAITING_FOR_METER
    controller.site_sample(MeterSample(NOON, (2300, 0, 0)))
    assert settle(controller, NOON) == {"a": 22}
    assert settle(controller, NOON + 61) == {}
    controller.site_sample(MeterSample(NOON + 62, (9200, 0, 0)))
    assert settle(controller, NOON + 62) == {}
    assert controller.status(NOON + 62).overloaded


def test_a_car_that_ramps_up_before_its_sample_is_not_taken_for_base_load():
    controller = two_cars(metered=True)
    controller.sample(NOON, "a", BaySample(0, 0))
    controller.site_sample(MeterSample(NOON, (2300, 0, 0)))
    assert settle(controller, NOON) == {"a": 22}
    controller.site_sample(MeterSample(NOON + 3, (32 * 230, 0, 0)))
    assert settle(controller, NOON + 3) == {"a": 22}
    controller.site_sample(MeterSample(NOON + 4, (36 * 230, 0, 0)))
    assert settle(controller, NOON + 4) == {"a": 18}


def test_caps_hold_from_the_plan_and_from_the_network_operator():
    evening = Cap(4200, daily=(time(17), time(19)))
    controller = controller_of(bay("a", "BCA", 16), garage={"caps": (evening,)})
    controller.plug_in(NOON, "a", "1", "Ada")
    assert [settle(controller, NOON + hour * HOUR) for hour in (4, 5, 7)] == [
        {"a": a} for a in (16, 6, 16)
    ]
    controller.set_cap(4000)
    assert settle(controller, NOON + 7 * HOUR) == {}


def test_a_phase_goes_past_the_unbalance_limit_only_beside_cars_that_are_seen_to_draw():
    controller = controller_of(*(bay(p, p) for p in "ABC"), layout={"unbalance_a": 20})
    for name in "ABC":
        controller.plug_in(NOON, name, name, name)
    assert settle(controller, NOON) == dict.fromkeys("ABC", 20)
    for name in "ABC":
        controller.sample(NOON + 10, name, BaySample(10, 20))
    assert settle(controller, NOON + 10) == dict.fromkeys("ABC", 32)
    controller.unplug(NOON + 11, "C")
    assert settle(controller, NOON + 11) == dict.fromkeys("AB", 20)


@pytest.mark.parametrize(
    ("ask", "sides", "expected"),
    [
        (0.44, {"Ada": Side.SELL, "Bo": Side.BUY}, {"a": -10, "b": 10}),
        (0.46, {"Ada": Side.SELL, "Bo": Side.BUY}, {"b": 10}),
        (0.44, {"Ada": Side.SELL}, {"b": 10}),
        (0.44, {"Bo": Side.BUY}, {"b": 10}),
        (0.39, {}, {"a": -16, "b": 10}),
    ],
)
def test_a_car_sells_at_its_ask_and_no_more_than_buyers_with_orders_draw(ask, sides, expected):
    prices = [0.5] + [0.12] * 47  # So the export tariff is 0.40 now.
    controller = controller_of(bay("a", discharge_a=16), bay("b", "B", 10), prices=prices)
    controller.outlook.publish_clearing(Slots(NOON, HOUR, 24), 450_000, sides)
    selling = Request(5000, NOON + 19 * HOUR, sell_wh=8000, ask_micro=round(ask * 1e6))
    controller.plug_in(NOON, "a", "1", "Ada", selling)
    controller.plug_in(NOON, "b", "2", "Bo")
    assert settle(controller, NOON) == expected


def test_an_unknown_or_taken_bay_is_refused():
    controller = two_cars()
    for name in ("a", "z"):
        with pytest.raises(InputError, match=repr(name)):
            controller.plug_in(NOON, name, "2", "Bo")


@pytest.mark.parametrize("seed", range(6))
def test_the_fuses_hold_whatever_chargers_do_with_their_commands(seed):
    """Commands arrive late, get lost, or arrive and lose their answer."""
    dice = random.Random(seed)
    bays = [
        bay(
            str(n),
            dice.choice(["A", "B", "CA", "BCA"]),
            dice.choice([16, 32]),
            circuit="row" if n < 3 else None,
        )
        for n in range(7)
    ]
    layout = {"circuits": (Circuit("row", 20),)}
    controller = controller_of(*bays, fuse_a=40, base_a=(5, 3, 1), layout=layout)
    held, on_the_way, busiest_a = dict.fromkeys(controller.ports, 0), [], 0
    for now in range(NOON, NOON + 900, 3):
        name = dice.choice(bays).id
        if dice.random() < 0.15 and name not in controller.cars:
            controller.plug_in(
                now, name, str(now), name, Request(9000, now + dice.randint(1, 3) * HOUR)
            )
        elif dice.random() < 0.05 and name in controller.cars:
            controller.unplug(now, name)
            held[name], on_the_way = 0, [each for each in on_the_way if each.bay != name]
        if controller.is_due(now) and dice.random() < 0.3:
            controller.problem(now)
            controller.adopt(now, None)
        elif dice.random() < 0.3:
            controller.decide(now)
        on_the_way += controller.commands(now)
        for command in [each for each in on_the_way if dice.random() < 0.4]:
            on_the_way.remove(command)
            if (fate := dice.random()) > 0.1:
                held[command.bay] = command.limit_a
            if fate > 0.25:
                controller.confirmed(now, command.bay, command.limit_a)
            else:
                controller.failed(now, command.bay)
            for phase, base_a in enumerate((5, 3, 1)):
                on_phase = [each for each in bays if phase in each.phases]
                busiest_a = max(busiest_a, base_a + sum(held[each.id] for each in on_phase))
                assert sum(held[each.id] for each in on_phase if each.circuit) <= 20
    assert busiest_a == 40
