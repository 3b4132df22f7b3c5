"""A throwaway anvil on a free loopback port. `scripts/contracts install` provides the binary."""

import re
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
START_SECONDS = 60


@contextmanager
def anvil(*options, hardfork="prague"):
    """Yield the URL of a new chain; `options` are further flags, such as `"--timestamp", 0`."""
    # The npm wrapper would leave the real process running when it is ended.
    binary = next(ROOT.glob("node_modules/@foundry-rs/anvil-*/bin/anvil"), None)
    if binary is None:
        pytest.skip("anvil is not installed: run scripts/contracts install")
    command = [binary, "--host", "127.0.0.1", "--port", "0", "--hardfork", hardfork]
    with (
        tempfile.TemporaryDirectory() as cache,
        serving([*command, "--cache-path", cache, *map(str, options)]) as url,
    ):
        yield url


@contextmanager
def serving(command, **how):
    """Run a chain's process, and yield the loopback URL that it prints."""
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, **how)
        try:
            yield _url(process, Path(log.name))
        finally:
            process.kill()
            process.wait()


def _url(process, log):
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"(127\.0\.0\.1:[1-9]\d*)[\s/]", log.read_text()):
            return f"http://{found[1]}"
        time.sleep(0.02)
    raise RuntimeError(f"{process.args[0]} did not start: {log.read_text()}")
