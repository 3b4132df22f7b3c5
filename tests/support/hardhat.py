"""A throwaway Hardhat under Amsterdam's draft rules. `scripts/hardhat/install` provides it."""

import os
import shutil
import tempfile
from contextlib import contextmanager

import pytest

from tests.support.anvil import ROOT, serving

FOLDER = ROOT / "scripts/hardhat"


@contextmanager
def hardhat(block_gas_limit=200_000_000, capped=False):
    """Yield the URL of a new chain. `capped` keeps Hardhat's own cap on a gas limit, 16,777,216."""
    program = FOLDER / "node_modules/hardhat/dist/src/cli.js"
    if not program.is_file():
        pytest.skip("Hardhat is not installed: run scripts/hardhat/install")
    node = next(FOLDER.glob("node_modules/node-linux-*/bin/node"), None) or shutil.which("node")
    with tempfile.TemporaryDirectory() as home:
        settings = {
            "PATH": os.environ["PATH"],
            "HOME": home,
            "CI": "true",
            "HARDHAT_DISABLE_TELEMETRY": "true",
            "CAPPED": "yes" if capped else "",
            "BLOCK_GAS_LIMIT": str(block_gas_limit),
        }
        command = [node, program, "node", "--hostname", "127.0.0.1", "--port", "0"]
        with serving(command, cwd=FOLDER, env=settings) as url:
            yield url
