import pytest

from phaseledger.node.chain import EmbeddedChain, Market
from tests.contracts.v2.worlds import World2
from tests.node.chain.markets import START
from tests.support.templates import copy_template

# Bidding has two hours before delivery begins.
OPENING = START - 7200


@pytest.fixture
def world(tmp_path):
    """A new market on contract 2, on the embedded chain."""
    address = copy_template(tmp_path, _new_world_2)
    with EmbeddedChain(tmp_path / "chain.sqlite", lambda: OPENING) as chain:
        yield World2(chain, market=Market.attach(chain, address))


def _new_world_2(path):
    with EmbeddedChain(path / "chain.sqlite", lambda: OPENING) as chain:
        return World2(chain).market.address
