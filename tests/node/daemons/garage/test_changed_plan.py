"""A fuse that is raised while a round runs."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.daemons.garage.readings import Readings
from phaseledger.node.store.garage import Journal
from tests.node.rounds.test_bays import GARAGE
from tests.support.street import street


@pytest.mark.parametrize(
    ("fuse_a", "limit_a", "passes", "recorded"),
    [(63, 31, True, False), (63, 20, True, True), (40, 31, False, True)],
)
def test_only_a_changed_plan_excuses_limits_over_the_rounds_fuse(
    tmp_path, fuse_a, limit_a, passes, recorded
):
    with street(tmp_path / "market", rulebook=2) as market:
        market.close(market.open(simulated=False, garage=GARAGE))
        slots, journal = market.ledger.terms(1).site.slots, Journal(tmp_path / "garage.sqlite")
        for bay in "12":
            journal.add_limit(slots.start, bay, limit_a, None)
        readings = Readings(journal, market.ledger, market.intake.bays)
        readings.hand_in_limits(slots.end, replace(GARAGE, fuse_a=fuse_a))
        journal.close()
        audit = audit_round(market.ledger, 1, market.propose(1).result_hash)
    assert (audit.outcome is not None) is passes
    assert ("no limits were recorded for its bays" not in audit.notes) is recorded
