"""Stays in shared bays, mandates, estimates and the limits that were sent."""

from dataclasses import replace
from itertools import accumulate
from random import Random

import pytest

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.garage import (
    BaseLoad,
    Bay,
    Circuit,
    Garage,
    LimitChange,
    SentLimits,
    limit_faults,
)
from phaseledger.settlement.rulebook2.statements import Source
from phaseledger.settlement.rulebook2.stays import (
    BayReading,
    Mandate,
    Sample,
    estimated_reading,
    stay_reading,
)
from phaseledger.settlement.slots import Slots
from tests.settlement.rulebook2.world import (
    ACTORS,
    ADDRESS,
    DOMAIN,
    HOUR,
    OPERATOR,
    START,
    UNIT,
    World,
    order,
)

BAYS = Bay("1", "A", 32), Bay("2", "BCA", 16, max_export_a=10), Bay("3", "B", 32)
GARAGE = Garage(40, 230, BAYS, (Circuit("cellar", 20, ("2", "3")),))
DAY = 24 * HOUR


def mandate(name="ann", cap=100, signer=None, **changes):
    unsigned = Mandate(ADDRESS[name], round(cap * UNIT), **changes)
    return unsigned.signed_by(ACTORS[signer or name].key, DOMAIN)


def stay(world, round, import_wh, name="ann", hours=(0, 4), key=OPERATOR, **changes):
    first = world.public(round).terms.site.slots.start
    start, end = (first + int(hour * HOUR) for hour in hours)
    reading = BayReading(round, ADDRESS[name], "1", "s", start, end, tuple(import_wh), (0,) * 4)
    return replace(reading, **{"mandate": mandate(name), **changes}).signed_by(key, DOMAIN)


def capped(world, round, reading, replacing=()):
    judge = Judge(world.billing(round), [each.link for each in replacing])
    return judge.within_cap(reading).signed_by(OPERATOR, DOMAIN)


@pytest.fixture
def world():
    made = World()
    made.open(garage=GARAGE)
    return made


@pytest.mark.parametrize("seed", range(20))
def test_a_stay_across_rounds_has_every_wh_once(seed):
    random, world = Random(seed), World()
    terms = [world.public(world.open(scheduled=False)).terms for _ in range(4)]
    steps = [random.choice([0, 1, 900, HOUR, 4 * HOUR]) for _ in range(3)]
    times = accumulate(steps, initial=START + random.choice([0, 77, HOUR, 4 * HOUR - 1]))
    registers = accumulate((random.randrange(9000) for _ in steps), initial=123_456)
    samples = [Sample(time, wh, wh // 3) for time, wh in zip(times, registers, strict=True)]
    parts = [
        part for each in terms if (part := stay_reading(each, ADDRESS["ann"], "1", "s", samples))
    ]
    assert sum(sum(part.import_wh) for part in parts) == samples[-1][1] - samples[0][1]
    assert sum(sum(part.export_wh) for part in parts) == samples[-1][2] - samples[0][2]
    assert [part.start for part in parts] == [samples[0].time, *(part.end for part in parts[:-1])]


def test_registers_are_read_off_a_straight_line(world):
    terms, ann = world.public(1).terms, ADDRESS["ann"]
    samples = [
        Sample(START - HOUR, 0),
        Sample(START + 2 * HOUR, 3000),
        Sample(START + 6 * HOUR, 3400),
    ]
    assert stay_reading(terms, ann, "1", "s", samples).import_wh == (1000, 1000, 100, 100)
    assert stay_reading(terms, ann, "1", "s", samples[:1]) is None
    with pytest.raises(InputError, match="run backwards"):
        stay_reading(terms, ann, "1", "s", [Sample(START, 5), Sample(START + 1, 4)])


def test_two_drivers_share_a_bay_within_a_slot_and_one_buys_locally():
    world = World()
    round = world.open(order("ann", "buy", 9, 0.25), order("cat", "sell", 9, 0.15), garage=GARAGE)
    stays = (
        stay(world, round, [5000, 2000, 0, 0], hours=(0, 1.5)),
        stay(world, round, [0, 1000, 0, 0], "bob", (1.5, 2)),
    )
    statements = world.settle(round, [*stays, world.reading(round, "cat", [-3000, 0, 0, 0])])
    assert (statements["ann"].total, statements["bob"].total) == (-1_800_000, -300_000)
    assert [(each.bay, each.source) for each in statements["ann"].meters] == [
        ("1", Source.OPERATOR)
    ]
    assert statements["ann"].metering is None


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"import_wh": [8832, 0, 0, 0]}, None),
        ({"import_wh": [8833, 0, 0, 0]}, "beyond the rating"),
        ({"export_wh": (1, 0, 0, 0)}, "beyond the rating"),
        ({"import_wh": [-1, 0, 0, 0]}, "malformed"),
        ({"waived_wh": (1001, 0, 0, 0)}, "malformed"),
        ({"waived_wh": (-1, 0, 0, 0)}, "malformed"),
        ({"import_wh": [1]}, "wrong length"),
        ({"hours": (1, 2)}, "wrong period"),
        ({"hours": (0, 1), "import_wh": [0, 1, 0, 0]}, "wrong period"),
        ({"hours": (0, 5)}, "wrong period"),
        ({"hours": (-1, 1)}, "wrong period"),
        ({"bay": "9"}, "unknown meter"),
        ({"member": "0x" + "99" * 20}, "unknown account"),
        ({"key": ACTORS["ann"].key}, "bad signature"),
        ({"mandate": None}, "no mandate"),
        ({"mandate": None, "waived_wh": (1000, 0, 0, 0)}, None),
        ({"mandate": mandate("bob")}, "no mandate"),
        ({"mandate": mandate(signer="cso")}, "no mandate"),
        ({"mandate": mandate(valid_from=START + 4 * HOUR - 1)}, None),
        ({"mandate": mandate(valid_from=START + 4 * HOUR)}, "no mandate"),
        ({"mandate": mandate(valid_until=START)}, "no mandate"),
        ({"mandate": mandate(cap=0.3, valid_from=START)}, None),
        ({"mandate": mandate(cap=0.299999)}, "over the cap"),
        ({"estimated": True}, "unfounded estimate"),
    ],
)
def test_what_the_operator_cannot_bill(world, changes, fault):
    reading = stay(world, 1, **{"import_wh": [1000, 0, 0, 0], **changes})
    found = [each.split(":")[0] for each in Judge(world.billing(1)).faults(reading)]
    assert found == ([fault] if fault else [])


def test_a_stay_with_no_sample_has_no_reading(world):
    assert stay_reading(world.public(1).terms, ADDRESS["ann"], "1", "s", []) is None


def test_a_bay_is_billed_once_for_any_moment(world):
    world.settle(1, [stay(world, 1, [1000, 0, 0, 0], hours=(0, 1))])
    overlapping, after = (stay(world, 1, [0, 1000, 0, 0], "bob", (start, 2)) for start in (0.99, 1))
    assert world.settle(world.open(), [overlapping, after])["bob"].total == -300_000
    assert [reading for reading, _ in world.refused] == [overlapping]


def test_export_at_a_negative_price_needs_a_mandate():
    world = World()
    round = world.open(garage=GARAGE, exports=-0.2)
    giving = {"bay": "2", "export_wh": (5000, 0, 0, 0)}
    judge = Judge(world.billing(round))
    assert "no mandate" in judge.faults(stay(world, round, [0] * 4, mandate=None, **giving))[0]
    assert (
        "over the cap"
        in judge.faults(stay(world, round, [0] * 4, mandate=mandate(cap=0.9), **giving))[0]
    )


def test_the_cap_holds_over_the_rounds_of_a_day_and_the_cso_bears_the_rest():
    world, own, paid = World(), mandate(cap=4), []
    for start in (START, START + 4 * HOUR, START + DAY - 2 * HOUR):
        round = world.open(garage=GARAGE, start=start)
        statements = world.settle(
            round, [capped(world, round, stay(world, round, [2500] * 4, mandate=own))]
        )
        paid.append([statements[name].total / UNIT for name in ("ann", "cso", "grid")])
    assert paid == [[-3, 0, 3], [-0.9999, -2.0001, 3], [-1.5, -1.5, 3]]
    assert statements["ann"].meters[0].waived_wh == 5000


def test_old_stays_do_not_bring_old_caps_back():
    world, own = World(), mandate(cap=1)
    old = [world.open(garage=GARAGE, start=START + day * DAY) for day in (0, 1)]
    for round in old:
        world.settle(round)
    now = world.open(start=START + 30 * DAY)
    stays = [stay(world, round, [3000, 0, 0, 0], mandate=own) for round in old]
    assert world.settle(now, stays)["ann"].total == -900_000
    assert world.refused[0][1].startswith("over the cap")


def test_a_stay_that_was_billed_to_the_wrong_account_is_moved_with_its_cap(world):
    own = mandate(cap=1)
    wrong = stay(world, 1, [3000, 0, 0, 0], hours=(0, 1), mandate=own)
    world.settle(1, [wrong])
    second = world.open(garage=GARAGE)
    right = stay(world, 1, [3000, 0, 0, 0], "bob", (0, 1))
    further = stay(world, second, [3000, 0, 0, 0], mandate=own)
    statements = world.settle(second, [right, further], correcting=[wrong])
    assert (statements["ann"].total, statements["bob"].total) == (0, -900_000)
    assert {days[str(START // DAY)] for days in world.carry.spent.values()} == {900_000}


def test_an_estimate_is_what_the_limits_allowed_and_gives_way_to_a_reading():
    world = World()
    orders = order("ann", "buy", 9, 0.25), order("cat", "sell", 9, 0.15)
    round = world.open(*orders, garage=GARAGE, imports=[0.3, 0.3, -1, 0.3], exports=-1)
    changes = [(-9, "2", 10), (HOUR, "1", 9), (HOUR + 1800, "2", 6, "B"), (3 * HOUR, "2", -6)]
    limits = SentLimits(round, tuple(LimitChange(START + at, *rest) for at, *rest in changes))
    guess = estimated_reading(world.public(round).terms, limits, ADDRESS["ann"], "2", "s", 0, 2**32)
    assert guess.import_wh == (6900, 3450 + 690, 1380, 0)
    guess = replace(guess, mandate=mandate()).signed_by(OPERATOR, DOMAIN)
    more = replace(guess, import_wh=(6901, 0, 0, 0)).signed_by(OPERATOR, DOMAIN)
    selling = world.reading(round, "cat", [-3000, 0, 0, 0])
    giving = replace(guess, export_wh=(0, 0, 0, 1)).signed_by(OPERATOR, DOMAIN)
    assert "has export" in Judge(replace(world.billing(round), limits=limits)).faults(giving)[0]
    statement = world.settle(round, [more, guess, selling], limits=limits)["ann"]
    # None of it is local, and the hour with a negative price earns nothing.
    assert (statement.total, statement.meters[0].source) == (-300 * 11_040, Source.ESTIMATE)
    metered = capped(world, world.open(), stay(world, round, [2000, 0, 0, 0], bay="2"), [guess])
    assert world.settle(2, [metered], correcting=[guess])["ann"].total == 300 * 9040


def test_a_chargers_signature_is_checked_with_the_stays_earlier_parts(world):
    seen = []
    world.check_charger = lambda reading, bay, earlier: seen.append((bay.id, earlier)) or []
    other, first = (
        stay(world, 1, [1, 0, 0, 0], hours=(0, 1), stay="t"),
        stay(world, 1, [0, 0, 1, 1], hours=(2, 4)),
    )
    world.settle(1, [other, first])
    round = world.open(garage=GARAGE)
    second = stay(world, round, [1, 0, 0, 0], hours=(0, 1))
    last = stay(world, round, [0, 1, 0, 0], hours=(1, 2), signed_values=("OCMF|",))
    world.check_charger, refusing = (lambda *_: ["forged"]), world.check_charger
    assert Judge(world.billing(round)).faults(last) == ["forged"]
    world.check_charger = refusing
    sources = {each.source for each in world.settle(round, [second, last])["ann"].meters}
    assert (sources, seen[0]) == ({Source.OPERATOR, Source.CHARGER}, ("1", [first, second]))


@pytest.mark.parametrize(
    ("changes", "base", "fault"),
    [
        ([(0, "1", 24), (0, "2", 16)], [], None),
        ([(0, "1", 25), (0, "2", 16)], [], "41 A on phase A, over the site's fuse of 40 A"),
        ([(0, "1", 32), (0, "2", 16, "B")], [], None),
        ([(0, "1", 32), (9, "2", 16), (9, "1", 24)], [], None),
        ([(0, "1", 32), (9, "2", 16), (10, "1", 24)], [], "48 A on phase A"),
        ([(0, "1", 32), (0, "2", 16, "B"), (9, "2", 16)], [], "48 A on phase A"),
        ([(0, "2", 10), (5, "3", 11)], [], "21 A on phase B, over the fuse of 'cellar'"),
        ([(5, "1", 32)], [(5, (8001, 0, 0))], "40.001 A on phase A"),
        ([(5, "1", 32), (7, "1", 31), (8, "3", 6)], [(6, (30_000, 0, 0))], None),
        ([(-5, "1", 32)], [(-9, (30_000, 0, 0))], None),
        ([(-5, "1", 32), (-5, "2", 9)], [], "41 A on phase A"),
        ([(0, "1", 32), (0, "2", -10)], [(0, (9000, 0, 0))], "41 A on phase A"),
        ([(0, "2", -10)], [(0, (0, 0, -31_000))], "41 A on phase C"),
        ([(0, "2", -11)], [], "beyond its rating"),
        ([(0, "1", 33)], [], "beyond its rating"),
        ([(0, "9", 6)], [], "unknown bay"),
        ([(0, "1", 6, "B")], [], "not wired to"),
        ([(5, "1", 6), (4, "1", 7)], [], "out of order"),
        ([(4 * HOUR + 1, "1", 6)], [], "after the round"),
    ],
)
def test_limits_are_held_against_the_fuses(changes, base, fault):
    limits = SentLimits(
        1,
        tuple(LimitChange(START + at, *rest) for at, *rest in changes),
        tuple(BaseLoad(START + at, currents) for at, currents in base),
    )
    faults = limit_faults(limits, GARAGE, Slots(START, HOUR, 4))
    assert (fault in faults[0]) if fault else faults == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: Bay("1", "AA", 16),
        lambda: Bay("1", "", 16),
        lambda: Bay("1", "A", -1),
        lambda: Garage(40, 230, (BAYS[0], BAYS[0])),
        lambda: Garage(0, 230, BAYS),
        lambda: Garage(40, 230, BAYS, (Circuit("c", 16, ("9",)),)),
        lambda: Mandate(ADDRESS["ann"], -1),
        lambda: Mandate(ADDRESS["ann"], 2**128),
    ],
)
def test_nonsense_is_refused(make):
    with pytest.raises(InputError):
        make()
