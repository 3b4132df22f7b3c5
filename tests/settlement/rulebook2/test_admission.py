"""A reading on each side of every bound that decides whether it is billed."""

from dataclasses import fields, replace
from itertools import pairwise

import pytest

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Measurement, sign_reading
from phaseledger.settlement.rulebook2.admission import Judge, in_order
from phaseledger.settlement.rulebook2.entries import SetAside, Standing, clash
from phaseledger.settlement.rulebook2.garage import (
    BaseLoad,
    Bay,
    LimitChange,
    SentLimits,
    allowed_wh,
    limit_faults,
)
from phaseledger.settlement.rulebook2.stays import (
    Sample,
    estimated_reading,
    stay_reading,
    takes_back,
)
from phaseledger.settlement.rulebook2.terms import AddedMeter, Rating
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Terms
from tests.settlement.rulebook2.test_bays import DAY, GARAGE, capped, mandate, stay
from tests.settlement.rulebook2.world import (
    ACTORS,
    ADDRESS,
    DOMAIN,
    HOUR,
    SALT,
    START,
    World,
)

ANN, NEW_METER = ADDRESS["ann"], ACTORS["dso"].meter
SLOTS = Slots(START, HOUR, 4)


@pytest.fixture
def world():
    made = World()
    made.open(garage=GARAGE, rating=Rating(8000, 4000))
    return made


def verdict(judge, reading):
    return "".join(fault.split(":")[0] for fault in judge.faults(reading))


def registers(world, net_mwh, sequence_mwh):
    flows = [[3_600_000 * mwh for mwh in (*net_mwh, 0, *sequence_mwh)], *[[0] * 5] * 3]
    measured = Measurement(flows, Grade.MEASURED, True, False)
    return sign_reading(
        measured, DOMAIN, world.public(1).terms, ANN, ACTORS["ann"].meter, None, SALT
    )


@pytest.mark.parametrize(
    ("net_mwh", "sequence_mwh", "fault"),
    [
        ((8_001_000, 4_001_000), (10_001_000, 10_001_000), None),
        ((8_001_001, 0), (0, 0), "8.001 kWh of import, and the meter is rated for 8 kW"),
        ((0, 4_001_001), (0, 0), "4.001 kWh of export, and the meter is rated for 4 kW"),
        ((0, 0), (0, 10_001_001), "10.001 kWh of export, and the meter is rated for 10 kW"),
        ((9_000_000, 0), (20_000_000, 0), "9.000 kWh of import, and the meter is rated for 8 kW"),
    ],
)
def test_a_register_may_be_one_wh_over_its_rating(world, net_mwh, sequence_mwh, fault):
    found = Judge(world.billing(1)).faults(registers(world, net_mwh, sequence_mwh))
    assert found == [f"beyond the rating: slot 0 has {fault}"] * bool(fault)


def test_a_rating_that_was_lowered_leaves_earlier_hours_their_own(world):
    judge = Judge(world.billing(world.open(rating=Rating(1, 1))))
    assert verdict(judge, world.reading(1, "ann", [8000, -4000, 0, 0])) == ""


@pytest.mark.parametrize(("early", "fault"), [(0, ""), (1, "from the future")])
def test_hours_are_billed_once_they_are_over(world, early, fault):
    def at(hours):
        return Judge(replace(world.billing(1), now=START + hours * HOUR - early))

    assert verdict(at(4), world.reading(1, "ann", [1] * 4)) == fault
    assert verdict(at(1), stay(world, 1, [1, 0, 0, 0], hours=(0, 1))) == fault
    public = world.public(1)
    world.rounds[1].public = replace(public, terms=replace(public.terms, simulated=True))
    assert verdict(at(0), stay(world, 1, [1] * 4)) == ""


def test_which_rounds_can_be_billed(world):
    second = world.open()
    assert [bool(Judge(world.billing(2)).round_fault(n)) for n in range(4)] == [1, 0, 0, 1]
    assert verdict(Judge(world.billing(2)), stay(world, second, [1] * 4)) == "unknown meter"
    public = world.public(1)
    old = Terms(**{f.name: getattr(public.terms, f.name) for f in fields(Terms)} | {"rulebook": 1})
    world.rounds[1].public = replace(public, terms=old)
    assert "follows rulebook 1" in Judge(world.billing(2)).round_fault(1)
    world.carry = Carry(net_mwh={"1": (0,) * 4})
    judge = Judge(world.billing(2))
    assert verdict(judge, world.reading(1, "ann", [50_001, 0, 0, 0])) == ""
    assert verdict(judge, world.reading(1, "ann", [50_002, 0, 0, 0])) == "beyond the rating"
    billed = world.rounds[1].entries = [world.reading(1, "ann", [1] * 4)]
    correcting = Judge(world.billing(2), [billed[0].link])
    assert verdict(correcting, world.reading(1, "ann", [2] * 4)) == "already billed"
    world.why_unbillable = lambda round: "it is void"
    assert Judge(world.billing(2)).faults(billed[0]) == ["wrong round: it is void"]


def test_a_new_key_counts_only_for_one_who_is_still_a_member(world):
    world.members[ANN] = NEW_METER.key
    world.open()
    del world.members[ANN]
    reading = world.reading(1, "ann", [1] * 4, NEW_METER)
    assert [verdict(Judge(world.billing(n)), reading) for n in (2, world.open())] == [
        "",
        "swapped meter",
    ]


@pytest.mark.parametrize(
    ("old_wh", "new_wh", "fault"),
    [
        ([0, 0, 0, 0], [1, 1, 1, 1], ""),
        ([0, 0, 0, 0], [0, 0, 0, 0], ""),
        ([0, 0, 1, 1], [1, 1, 1, 0], ""),
        ([0, 1, 0, 0], [0, 2, 0, 0], "already billed"),
        ([1, 1, 1, 0], [0, 1, 0, 0], "already billed"),
        ([1, 0, 0, 1], [0, 0, 1, 1], "already billed"),
    ],
)
def test_two_meters_share_at_most_the_slot_of_the_change(world, old_wh, new_wh, fault):
    world.members[ANN] = NEW_METER.key
    judge = Judge(world.billing(world.open()))
    assert judge.take(world.reading(1, "ann", old_wh)) == []
    assert verdict(judge, world.reading(1, "ann", new_wh, NEW_METER)) == fault


@pytest.mark.parametrize(("added", "fault"), [(False, "already billed"), (True, "")])
def test_a_second_meter_bills_shared_hours_only_if_it_was_added(world, added, fault):
    world.void(1)
    meters = (AddedMeter(ANN, NEW_METER.key, 0),) * added
    world.members[ANN] = ACTORS["ann"].meter.key if added else NEW_METER.key
    judge = Judge(world.billing(world.open(start=START + HOUR, added_meters=meters)))
    assert judge.take(world.reading(1, "ann", [1, 0, 0, 0])) == []
    assert verdict(judge, world.reading(2, "ann", [0, 0, 0, 1], NEW_METER)) == fault


def test_a_reading_that_was_corrected_does_not_come_back(world):
    first, second = (
        stay(world, 1, [1, 0, 0, 0], hours=(0, 2)),
        stay(world, 1, [0] * 4, hours=(1, 2)),
    )
    third = stay(world, 1, [0] * 4, hours=(1, 3))
    world.settle(1, [first])
    world.settle(world.open(), [second], correcting=[first])
    judge = Judge(world.billing(world.open()), [second.link])
    assert (verdict(judge, first), verdict(judge, second)) == ("already billed",) * 2
    assert (judge.take(third), judge.replaced) == ([], [second])
    assert Judge(world.billing(3)).billed(first) == [second]


def test_a_corrected_stay_does_not_come_back_when_its_hours_are_free_again(world):
    versions = [stay(world, 1, [0] * 4, hours=hours) for hours in ((0, 1), (0, 3), (2, 3))]
    world.settle(1, versions[:1])
    for old, new in pairwise(versions):
        world.settle(world.open(), [new], correcting=[old])
    judge = Judge(world.billing(world.open()))
    assert judge.faults(versions[0]) == ["already billed: this reading was corrected"]


def test_a_stay_may_be_corrected_in_two_parts_and_refunds_its_cap_once(world):
    own = mandate(cap=1)
    whole = stay(world, 1, [3000, 0, 0, 0], mandate=own)
    world.settle(1, [whole])
    judge = Judge(world.billing(world.open()))
    judge.allow_replacing([whole.link])
    assert judge.take(stay(world, 1, [3000, 0, 0, 0], hours=(0, 1), mandate=own)) == []
    rest = (stay(world, 1, [0, wh, 0, 0], hours=(1, 4), mandate=own) for wh in (333, 334))
    assert [verdict(judge, each) for each in rest] == ["", "over the cap"]


def test_a_correction_that_costs_no_more_stands_under_a_lower_cap(world):
    wrong = stay(world, 1, [3000, 0, 0, 0])
    world.settle(1, [wrong])
    judge = Judge(world.billing(world.open()), [wrong.link])
    again = (stay(world, 1, [0, wh, 0, 0], mandate=mandate(cap=0)) for wh in (3000, 3001))
    assert [verdict(judge, each) for each in again] == ["", "over the cap"]


def test_the_order_of_judging_and_what_clashes(world):
    early, late = (stay(world, 1, [0] * 4, hours=hours) for hours in ((0, 1), (1, 2)))
    meter, after = world.reading(1, "ann", [0] * 4), world.reading(world.open(), "ann", [0] * 4)
    note = SetAside(1, ANN, SALT, "")
    assert in_order([after, late, note, early, meter]) == [meter, early, late, after]
    pairs = (early, late), (meter, after), (early, meter), (early, replace(early, bay="2"))
    assert not any(clash(a, b) or clash(b, a) for a, b in pairs)


def test_only_a_metered_correction_of_a_timely_reading_is_timely(world):
    old, new, beside = (stay(world, 1, [n, 0, 0, 0], bay=bay) for n, bay in enumerate("112"))
    guess, note = replace(new, estimated=True), SetAside(1, ANN, old.link, "")
    assert Standing.after([[old], [note, new, beside]]) == Standing(
        (old,), (new,), (beside,), (old,)
    )
    assert Standing.after([[old], [note, guess]]) == Standing((old,), (), (guess,), (old,))
    assert Standing.after([[], [old], [note, new]]) == Standing((), (), (new,), (old,))
    assert Standing.after([[old], [replace(note, member=ADDRESS["bob"])]]).timely == (old,)
    assert Standing.after([]) == Standing((), (), (), ())


def test_a_note_is_for_a_round_that_there_is(world):
    judge = Judge(world.billing(1))
    notes = (SetAside(round, ANN, SALT, "") for round in range(3))
    assert [bool(judge.set_aside_fault(note)) for note in notes] == [True, False, True]


def test_an_estimate_has_its_own_rounds_limits_and_no_signed_values(world):
    limits = SentLimits(1, (LimitChange(START, "1", 10),))

    def judged(limits, wh=2300, **changes):
        judge = Judge(world.billing(1, limits))
        return verdict(judge, stay(world, 1, [wh, 0, 0, 0], estimated=True, **changes))

    assert (judged(limits), judged(limits, signed_values=("OCMF|",))) == ("", "malformed")
    assert judged(limits, 2301) == judged(replace(limits, round=2)) == "unfounded estimate"
    for round, bay in ((1, "9"), (world.open(), "1")):
        with pytest.raises(InputError, match="has no bay"):
            estimated_reading(world.public(round).terms, limits, ANN, bay, "s", 0, 1)


@pytest.mark.parametrize(
    ("imports", "used_wh", "cap", "waived_wh"),
    [
        (0.3, [1000, 1000, 0, 0], 0.6, ()),
        (0.3, [1000, 1000, 0, 0], 0.599999, (0, 1, 0, 0)),
        (0.3, [1000, 1000, 5, 0], 0.15, (500, 1000, 5, 0)),
        ([0.3, -0.1, 0, 0.3], [1, 1000, 1000, 1], 0, (1, 0, 0, 1)),
        (0.000001, [1499, 0, 0, 0], 0, (1499, 0, 0, 0)),
    ],
)
def test_import_is_waived_from_the_last_wh_back(imports, used_wh, cap, waived_wh):
    world = World()
    round = world.open(garage=GARAGE, imports=imports, exports=-0.1)
    held = capped(world, round, stay(world, round, used_wh, mandate=mandate(cap=cap)))
    assert (held.waived_wh, Judge(world.billing(round)).faults(held)) == (waived_wh, [])


def test_export_at_a_negative_price_takes_the_cap_first_and_no_mandate_waives_all():
    world = World()
    round = world.open(garage=GARAGE, exports=-0.1)
    both = stay(world, round, [2000, 0, 0, 0], bay="2", export_wh=(0, 4000, 0, 0))
    assert capped(world, round, replace(both, mandate=mandate(cap=0.7))).waived_wh[0] == 1000
    assert capped(world, round, replace(both, mandate=None)).waived_wh == both.import_wh


@pytest.mark.parametrize(("days", "waived_wh"), [(14, ()), (15, (2667, 0, 0, 0))])
def test_stays_of_forgotten_days_share_one_cap(days, waived_wh):
    world, own = World(), mandate(cap=1)
    old = [world.open(garage=GARAGE, start=START + day * DAY) for day in (0, 1)]
    world.settle(old[0])
    world.settle(old[1], [stay(world, old[1], [3000, 0, 0, 0], mandate=own)])
    late = stay(world, old[0], [3000, 0, 0, 0], mandate=own)
    assert capped(world, world.open(start=START + days * DAY), late).waived_wh == waived_wh


def test_a_device_key_signs_a_mandate_for_the_rounds_in_which_it_held(world):
    phone, by_phone = ACTORS["eve"].address, mandate(signer="eve")
    world.rounds[1].public = replace(world.public(1), delegates={ANN: [phone]})
    judge = Judge(world.billing(world.open()))
    assert [judge.is_genuine(by_phone, round) for round in (1, 2)] == [True, False]


def test_a_mandate_runs_from_its_first_second_to_before_its_last(world):
    own = mandate(valid_from=START + 10, valid_until=START + 20)
    assert [own.covers(START + n) for n in (9, 10, 19, 20)] == [False, True, True, False]
    assert mandate(valid_until=START + 1).covers_part(stay(world, 1, [0] * 4))


@pytest.mark.parametrize(
    ("changes", "takes"),
    [
        ({}, False),
        ({"import_wh": (0, 0, 9, 0)}, False),
        ({"import_wh": (9, 9, 8, 9)}, True),
        ({"waived_wh": (0, 0, 1, 0)}, True),
        ({"estimated": True}, True),
        ({"member": ADDRESS["bob"]}, True),
    ],
)
def test_import_at_a_negative_price_is_an_earning_too(changes, takes):
    world = World()
    terms = world.public(world.open(imports=[0.3, 0, -0.000001, 0.3], exports=-1)).terms
    old = stay(world, 1, [9] * 4)
    assert takes_back(replace(old, **changes), old, terms) is takes
    assert not takes_back(replace(old, **changes), replace(old, estimated=True), terms)


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        ([(5, 7, 7)], (5, 6, (0,) * 4, (0,) * 4)),
        ([(0, 0, 0), (0, 3, 2)], (0, 1, (3, 0, 0, 0), (2, 0, 0, 0))),
        ([(HOUR - 1, 0, 0), (HOUR + 2, 10, 20)], (HOUR - 1, HOUR + 2, (3, 7, 0, 0), (6, 14, 0, 0))),
        ([(-9, 0, 0), (0, 5, 5)], None),
        ([(4 * HOUR, 0, 0), (5 * HOUR, 5, 5)], None),
    ],
)
def test_the_part_of_a_stay_at_a_rounds_edges(world, samples, expected):
    timed = [Sample(START + at, *registers) for at, *registers in samples]
    part = stay_reading(world.public(1).terms, ANN, "1", "s", timed)
    assert (
        part and (part.start - START, part.end - START, part.import_wh, part.export_wh)
    ) == expected


@pytest.mark.parametrize("second", [Sample(0, 1, 1), Sample(1, 0, 1), Sample(1, 1)])
def test_no_sample_runs_backwards(world, second):
    with pytest.raises(InputError, match="run backwards"):
        stay_reading(
            world.public(1).terms, ANN, "1", "s", [Sample(1, 1, 1), second, Sample(2, 2, 2)]
        )


def test_a_stay_has_some_length_and_a_value_for_each_slot(world):
    judge = Judge(world.billing(1))
    assert verdict(judge, stay(world, 1, [0] * 4, hours=(1, 1))) == "wrong period"
    assert verdict(judge, stay(world, 1, [0] * 4, waived_wh=(0,))) == "wrong length"
    assert verdict(judge, stay(world, 1, [0] * 4, export_wh=(-1, 0, 0, 0))) == "malformed"
    with pytest.raises(InputError):
        stay(world, 1, [0] * 4, start=-1)


def test_what_a_bay_can_show_is_rounded_up_and_what_limits_allow_down():
    assert GARAGE.most_wh(Bay("x", "ABC", 16, 10), 900) == (3312, 2070)
    assert GARAGE.most_wh(Bay("x", "A", 1), 1) == (1, 0)
    limits = SentLimits(1, (LimitChange(START - 5, "1", 10), LimitChange(START + 2 * HOUR, "1", 1)))
    during = START + HOUR // 2, START + 2 * HOUR + 31
    assert allowed_wh(limits, GARAGE, SLOTS, "1", *during) == (1150, 2300, 1, 0)
    assert allowed_wh(limits, GARAGE, SLOTS, "1", 0, 2**32) == (2300, 2300, 230, 230)


@pytest.mark.parametrize(
    ("changes", "base", "fault"),
    [
        ([(0, "1", 32), (4 * HOUR, "2", -10)], [(0, (8000, 0, 0))], None),
        ([(0, "1", 1)], [(0, (39_001, 0, 0))], "40.001 A on phase A"),
        ([(0, "1", 0)], [(0, (50_000, 0, 0))], None),
        ([(0, "1", 32), (9, "1", 32)], [(5, (30_000, 0, 0))], None),
        ([(-5, "1", 32), (-5, "2", 9)], [(-9, (-1000, 0, 0))], None),
        ([(-5, "1", 32), (-5, "2", 9)], [(-9, (-999, 0, 0))], "40.001 A on phase A"),
        ([(-5, "1", 32), (-5, "2", 8)], [], None),
        ([(0, "2", 10), (0, "3", 10)], [(0, (0, 20_000, 0))], None),
        ([(0, "3", 20), (0, "2", -10), (0, "1", 32)], [], None),
        ([(0, "1", 32)], [(-9, (30_000, 0, 0)), (-1, (0, 0, 0))], None),
        ([(0, "1", 6)], [(5, (0, 0, 0)), (4, (0, 0, 0))], "out of order"),
        ([(-START, "1", 6)], [], None),
        ([(-START - 1, "1", 6)], [], "out of order"),
        ([(0, "2", 6, "BB")], [], "not wired to"),
    ],
)
def test_limits_at_the_fuses_edge(changes, base, fault):
    limits = SentLimits(
        1,
        tuple(LimitChange(START + at, *rest) for at, *rest in changes),
        tuple(BaseLoad(START + at, currents) for at, currents in base),
    )
    assert [fault in each for each in limit_faults(limits, GARAGE, SLOTS)] == [True] * bool(fault)


def test_moving_a_stay_frees_just_its_own_hours_and_its_own_cost(world):
    own = mandate(cap=1)
    wrong = stay(world, 1, [1000, 0, 0, 0], hours=(0, 1), mandate=own)
    world.settle(1, [wrong, stay(world, 1, [0, 2000, 0, 0], hours=(1, 2), mandate=own)])
    judge = Judge(world.billing(world.open()), [wrong.link])
    assert judge.take(stay(world, 1, [1000, 0, 0, 0], "bob", (0, 1))) == []
    assert verdict(judge, stay(world, 1, [0, 1, 0, 0], "bob", (1, 2))) == "already billed"
    more = (stay(world, 1, [0, 0, wh, 0], hours=(2, 3), mandate=own) for wh in (1333, 1334))
    assert [verdict(judge, each) for each in more] == ["", "over the cap"]
