import shutil

import pytest

from phaseledger.node.store.directory import open_market
from tests.node.audit.forgery import PLAIN, SERVICES, Forgery
from tests.released.stored import RELEASE


@pytest.fixture(scope="session")
def honest(tmp_path_factory):
    path = shutil.copytree(RELEASE / "market", tmp_path_factory.mktemp("honest") / "market")
    with open_market(path, read_only=True) as directory:
        yield directory


@pytest.fixture
def plain(honest):
    return Forgery(honest, PLAIN)


@pytest.fixture
def served(honest):
    return Forgery(honest, SERVICES)
