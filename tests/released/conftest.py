import pytest

from tests.released.stored import Stored


@pytest.fixture
def stored(tmp_path, cli, monkeypatch):
    for name in ("KEY", "NODE", "RPC", "PASSWORD"):
        monkeypatch.delenv(f"PHASELEDGER_{name}", raising=False)
    return Stored(tmp_path / "stored", cli, monkeypatch)
