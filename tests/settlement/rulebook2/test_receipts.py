"""What a receipt proves against a round's entries, and a proven statement against its hashes."""

from dataclasses import replace

import pytest

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.proofs import ProvenStatement2
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, ReadingReceipt
from tests.settlement.rulebook2.test_bays import GARAGE, mandate, stay
from tests.settlement.rulebook2.world import ADDRESS, DOMAIN, SALT, START, World

ANN = ADDRESS["ann"]


@pytest.fixture
def world():
    made = World()
    made.open(garage=GARAGE)
    return made


def test_a_reading_must_be_billed_or_set_aside_in_this_round_or_an_earlier_one(world):
    reading, other = (world.reading(1, "ann", [wh] * 4) for wh in (1, 2))
    receipt, note = ReadingReceipt(2, ANN, 1, reading.link), SetAside(1, ANN, reading.link, "")
    for entries in ([], [other], [replace(note, member=ADDRESS["bob"])]):
        assert receipt.broken_by(entries, world) == f"the reading of {ANN} for round 1 was dropped"
    assert receipt.broken_by([other, reading], world) is receipt.broken_by([note], world) is None
    world.settle(1, [reading])
    assert receipt.broken_by([], world) is None


@pytest.mark.parametrize(
    ("name", "signed", "received_at", "broken"),
    [
        ("ann", mandate(nonce=1), START - 1, True),
        ("ann", mandate(nonce=1), START, False),
        ("ann", mandate(nonce=2), START - 1, False),
        ("ann", None, START - 1, False),
        ("bob", mandate("bob"), START - 1, False),
    ],
)
def test_a_mandate_binds_the_stays_that_start_after_it(world, name, signed, received_at, broken):
    entries = [world.reading(1, "ann", [0] * 4), stay(world, 1, [1] * 4, name, mandate=signed)]
    assert bool(MandateReceipt(1, ANN, 2, received_at).broken_by(entries, world)) is broken


@pytest.mark.parametrize(
    "make", [lambda: ReadingReceipt(1, ANN, -1, SALT), lambda: MandateReceipt(1, ANN, 0, 2**32)]
)
def test_a_receipt_that_cannot_be_signed_is_refused(make):
    with pytest.raises(InputError):
        make()


def test_a_proven_statement_has_all_that_was_posted_for_its_member_and_no_more(world):
    reading, part = world.reading(1, "ann", [1] * 4), stay(world, 1, [1] * 4)
    note = SetAside(1, ANN, SALT, "a slip")
    statement = replace(world.settle(1, [reading, part])["ann"], set_aside=(record_hash(note),))
    proven = ProvenStatement2(1, DOMAIN, statement, (), (reading,), (part,), (note,))
    posted = [record_hash(each) for each in (reading, part, note)]
    assert (proven.FORMAT, list(proven.meter_faults(posted))) == (2, [])
    [lacking] = replace(proven, bay_readings=()).meter_faults(posted)
    assert f"{posted[1]} was posted for this member, and the file lacks" in lacking
    assert list(proven.meter_faults(posted[1:])) == [
        f"the file has a reading whose hash was not posted, {posted[0]}",
        "it bills other readings than those that were posted for this member",
    ]
