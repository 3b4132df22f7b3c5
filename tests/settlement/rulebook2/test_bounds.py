"""What a false meter or the operator can reach. Import costs 0.30, and export earns 0.10."""

from dataclasses import replace

import pytest

from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Measurement, sign_reading
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.terms import Rating, SecondStage
from phaseledger.settlement.statements import Item
from tests.settlement.rulebook2.test_bays import DAY, GARAGE, capped, mandate, stay
from tests.settlement.rulebook2.world import (
    ACTORS,
    ADDRESS,
    DOMAIN,
    HOUR,
    PARTIES,
    SALT,
    START,
    UNIT,
    World,
    order,
)


@pytest.mark.parametrize(
    ("net_wh", "sequence_wh", "price", "amount"),
    [
        ((10_000, 0), (10_200, 0), 0.3, -0.06),
        ((10_000, 0), (9900, 0), 0.3, 0.03),
        ((10_000, 0), (7500, 0), 0.3, 0.75),
        ((10_000, 0), (7499, 0), 0.3, 0),
        ((10_000, 0), (0, 0), 0.3, 0),  # Two phases are swapped.
        ((0, 0), (0, 60_000), 0.3, 0),
        ((0, 0), (60_000, 0), -0.3, 0),
    ],
)
def test_the_dso_pays_for_no_positive_sequence_that_net_energy_belies(
    net_wh, sequence_wh, price, amount
):
    world = World()
    round = world.open(rating=Rating(50_000, 0), imports=price, exports=price - 0.2)
    flows = [[3_600_000_000 * wh for wh in (*net_wh, 0, *sequence_wh)], *[[0] * 5] * 3]
    measured, terms = Measurement(flows, Grade.MEASURED, True, False), world.public(round).terms
    reading = sign_reading(measured, DOMAIN, terms, ADDRESS["ann"], ACTORS["ann"].meter, None, SALT)
    statement = world.settle(round, [reading])["ann"]
    assert statement.amount_for(Item.UNBALANCE) / UNIT == amount
    assert statement.amount_for(Item.POSTED) == -net_wh[0] * price * 1000


@pytest.mark.parametrize(("role", "paid"), [(None, 40), ("grid", 0), ("cso", 0)])
def test_a_raised_rating_binds_no_party_that_has_left(role, paid):
    world = World(grid=5000, cso=5000)
    first = world.open(rating=Rating(11_000, 0))
    world.settle(first)
    parties = replace(PARTIES, **{role: ADDRESS[f"{role}2"]}) if role else PARTIES
    second = world.open(rating=Rating(11_000, 10**7), parties=parties)
    world.settle(second, [world.reading(first, "eve", [-100_000] * 4)])
    assert world.paid_for("eve", Item.POSTED) == paid * UNIT


def test_a_day_is_never_billed_beyond_its_cap_however_long_ago_it_was():
    world, own = World(), mandate(cap=1, valid_until=START + DAY)
    first = world.open(garage=GARAGE)
    world.settle(first, [stay(world, first, [2000, 0, 0, 0], hours=(0, 1), mandate=own)])
    for hour in (1, 2, 3):
        round = world.open(start=START + (20 + hour) * DAY)
        used_wh = [3000 * (slot == hour) for slot in range(4)]
        late = stay(world, first, used_wh, hours=(hour, hour + 1), mandate=own)
        assert "over the cap" in "".join(Judge(world.billing(round)).faults(late))
        world.settle(round, [capped(world, round, late)])
    assert (world.paid_for("ann", Item.POSTED), world.refused) == (-999_900, [])


@pytest.mark.parametrize(
    ("days", "name", "export_wh", "kept"),
    [
        (14, "ann", 0, 0),
        (15, "ann", 0, 0.5),
        (15, "eve", 5000, 0.5),
        (15, "ann", 6000, 0.6),
    ],
)
def test_what_a_stay_earned_is_not_taken_back_after_two_weeks(days, name, export_wh, kept):
    world = World()
    first = world.open(garage=GARAGE)
    sold = stay(world, first, [0] * 4, bay="2", export_wh=(5000, 0, 0, 0))
    world.settle(first, [sold])
    other = stay(world, first, [0] * 4, name, bay="2", export_wh=(export_wh, 0, 0, 0))
    world.settle(world.open(start=START + days * DAY), [other], correcting=[sold])
    assert world.paid_for("ann", Item.POSTED) == kept * UNIT


def test_a_stay_that_cost_too_much_is_refunded_however_late():
    world = World()
    first = world.open(garage=GARAGE)
    wrong = stay(world, first, [5000, 0, 0, 0])
    world.settle(first, [wrong])
    right = stay(world, first, [500, 0, 0, 0])
    world.settle(world.open(start=START + 90 * DAY), [right], correcting=[wrong])
    assert world.paid_for("ann", Item.POSTED) == -150_000


@pytest.mark.parametrize(("sells_at", "price"), [(0.5, 0.32), (0.32, 0.32), (0.31, 0.3)])
def test_a_second_stage_price_that_is_no_better_leaves_the_fee(sells_at, price):
    world, stage = World(), SecondStage(sells_at_micro=round(sells_at * UNIT))
    bid = order("ann", "buy", 10, 0.6, departure=START + HOUR)
    first = world.open(bid, fee_micro=20_000, second_stage=stage)
    statements = world.settle(first, [world.reading(first, "ann", [10_000, 0, 0, 0])])
    assert statements["ann"].total == -round(10 * price * UNIT)


@pytest.mark.parametrize(
    ("own", "most_wh"),
    [(Rating(11_000, 0), 110_000), (Rating(3000, 22_000), 220_000), (Rating(0, 0), 50_000)],
)
def test_a_later_rating_reaches_back_only_so_far(own, most_wh):
    for used_wh, billed_wh in ((most_wh, most_wh), (most_wh + 2, 0)):
        world = World()
        first = world.open(rating=own)
        world.settle(first)
        late = world.reading(first, "ann", [used_wh, 0, 0, 0])
        world.settle(world.open(rating=Rating(10**7, 0)), [late])
        assert world.paid_for("ann", Item.POSTED) == -billed_wh * 300


@pytest.mark.parametrize(
    ("slip_wh", "on_the_record", "paid"),
    [(3_000_000, False, -0.9), (300_000, True, -0.9), (300_000, False, -90)],
)
def test_a_signed_slip_is_kept_from_the_bill_by_its_size_or_the_record(
    slip_wh, on_the_record, paid
):
    world = World()
    first = world.open()
    slip, right = (world.reading(first, "ann", [wh, 0, 0, 0]) for wh in (slip_wh, 3000))
    world.settle(first, [right])
    world.rounds[first].entries += [SetAside(first, slip.member, slip.link, "")] * on_the_record
    world.settle(world.open(rating=Rating(10**7, 0)), [slip], correcting=[right])
    assert world.paid_for("ann", Item.POSTED) / UNIT == paid
