import pytest

from phaseledger.node.chain import EmbeddedChain, RpcChain
from tests.node.chain.markets import START, World
from tests.support.anvil import anvil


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
def world(embedded):
    return World(embedded)
