"""Rulebook 1's audit runs the power flow again, so it must keep the physics of its release."""

import shutil
from pathlib import Path

from phaseledger.node.audit.rounds import audit_directory
from phaseledger.optimisation.feeder.circuit import Feeder

STORED = Path(__file__).parents[1] / "fixtures" / "feeder-1"


def test_a_stored_round_audits_under_its_own_physics_and_under_no_other(tmp_path, monkeypatch):
    market = shutil.copytree(STORED, tmp_path / "market")
    audit = audit_directory(market)
    assert (audit.findings, audit.unchecked) == ((), [])
    from_text = Feeder.from_text
    monkeypatch.setattr(Feeder, "from_text", lambda text, legacy: from_text(text))
    assert "loading_max_ppm before activation" in str(audit_directory(market).findings)
