from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import pytest

from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.records import encode_record, record_hash
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Amount
from phaseledger.settlement.versions import decode_record


@dataclass(frozen=True)
class Sample:
    KIND: ClassVar[str] = "sample"

    side: Side
    slots: Slots
    amounts: dict[str, Amount]
    energy_wh: tuple[int, ...]


SAMPLE = Sample(Side.BUY, Slots(0, 900, 2), {"é": -(10**24), "a": 5}, (1, 2))
STORED = (
    '{"amounts":{"a":"5","é":"-1000000000000000000000000"},"energy_wh":[1,2],"format":1,'
    '"kind":"sample","side":"buy","slots":{"count":2,"seconds":900,"start":0}}'
).encode()


def test_a_record_is_stored_as_these_bytes_and_named_by_their_hash():
    assert encode_record(SAMPLE) == STORED
    assert record_hash(SAMPLE) == hash_of(STORED)
    assert decode_record(Sample, STORED) == SAMPLE


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"[1,2]", b"[1, 2]", "canonical form"),
        (b"[1,2]", b'["1",2]', "canonical form"),
        (b'"5"', b"5", "canonical form"),
        (b'"kind"', b'"extra":0,"kind"', "canonical form"),
        (b'"side"', b'"side":"sell","side"', "canonical form"),
        (b"[1,2]", b"[1.0,2]", "not an integer"),
        pytest.param(b"[1,2]", b"[" * 100_000, "nested more than", id="deep"),
        (b'"format":1', b'"format":2', "Upgrade"),
        (b'"format":1,', b"", "no format"),
        (b'"sample"', b'"terms"', "'terms', not 'sample'"),
        (b'"buy"', b'"hold"', "column side"),
        (b'"count":2', b'"count":0', "0 slots"),
    ],
)
def test_any_other_spelling_or_shape_is_refused_with_the_reason(old, new, words):
    with pytest.raises(InputError, match=words):
        decode_record(Sample, STORED.replace(old, new))


def test_no_changed_byte_gives_the_same_record_or_a_traceback():
    for index in range(len(STORED)):
        for byte in set(b' "0-\\{\xff') - {STORED[index]}:
            with suppress(InputError):
                changed = STORED[:index] + bytes([byte]) + STORED[index + 1 :]
                assert decode_record(Sample, changed) != SAMPLE
