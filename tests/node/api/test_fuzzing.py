import os
import subprocess
import sys
from pathlib import Path

import pytest

from phaseledger.node.simulation.playground import PlaygroundSettings
from tests.support.nodes import auditor_node, operator_node

EXAMPLES = os.environ.get("PHASELEDGER_FUZZ_EXAMPLES", "8")  # An operation.
# Often a parameter names something that exists, so that requests get past the intake.
CONFIG = """
[dictionaries]
rounds = {{ values = [1, 2, 3] }}
accounts = {{ values = {accounts} }}
hashes = {{ values = {hashes} }}

[parameters]
"path.round" = {{ dictionary = "rounds", probability = 0.7 }}
"path.account" = {{ dictionary = "accounts", probability = 0.5 }}
"path.hash" = {{ dictionary = "hashes", probability = 0.5 }}
"""
CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


def fuzz(street, node, folder, *options):
    accounts = [street.address("ann"), street.key.address]
    config = folder / "schemathesis.toml"
    config.write_text(CONFIG.format(accounts=accounts, hashes=[*street.directory.records.hashes()]))
    [(name, value)] = node.headers(street.parties.cso).items()
    command = [Path(sys.executable).with_name("schemathesis"), "--config-file", config, "run"]
    command += [f"{node.url}/openapi.json", "--checks", CHECKS, "--header", f"{name}: {value}"]
    command += ["--seed", "1", "--generation-database", "none", "--no-color", *options]
    command += ["--suppress-health-check", "all", "--request-timeout", "120"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    return run.stdout


@pytest.fixture
def playground(street):
    street.finish(street.trade())
    street.close(street.trade())
    street.trade()
    with operator_node(street, playground=PlaygroundSettings()) as node:
        yield node


def test_schemathesis_finds_no_server_error_at_the_operators_node(street, playground, tmp_path):
    operations = sum(map(len, playground.get("/openapi.json").json()["paths"].values()))
    report = fuzz(street, playground, tmp_path, "--phases", "fuzzing", "--max-examples", EXAMPLES)
    assert f"Tested: {operations}" in report


def test_schemathesis_finds_no_server_error_in_the_auditors_own_routes(
    street, playground, tmp_path
):
    with auditor_node(
        street, tmp_path / "own", street.parties.auditors[0], playground.url
    ) as auditor:
        auditor.follower.tick()
        options = ["--include-tag", "Auditing", "--phases", "fuzzing", "--max-examples", EXAMPLES]
        paths = auditor.get("/openapi.json").json()["paths"].values()
        own = sum("Auditing" in each.get("tags", ()) for path in paths for each in path.values())
        assert own >= 4
        assert f"Tested: {own}" in fuzz(street, auditor, tmp_path, *options)
