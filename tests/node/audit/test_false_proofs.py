"""Each fault that a member can find in its own statement, with the chain alone."""

from dataclasses import replace

import pytest

from phaseledger.node.formats.record_files import read_record
from phaseledger.node.rounds.proofs import verify_statement
from phaseledger.settlement.proofs import ProvenStatement
from tests.released.stored import RELEASE

BOBS = read_record(ProvenStatement, RELEASE / "files/statement-bob-3.json")
LATE, OWN = sorted(BOBS.readings, key=lambda reading: reading.round)


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({}, []),
        ({"proof": BOBS.proof[1:]}, ["not under the round's root"]),
        ({"proof": ("no hex",)}, ["not under the round's root"]),
        (
            {"statement": replace(BOBS.statement, lines=())},
            ["not under", "sum to 0.000000, and the contract moved 1.400300"],
        ),
        ({"readings": (OWN,)}, ["the file lacks its reading"]),
        ({"readings": (LATE,)}, ["the file lacks its reading", "the round's reading is none"]),
        ({"readings": (LATE, OWN, replace(LATE, round=2))}, ["round 2 has a hash that was not"]),
        ({"statement": replace(BOBS.statement, metering=None)}, ["not under", "bills an estimate"]),
        ({"statement": replace(BOBS.statement, round=2)}, ["round 2 is void"]),
        ({"statement": replace(BOBS.statement, round=6)}, ["has no round 6"]),
        ({"chain_id": 1}, ["on chain 1"]),
    ],
)
def test_a_statement_that_was_changed(honest, changes, faults):
    found = verify_statement(honest.market, replace(BOBS, **changes))
    assert len(found) == len(faults), found
    assert all(words in fault for words, fault in zip(faults, found, strict=True)), found
