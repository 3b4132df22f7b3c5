import shutil

import pytest

from phaseledger.node.cli import main
from tests.node.cli.operators.conftest import _own_environment, furnished  # noqa: F401
from tests.node.cli.providers.village import Village, write_plan
from tests.support.node_fixtures import _impatient  # noqa: F401


@pytest.fixture(scope="session")
def opened(furnished, tmp_path_factory):  # noqa: F811
    """A market whose round 1 is real, has both services, and takes offers."""
    path = shutil.copytree(furnished, tmp_path_factory.mktemp("opened") / "market")
    write_plan(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PHASELEDGER_KEY", raising=False)
        with pytest.raises(SystemExit) as stop:
            main(["open", str(path)])
    assert stop.value.code == 0
    return path


@pytest.fixture
def village(cli, monkeypatch, opened, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Village(cli, monkeypatch, shutil.copytree(opened, tmp_path / "market"))
