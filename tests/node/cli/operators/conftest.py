import shutil

import pytest

from phaseledger.node.chain import EmbeddedChain, keystore
from phaseledger.node.cli import options
from phaseledger.node.store.directory import CHAIN
from tests.node.cli.operators.desk import Desk, furnish
from tests.support.templates import copy_template


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    """No key or URL of whoever runs the tests, and keystores that open at once."""
    for name in (options.KEY_VARIABLE, options.PASSWORD_VARIABLE, options.RPC_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(keystore, "SCRYPT_COST", 16)


@pytest.fixture(scope="session")
def furnished(tmp_path_factory):
    path = tmp_path_factory.mktemp("furnished")
    with EmbeddedChain(path / CHAIN) as chain:
        furnish(path, chain)
    return path


@pytest.fixture
def desk(cli, monkeypatch, furnished, tmp_path):
    return Desk(cli, monkeypatch, shutil.copytree(furnished, tmp_path / "market"))


@pytest.fixture
def first_desk(cli, monkeypatch, tmp_path):
    """As `desk`, on contract 1."""
    copy_template(tmp_path / "market", _on_contract_1)
    return Desk(cli, monkeypatch, tmp_path / "market")


def _on_contract_1(path):
    with EmbeddedChain(path / CHAIN) as chain:
        furnish(path, chain, contract=1)
