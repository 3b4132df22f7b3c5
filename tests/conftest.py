import atexit
import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

from phaseledger.node.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent

# No test, and no process that one starts, writes to the user's own cache.
_CACHES = os.environ["PHASELEDGER_CACHE"] = tempfile.mkdtemp(prefix="phaseledger-cache-")
atexit.register(shutil.rmtree, _CACHES, ignore_errors=True)
_cache_numbers = count()


@pytest.fixture(autouse=True)
def cache_folder():
    """Each test's own. It does not exist until something is cached."""
    folder = Path(_CACHES, str(next(_cache_numbers)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PHASELEDGER_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party `data/` and reference `cases/`, which the project does not ship."""
    folder = Path(os.environ.get("PHASELEDGER_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("no third-party test data: set PHASELEDGER_TEST_DATA")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command in this process: `cli("auction", path, "--json").json`."""

    def run(*words):
        capsys.readouterr()
        try:
            main([str(word) for word in words])
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """With PHASELEDGER_NO_SKIPS set, as in CI, a skipped test fails."""
    report = yield
    if report.skipped and os.environ.get("PHASELEDGER_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI forbids: {report.longrepr}"
    return report
