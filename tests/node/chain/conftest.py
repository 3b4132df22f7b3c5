import pytest

from phaseledger.node.chain import EmbeddedChain, Market, RpcChain
from tests.node.chain.markets import START, World
from tests.support.anvil import anvil
from tests.support.templates import copy_template


@pytest.fixture
def embedded(tmp_path):
    with EmbeddedChain(tmp_path / "chain.sqlite", lambda: START) as chain:
        yield chain


@pytest.fixture
def anvil_url():
    with anvil() as url:
        yield url


@pytest.fixture
def on_anvil(anvil_url):
    with RpcChain(anvil_url) as chain:
        yield chain


@pytest.fixture(params=["embedded", "on_anvil"])
def chain(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def world(tmp_path):
    """A new `World` on the embedded chain in `tmp_path / "chain.sqlite"`."""
    address = copy_template(tmp_path, _new_world)
    with EmbeddedChain(tmp_path / "chain.sqlite", lambda: START) as chain:
        yield World(chain, market=Market.attach(chain, address))


def _new_world(path):
    with EmbeddedChain(path / "chain.sqlite", lambda: START) as chain:
        return World(chain).market.address
