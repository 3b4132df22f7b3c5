"""Nothing that the first release offered to programs disappears, and nothing new is demanded."""

import pytest

from phaseledger.contracts import artefact
from phaseledger.node.simulation.playground import PlaygroundSettings
from tests.conftest import ROOT
from tests.released import surface
from tests.released.stored import ACTORS, released
from tests.released.surface import broken
from tests.support.nodes import auditor_node, operator_node
from tests.support.street import street


def test_commands_keep_their_options_and_arguments():
    assert broken(released("command"), set(surface.commands())) == []


def test_commands_keep_their_json_keys(stored, cli):
    keys = released("output") - released("output run")
    assert broken(keys, set(surface.outputs(cli, stored.folder, ROOT / "examples"))) == []


def test_routes_keep_their_parameters_and_fields(tmp_path):
    with (
        street(tmp_path / "market") as made,
        operator_node(made, playground=PlaygroundSettings()) as operator,
        auditor_node(made, tmp_path / "auditor", ACTORS["Auditor 1"], operator.url) as auditor,
    ):
        today = {
            line
            for name, node in (("operator", operator), ("auditor", auditor))
            for line in surface.routes(name, node.get("/openapi.json").json())
        }
    assert broken(released("route"), today) == []


def test_python_names_keep_their_parameters():
    assert broken(released("python"), set(surface.python_names())) == []


@pytest.mark.parametrize("name", ["Market", "TestToken"])
def test_contracts_keep_their_calls_events_and_errors(name):
    assert broken(released(f"abi {name} "), set(surface.abi(name, artefact(name).abi))) == []


@pytest.mark.parametrize(
    ("today", "found"),
    [
        ({"bid", "bid --a", "bid needs --a", "bid --b"}, []),
        ({"bid", "bid --a"}, []),
        ({"bid", "bid --a", "new", "new needs --x"}, []),
        ({"bid"}, ["bid --a"]),
        ({"bid", "bid --a", "bid --b", "bid needs --b"}, ["bid needs --b"]),
    ],
)
def test_additions_are_allowed_and_removals_and_new_demands_are_not(today, found):
    assert broken({"bid", "bid --a", "bid needs --a"}, today) == found
