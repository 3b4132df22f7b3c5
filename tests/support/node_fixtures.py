"""For the conftest of each folder that tests a node."""

import pytest

from phaseledger.node.daemons import faults
from phaseledger.node.daemons.operator import scheduler
from phaseledger.node.simulation import playground
from phaseledger.optimisation.match.effort import Effort
from tests.support.nodes import operator_node
from tests.support.street import street as new_street


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(faults, "FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(scheduler, "ROUND_EFFORT", Effort(work=50))
    monkeypatch.setattr(playground, "SHORT_ROUND_EFFORT", Effort(work=50))
    for name in ("KEY", "NODE", "RPC"):
        monkeypatch.delenv(f"PHASELEDGER_{name}", raising=False)


@pytest.fixture
def street(tmp_path):
    with new_street(tmp_path / "market") as made:
        yield made


@pytest.fixture
def live(street):
    with operator_node(street) as node:
        yield node


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """A node whose round 1 is paid, and whose round 2 has Ann's open bid. Do not change it."""
    with new_street(tmp_path_factory.mktemp("settled")) as made, operator_node(made) as node:
        round = made.trade()
        made.bid(round, "cat", "buy", 3, 0.05)
        made.finish(round)
        made.bid(made.open(), "ann", "buy", 7.777, 0.232323, nonce=41)
        node.street = made
        yield node
