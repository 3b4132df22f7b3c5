"""Where exactly a signed reading stops being usable under rulebook 1."""

from dataclasses import replace

import pytest

from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.registers import Registers
from tests.settlement.rulebook1.evidence import BOB, DOMAIN, public_of, reading_of

METER = MeterSigner(Curve.P256, b"\1" * 32)
MOST_COUNT, MOST_MWH, HALF_MWH_UJ = 2**53 - 1, (2**24 - 1) * 1000, 1_800_000
SOME_HASH = "0x" + "12" * 32


def signed(round=1, **changes):
    reading = replace(reading_of("ann", (0, 0), round), meter=METER.key)
    return METER.sign(replace(reading, **changes), DOMAIN)


def counting(*import_mwh, export_mwh=(0, 0, 0)):
    return dict.fromkeys(("per_phase", "net", "symmetrical"), Registers(import_mwh, export_mwh))


def verdict(reading, *accepted, **terms):
    return check_reading(
        reading, DOMAIN, public_of(round=reading.round, **terms).terms, METER.key, accepted
    )


def crossing(import_mwh, export_mwh):
    return {"per_phase": Registers((0, 0, import_mwh), (0, 0, export_mwh))}


@pytest.mark.parametrize(
    ("usable", "beyond", "fault"),
    [
        ({}, {"sequence": -1, "previous": SOME_HASH}, "malformed: the sequence"),
        (
            {"sequence": MOST_COUNT, "previous": SOME_HASH},
            {"sequence": MOST_COUNT + 1},
            "malformed",
        ),
        ({}, {"sequence": 1}, "broken chain"),
        ({}, {"previous": SOME_HASH}, "broken chain"),
        ({}, {"salt": "0x12"}, "malformed: the salt"),
        ({}, {"sequence": 1, "previous": "0x12"}, "malformed: the salt"),
        (
            {"remainder_uj": (HALF_MWH_UJ - 1,) * 5},
            {"remainder_uj": (HALF_MWH_UJ, 0, 0, 0, 0)},
            "malformed",
        ),
        (
            {"remainder_uj": (-HALF_MWH_UJ,) * 5},
            {"remainder_uj": (-HALF_MWH_UJ - 1,) * 5},
            "malformed",
        ),
        ({}, {"net": Registers((0, 0), (0, 0, 0))}, "wrong length"),
        ({}, {"net": Registers((-1, 0, 0), (0, 0, 0))}, "malformed: the net import"),
        (
            counting(*[MOST_COUNT] * 3),
            {"net": Registers((0, 0, 0), (0, 0, MOST_COUNT + 1))},
            "malformed",
        ),
        (counting(0, MOST_MWH, MOST_MWH), counting(0, 0, MOST_MWH + 1), "out of range"),
        (counting(5, 5, 5), counting(5, 5, 4), "running backwards"),
        (crossing(1, 1), crossing(1, 0), "contradiction: in slot 1"),
        ({}, {"net": Registers((0, 1, 2), (0, 1, 2))}, "contradiction: in slot 0"),
        (
            {"phases_metered": False},
            {"phases_metered": False, **crossing(1, 1)},
            "contradiction: the per",
        ),
        (
            {"symmetrical": Registers((0, 1, 1), (0, 0, 0)), "grade": Grade.ESTIMATED},
            {"symmetrical": Registers((0, 1, 1), (0, 0, 0)), "grade": Grade.UNAVAILABLE},
            "contradiction: the symmetrical",
        ),
        ({}, {"simulated": True}, "simulated reading"),
    ],
)
def test_a_reading_on_its_own(usable, beyond, fault):
    assert verdict(signed(**usable)).faults == ()
    [found] = verdict(signed(**beyond)).faults
    assert found.startswith(fault)


FIRST = signed(**counting(0, 3, 5))


@pytest.mark.parametrize(
    ("round", "sequence", "opening_mwh", "said"),
    [
        (2, 1, 5, []),
        (2, 1, 6, ["not continuing"]),
        (2, 1, 4, ["running backwards"]),
        (3, 1, 6, []),
        (2, 2, 6, ["gap: reading 1 of"]),
        (2, 3, 5, ["gap: readings 1 to 2 of"]),
        (2, 3, 4, ["running backwards"]),
    ],
)
def test_a_reading_after_another(round, sequence, opening_mwh, said):
    later = signed(round, sequence=sequence, previous=FIRST.link, **counting(opening_mwh, 9, 9))
    found = verdict(later, FIRST, replace(later, member=BOB))
    sentences = [*found.faults, *found.notes]
    assert [s[: len(start)] for s, start in zip(sentences, said, strict=True)] == said
    assert verdict(FIRST, later).usable == found.usable


def test_only_the_nearest_reading_on_each_side_counts():
    second = signed(2, sequence=1, previous=FIRST.link, **counting(5, 6, 7))
    third = signed(3, sequence=2, previous=second.link, **counting(7, 8, 9))
    far = signed(4, sequence=3, previous=third.link, **counting(0, 0, 0))
    assert verdict(second, far, third, FIRST).faults == ()
    assert verdict(third, second, signed(**counting(50, 50, 50))).faults == ()
    assert not verdict(third, far, second).usable
