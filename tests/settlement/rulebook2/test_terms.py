"""The bounds of the terms, and the prices that hours which are over may have."""

from dataclasses import replace

import pytest

from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import NO_CURRENT
from phaseledger.settlement.bids import MAX_POWER_W, MAX_PRICE_MICRO, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.rulebook2.garage import Bay, Circuit, Garage
from phaseledger.settlement.rulebook2.hindsight import (
    Seen,
    hindsight_faults,
    prices_seen,
    without_hindsight,
)
from phaseledger.settlement.rulebook2.stays import Mandate
from phaseledger.settlement.rulebook2.terms import (
    AddedMeter,
    Rating,
    SecondStage,
    check_rated,
    meter_faults,
)
from phaseledger.settlement.terms import CsoPrices
from tests.settlement.rulebook2.world import ACTORS, ADDRESS, DOMAIN, HOUR, START, World, order

ANN, SOLAR = ADDRESS["ann"], ACTORS["dso"].meter.key


def terms(**changes):
    world = World()
    return world.public(world.open(scheduled=False, **changes)).terms


def expecting(slots):
    return terms(connections=Connections(expected_ma={"end": (NO_CURRENT,) * slots}))


@pytest.mark.parametrize(
    ("make", "good", "bad"),
    [
        (lambda n: terms(fee_micro=n), (0, MAX_PRICE_MICRO), (-1, MAX_PRICE_MICRO + 1)),
        (lambda n: terms(currency=n), ("NOK", None), ("nok", "NOKK", "")),
        (lambda n: terms(connections=Connections(interval_seconds=n)), (900, HOUR), (0, 700, 1)),
        (expecting, (4,), (3, 5)),
        (lambda n: Rating(n, 1), (0, MAX_POWER_W), (-1, MAX_POWER_W + 1)),
        (lambda n: AddedMeter(ANN, SOLAR, n), (0, 2**32 - 1), (-1, 2**32)),
        (lambda n: Mandate(ANN, n), (0, 2**128 - 1), (-1, 2**128)),
        (lambda n: Mandate(ANN, 1, nonce=n), (0, 2**32 - 1), (-1, 2**32)),
        (lambda n: Bay("1", "A", 1, n), (0,), (-1,)),
        (lambda n: Bay("1", n, 1), ("CAB",), ("AD", "a")),
        (lambda n: Garage(n, 1, ()), (1,), (0,)),
        (lambda n: Garage(1, n, ()), (1,), (0,)),
        (lambda n: Garage(1, 1, (Bay("1", "A", 1),), (Circuit("c", 1, (n,)),)), "1", "2"),
    ],
)
def test_each_value_has_its_range(make, good, bad):
    for value in good:
        make(value)
    for value in bad:
        with pytest.raises(InputError):
            make(value)


def test_the_defaults_give_nothing_away():
    usual = terms()
    assert (usual.FORMAT, usual.rulebook, usual.fee_micro) == (2, 2, 0)
    assert (usual.rating, usual.second_stage.may_decline) == (Rating(50_000, 50_000), False)
    assert (usual.connections.own_load_in_feeder, Bay("1", "A", 16).max_export_a) == (True, 0)
    assert Mandate(ANN, 1) == Mandate(ANN, 1, 0, 2**32 - 1, 0)
    assert Mandate.at(START, ANN, 1, 2, 3) == Mandate(ANN, 1, START - 24 * HOUR, 2, 3)
    assert Mandate.at(5, ANN, 1, 2, 3).valid_from == 0


@pytest.mark.parametrize(
    ("stage", "clearing", "buying", "selling"),
    [
        (SecondStage(), 200_000, 310_000, 90_000),
        (SecondStage(120_000, 280_000), 200_000, 280_000, 120_000),
        (SecondStage(120_000, 280_000, 30_000), None, 280_000, 120_000),
        (SecondStage(120_000, 280_000, 30_000), 200_000, 230_000, 170_000),
        (SecondStage(900_000, 0), None, 100_000, 300_000),
        (SecondStage(90_001, 309_999), None, 300_000, 100_000),
        (SecondStage(90_000, 310_000), None, 310_000, 90_000),
    ],
)
def test_a_second_stage_price_is_held_within_the_tariffs(stage, clearing, buying, selling):
    own = terms(fee_micro=10_000, second_stage=stage)
    assert [own.scheduled_micro(side, clearing) for side in Side] == [(buying,) * 4, (selling,) * 4]
    if stage.has_prices:
        assert own.cso_prices == CsoPrices(*[*vars(stage).values()][:3])


@pytest.mark.parametrize(
    ("side", "meters", "powers_w"),
    [
        ("buy", {ANN: Rating(11_000, 0)}, (4000, 11_000)),
        ("buy", {ANN: Rating(10_999, 0)}, (4000, 10_999)),
        ("sell", {ANN: Rating(0, 3000)}, (3000, 3000)),
        ("sell", {ANN: Rating(0, 3000), str(SOLAR): Rating(0, 5000)}, (4000, 5000)),
        ("sell", {ANN: Rating(11_000, 0)}, (0, 1)),
    ],
)
def test_a_bid_is_held_to_the_largest_of_its_accounts_meters(side, meters, powers_w):
    added = AddedMeter(ANN, SOLAR, 0), AddedMeter(ADDRESS["bob"], ACTORS["grid"].meter.key, 0)
    own = terms(ratings={str(SOLAR): Rating(0, 0)} | meters, added_meters=added)
    bid = order("ann", side, 1, 0.2, min_power_w=4000).bid
    rated = own.rated(bid, ANN)
    assert (rated.min_power_w, rated.max_power_w) == powers_w
    most_wh = 4 * powers_w[1] if powers_w[0] else 0
    if most_wh:
        check_rated(own, replace(bid, energy_wh=most_wh), ANN)
    with pytest.raises(InputError, match="the meter's rating allows"):
        check_rated(own, replace(bid, energy_wh=most_wh + 1), ANN)


def test_a_meter_is_added_to_one_member_only():
    consent = AddedMeter(ANN, SOLAR, 2**32 - 1).signed_by(ACTORS["ann"].key, DOMAIN)
    own = terms(added_meters=(consent, AddedMeter(ADDRESS["bob"], ACTORS["grid"].meter.key, 0)))
    assert (own.is_added(ANN, SOLAR), own.is_added(ADDRESS["bob"], SOLAR)) == (True, False)
    [fault] = meter_faults(terms(added_meters=(consent,)), DOMAIN, [ADDRESS["bob"]])
    assert "without that member's signature" in fault


def test_a_simulated_round_never_opens_late():
    late = terms(gate_closes_at=START + 1)
    assert (late.opens_late, replace(late, simulated=True).opens_late) == (True, False)


@pytest.mark.parametrize(
    ("gate", "voided_at", "hours"),
    [
        (0, None, [0, 1, 2, 3]),
        (0, 0, []),
        (0, 2 * HOUR, [0, 1]),
        (0, 2 * HOUR + 1, [0, 1, 2]),
        (HOUR, 9 * HOUR, [1, 2, 3]),
        (HOUR + 1, 9 * HOUR, [2, 3]),
        (HOUR + 1, None, [0, 1, 2, 3]),
    ],
)
def test_a_void_rounds_price_was_seen_if_its_slot_began_while_it_stood(gate, voided_at, hours):
    own = terms(gate_closes_at=START + gate, fee_micro=7)
    assert prices_seen(own, None if voided_at is None else START + voided_at) == [
        Seen(START + hour * HOUR, START + (hour + 1) * HOUR, 99_993, 300_007) for hour in hours
    ]


def seen(*rows):
    """Each is (from, to, a seller's price, a buyer's), in hours and hundredths."""
    return [
        Seen(START + int(a * HOUR), START + int(b * HOUR), low * 10_000, high * 10_000)
        for a, b, low, high in rows
    ]


EARLIER = seen((-2, -1, 5, 20), (-1, 0, 12, 40))


@pytest.mark.parametrize(
    ("precedents", "imports", "exports"),
    [
        ([], [900] * 4, [-900] * 4),
        (EARLIER, [40, 40, 40, 900], [5, 5, 5, -900]),
        (EARLIER + seen((1, 2, 10, 30)), [40, 30, 40, 900], [5, 10, 5, -900]),
        (EARLIER + seen((0, 0.5, 8, 25), (0.5, 1, 10, 30)), [25, 40, 40, 900], [10, 5, 5, -900]),
        # No price is as good for both sides as each of these was.
        (EARLIER + seen((0, 0.5, 8, 10), (0.5, 1, 28, 30)), [10, 40, 40, 900], [10, 5, 5, -900]),
    ],
)
def test_past_hours_are_held_to_their_own_prices_or_else_the_range(precedents, imports, exports):
    late = terms(gate_closes_at=START + 3 * HOUR, imports=9, exports=-9)
    held = without_hindsight(late, precedents)
    assert held.site.import_price_micro == tuple(10_000 * price for price in imports)
    assert held.site.export_price_micro == tuple(10_000 * price for price in exports)
    assert list(hindsight_faults(held, precedents)) == []


@pytest.mark.parametrize(
    ("imports", "exports", "fault"),
    [
        (0.39, 0.06, None),
        ([0.390001, 0.5, 0.3, 0.3], 0.06, "charges 0.510000 for past hours, and 0.400000"),
        (0.39, [0.059999, 0, 0.1, 0.1], "pays -0.010000 for past hours, and 0.050000"),
    ],
)
def test_the_fee_counts_and_the_worst_price_is_named(imports, exports, fault):
    late = terms(
        gate_closes_at=START + 2 * HOUR, imports=imports, exports=exports, fee_micro=10_000
    )
    found = list(hindsight_faults(late, EARLIER))
    assert [fault in each for each in found] == [True] * bool(fault)
    held = without_hindsight(late, EARLIER)
    assert held.fee_micro == 10_000
    assert held.site.import_price_micro[:2] + held.site.export_price_micro[:2] == (
        (390_000,) * 2 + (60_000,) * 2
    )
