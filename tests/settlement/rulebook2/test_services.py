"""Guarantee 7, a service is paid for its own measured effect, once, and what vehicles put on a bus.

Dan's meter sees the site's bus. Cars and Eve's converter move it too, and what each really did is
kept here as plain numbers.
"""

from dataclasses import replace
from functools import cache
from random import Random

import pytest

from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import NO_CURRENT, total
from phaseledger.settlement.balancing.customers import Converter, Kind
from phaseledger.settlement.balancing.effects import Effect, MeasuredEffects
from phaseledger.settlement.balancing.records import ConverterReading, Dispatch, Enrolment
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.flexibility.records import (
    Activations,
    FlexibilityTerms,
    Method,
    OfferReading,
    PeriodResult,
    Status,
)
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import PHASE_PAIRS, Offer
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.rulebook2.round import settle_round
from phaseledger.settlement.rulebook2.vehicles import vehicle_load
from phaseledger.settlement.statements import Item
from tests.settlement.balancing.cases import ma
from tests.settlement.rulebook2.test_bays import GARAGE, stay
from tests.settlement.rulebook2.world import (
    ACTORS,
    ADDRESS,
    DOMAIN,
    HOUR,
    SALT,
    SLOTS,
    START,
    World,
    order,
)

DAN, EVE = ADDRESS["dan"], ADDRESS["eve"]
BASELINE_W, OWN, NETWORK = 20_000, ma(15, 15, 15), ma(70, 15, 15)
SERVICES, SEEDS = (Item.FLEXIBILITY, Item.BALANCING), range(40)
seeds = pytest.mark.parametrize("seed", SEEDS)


class Story:
    """One round. The converter is told to move 8 A from phase A to B and C."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.world, self.phase, self.sign = World(), random.randrange(3), random.choice([1, -1])
        self.steps, self.volts = random.choice([1, 2]), random.choice([230, 240])
        self.at_the_bus, unearthed = random.random() < 0.8, random.random() < 0.3
        self.cars = {name: random.choice(["A", "B", "C", "ABC"]) for name in ("ann", "bob")}
        self.car_w = {
            name: [sign * random.choice([0, 2100, 6900]) for _ in range(SLOTS)]
            for name, sign in (("ann", 1), ("bob", -1))
        }
        self.asked_w = [random.choice([0, 1000, 5000]) for _ in range(SLOTS)]
        self.own_w = [random.choice([-2000, 0, 700, 1000, 9000]) for _ in range(SLOTS)]
        self.followed = [random.choice([0, 0.5, 1]) for _ in range(SLOTS * self.steps)]
        orders = [
            order(name, side, 9, 0.2, max_power_w=6900, phases=Phases(self.cars[name]))
            for name, side in (("ann", "buy"), ("bob", "sell"))
        ]
        self.world.open(
            *orders,
            flexibility=FlexibilityTerms(SALT, "End"),
            balancing=BalancingTerms(shedding=False, positions_ppm={EVE: 10**6}),
            connections=Connections(
                buses={EVE: "end" if self.at_the_bus else "hill"},
                unearthed=("end",) * unearthed,
                interval_seconds=HOUR // self.steps,
            ),
        )
        leg, name = (PHASE_PAIRS if unearthed else "ABC")[self.phase], offer_id(DAN, 0)
        offer = SignedOffer(1, DAN, 0, Offer(name, "END", leg, 9000, 9000, 500_000, 500_000))
        periods = tuple(
            PeriodResult(slot, Status.CLEARED, Method.NONE, {name: self.sign * w}, None, None)
            for slot, w in enumerate(self.asked_w)
        )
        bought = Activations(1, periods, {name: (BASELINE_W,) * SLOTS}, {})
        self.public = replace(self.world.public(1), offers=[offer], activations=bought)
        self.world.rounds[1].public = self.public

    @property
    def flexibility_due(self):
        moves = zip(self.own_w, self.asked_w, strict=True)
        return 500 * sum(min(max(own, 0), asked) for own, asked in moves)

    def measured(self, silent=(), followed=None):
        followed = followed or self.followed
        changes = [ma(-8 * part, 4 * part, 4 * part) for part in followed]
        count, enrolment = (
            len(changes),
            Enrolment(1, EVE, Converter(Kind.LOAD, Phases.ABC, 32_000, 0)),
        )
        dispatch = Dispatch(
            1,
            (enrolment.signed_by(ACTORS["eve"].key, DOMAIN),),
            (NETWORK,) * count,
            {EVE: (OWN,) * count},
            {EVE: (ma(-8, 4, 4),) * count},
            (),
            SALT,
        )
        converters = [
            ACTORS[name].meter.sign(
                ConverterReading(
                    1, ADDRESS[name], tuple(total((before, c)) for c in changes), baseline, SALT
                ),
                DOMAIN,
            )
            for name, before, baseline in (("eve", OWN, (OWN,) * count), ("dso", NETWORK, ()))
            if name not in silent
        ]
        # The power flow finds 1 kW saved while the converter follows in full.
        saved = [round(10**6 * part) * ("eve" not in silent) for part in followed]
        found = tuple(Effect(10**7, 10**7 - mw, 10**7 - mw, NETWORK, NETWORK, 0) for mw in saved)
        volts = {EVE: ((230_000,) * 3,) * count} if self.volts == 230 else {}
        cars = [self.world.reading(1, n, w) for n, w in self.car_w.items() if n not in silent]
        bus_w = tuple(self._bus_w(slot, changes) for slot in range(SLOTS))
        return MeterEvidence2(
            {each.member: each for each in cars},
            [],
            [] if "dan" in silent else [OfferReading(1, DAN, 0, bus_w, SALT)],
            dispatch,
            converters,
            cars,
            None,
            self.world,
            MeasuredEffects(1, found, volts, SALT),
        )

    def paid(self, measured, public=None):
        """For flexibility and for balancing. The DSO pays just that, and nobody else has a line."""
        world = self.world
        settled = settle_round(
            public or self.public, measured, world.carry, world.funds, lambda _: SALT
        )
        amounts = []
        for item, provider in zip(SERVICES, (DAN, EVE), strict=True):
            moved = {a: n for a, s in settled.statements.items() if (n := s.amount_for(item))}
            amounts.append(moved.pop(provider, 0))
            assert (moved.pop(ADDRESS["dso"], 0), moved) == (-amounts[-1], {})
        return amounts

    def _bus_w(self, slot, changes):
        letter = "ABC"[self.phase]
        cars_w = sum(self.car_w[n][slot] // len(on) for n, on in self.cars.items() if letter in on)
        own = changes[slot * self.steps : (slot + 1) * self.steps]
        converter_w = sum(each[self.phase] for each in own) * self.volts // (1000 * self.steps)
        return BASELINE_W - self.sign * self.own_w[slot] + cars_w + converter_w * self.at_the_bus


story_of = cache(Story)


def test_the_stories_have_something_to_pay_and_something_to_withhold():
    stories = [story_of(seed) for seed in SEEDS]
    assert sum(0 < each.flexibility_due < 500 * sum(each.asked_w) for each in stories) >= 20
    assert sum(any(each.followed) and each.at_the_bus for each in stories) >= 20


@seeds
def test_a_service_is_paid_for_its_own_measured_effect(seed):
    story = story_of(seed)
    flexibility, balancing = story.paid(story.measured())
    assert flexibility == story.flexibility_due
    # 70% of the kWh saved, at 0.15.
    assert balancing == 105_000 * sum(story.followed) / story.steps
    idle = story.measured(followed=[0] * len(story.followed))
    assert story.paid(idle) == [flexibility, 0]


@seeds
def test_no_silence_earns_more_and_a_late_reading_pays_no_service_again(seed):
    story = story_of(seed)
    due = story.paid(story.measured())
    silent = Random(seed).sample(["ann", "bob", "dan", "eve", "dso"], 1 + seed % 2)
    flexibility, balancing = story.paid(story.measured(silent))
    assert 0 <= flexibility <= due[0] * ("dan" not in silent)
    assert balancing == (0 if {"eve", "dso"} & {*silent} else due[1])
    world = Story(seed).world
    world.rounds[1].entries = story.measured(silent).entries
    world.settle(world.open(), story.measured().entries)
    assert not any(world.paid_for(name, *SERVICES) for name in ADDRESS)


def test_on_a_feeder_balancing_earns_nothing_without_its_power_flow():
    story = story_of(1)
    measured = story.measured()
    short = replace(measured.effects, intervals=measured.effects.intervals[1:])
    assert story.paid(measured)[1] > 0
    assert [story.paid(replace(measured, effects=e))[1] for e in (None, short)] == [0, 0]
    assert story.paid(replace(measured, dispatch=None))[1] == 0
    terms = replace(story.public.terms, flexibility=None)
    bare = replace(story.public, terms=terms, activations=None)
    by_formula = story.paid(replace(measured, effects=None), bare)
    assert story.paid(measured, bare) == by_formula != [0, 0]


@pytest.mark.parametrize(
    ("sign", "change_ma", "reports", "delivered_w"),
    [
        (1, -1001, True, 759),  # 240.24 W of the move is the converter's.
        (-1, 1001, True, 759),
        (1, -1001, False, 759),
        (-1, -1001, False, 1000),
        (1, 0, False, 1000),
    ],
)
def test_doubt_about_a_converter_is_the_aggregators(sign, change_ma, reports, delivered_w):
    story = Story(0)
    story.steps, story.volts, story.car_w = 1, 240, {"ann": [0] * 4, "bob": [0] * 4}
    name, changed = offer_id(DAN, 0), total((OWN, (change_ma, *NO_CURRENT[1:])))
    [signed], measured = story.public.offers, story.measured(followed=[0] * 4)
    period = replace(story.public.activations.periods[0], activations_w={name: sign * 5000})
    public = replace(
        story.public,
        terms=replace(story.public.terms, connections=Connections(busbar="end")),
        offers=[replace(signed, offer=replace(signed.offer, phase="A"))],
        activations=replace(story.public.activations, periods=(period,)),
    )
    reading = ConverterReading(1, EVE, (changed,) * 4, (OWN,) * 4, SALT)
    measured = replace(
        measured,
        offer_readings=[OfferReading(1, DAN, 0, (BASELINE_W - sign * 1000,) * 4, SALT)],
        dispatch=replace(measured.dispatch, adjustments={EVE: (ma(change_ma / 1000, 0, 0),) * 4}),
        converter_readings=[ACTORS["eve"].meter.sign(reading, DOMAIN)] * reports,
    )
    assert story.paid(measured, public)[0] == 500 * delivered_w


NONE = (0, 0)


@pytest.mark.parametrize(
    ("phases", "wh", "likely_w", "spans"),
    [
        (["B"], 3001, [0, 3001, 0], [NONE, (3001, 3001), NONE]),
        (["ABC"], 3002, [1001] * 3, [(1000, 1001)] * 3),
        (["ABC"], -3001, [-1000] * 3, [(-1001, -1000)] * 3),
        (["any"], 3000, [1000] * 3, [(0, 3000)] * 3),
        (["A", "B"], -3000, [-1000] * 3, [(-3000, 0)] * 3),
        (["C", "C"], 1, [0, 0, 1], [NONE, NONE, (1, 1)]),
        ([], 3000, [1000] * 3, [(0, 3000)] * 3),
    ],
)
def test_a_meters_energy_is_on_the_phases_of_its_orders(phases, wh, likely_w, spans):
    world = World()
    orders = [order("ann", "buy", 1, 0.3, n, phases=Phases(p)) for n, p in enumerate(phases)]
    earlier, round = world.open(), world.open(*orders, scheduled=False)
    entries = world.reading(round, "ann", [wh, 0, 0, 0]), world.reading(earlier, "bob", [9] * 4)
    load = vehicle_load(world.public(round), entries)
    assert (load.likely_w, load.spans) == ([likely_w, *[[0] * 3] * 3], [spans, *[[NONE] * 3] * 3])


def test_a_silent_car_is_likely_as_planned_and_may_have_drawn_anything_during_its_stay():
    world, hours = World(), {"arrival": START + HOUR, "departure": START + 2 * HOUR}
    buying = order("ann", "buy", 5, 0.3, **hours)
    selling = order("bob", "sell", 2, 0.9, phases=Phases.ABC, max_power_w=9000, departure=START + 1)
    public = world.public(world.open(buying, selling))
    on = [public.schedule.assignments[ADDRESS["ann"]].phase == phase for phase in "ABC"]
    load = vehicle_load(public, [])
    assert load.likely_w == [[0] * 3, [5000 * there for there in on], [0] * 3, [0] * 3]
    assert load.spans == [[(-3000, 0)] * 3, [(0, 11_000 * n) for n in on], *[[NONE] * 3] * 2]


def test_in_a_garage_the_bays_wiring_counts_and_an_order_is_no_car():
    world = World()
    orders = order("cat", "buy", 5, 0.3, phases=Phases.A), order("dan", "buy", 5, 0.3)
    round = world.open(*orders, garage=GARAGE)
    entries = [
        stay(world, round, [2000, 0, 0, 0]),
        stay(world, round, [0, 900, 0, 0], bay="2", export_wh=(0, 3000, 0, 0)),
        stay(world, round, [0, 0, 4000, 0], bay="3", estimated=True),
        world.reading(round, "dan", [0, 0, 0, 600]),
    ]
    load = vehicle_load(world.public(round), entries)
    assert load.likely_w == [[2000, 0, 0], [-700] * 3, [0, 4000, 0], [200] * 3]
    assert load.spans == [
        [(2000, 2000), NONE, NONE],
        [(-2100, 0)] * 3,
        [NONE, (0, 4000), NONE],
        [(0, 600)] * 3,
    ]
