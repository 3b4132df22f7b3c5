"""A fuse that is changed while a round runs, or before one that opens late."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.daemons.garage.readings import Readings
from phaseledger.node.store.garage import Journal
from tests.node.rounds.test_bays import GARAGE
from tests.support.street import street


@pytest.mark.parametrize(
    ("change", "limit_a", "passes", "recorded"),
    [
        ({"fuse_a": 63}, 31, True, False),
        ({"fuse_a": 63}, 20, True, True),
        ({}, 31, False, True),
        ({"voltage_v": 231}, 31, False, True),
    ],
)
def test_only_a_changed_plan_excuses_limits_over_the_rounds_fuse(
    tmp_path, change, limit_a, passes, recorded
):
    with street(tmp_path / "market", rulebook=2) as market:
        market.close(market.open(simulated=False, garage=GARAGE))
        slots, journal = market.ledger.terms(1).site.slots, Journal(tmp_path / "garage.sqlite")
        for bay in "12":
            journal.add_limit(slots.start, bay, limit_a, None)
        readings = Readings(journal, market.ledger, market.intake.bays)
        readings.hand_in_limits(slots.end, replace(GARAGE, **change))
        journal.close()
        audit = audit_round(market.ledger, 1, market.propose(1).result_hash)
    assert (audit.outcome is not None) is passes
    assert ("no limits were recorded for its bays" not in audit.notes) is recorded


def test_a_round_that_opens_late_is_paid_though_its_limits_followed_a_larger_fuse(tmp_path):
    with street(tmp_path / "market", rulebook=2) as market:
        terms = market.terms(simulated=False, garage=GARAGE)
        slots, journal = terms.site.slots, Journal(tmp_path / "garage.sqlite")
        market.market.chain.wait_until(slots.end)
        gate = slots.end + 120
        market.operator.open(replace(terms, gate_closes_at=gate, readings_due_at=gate))
        market.close(1, schedule=False)
        for bay in "12":
            journal.add_limit(slots.start, bay, 31, None)
        Readings(journal, market.ledger, market.intake.bays).hand_in_limits(gate, GARAGE)
        journal.close()
        audit = audit_round(market.ledger, 1, market.propose(1).result_hash)
    assert audit.outcome is not None
    assert "no limits were recorded for its bays" in audit.notes
