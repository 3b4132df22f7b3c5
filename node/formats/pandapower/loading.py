"""Reads a network through pandapower, which sees only the file's plain tables.

Its reader imports any module and opens any file that a document names, so the rest is withheld.
"""

import json
import logging
import warnings
from pathlib import Path
from typing import Any

from phaseledger.node.formats.feeder_files import read_text
from phaseledger.node.formats.pandapower.network import UNSUPPORTED, USED, Network
from phaseledger.node.formats.pandapower.profiles import Profiles
from phaseledger.node.formats.pandapower.translation import script_of
from phaseledger.optimisation.feeder.script import Script
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.records import parse_json

_SETTINGS = ("version", "format_version", "name", "f_hz", "sn_mva")
_MEND = "Save it with pandapower.to_json."


def read_pandapower(path: Path) -> Script:
    try:
        document = _document(read_text(path))
        network = Network(_loaded(document), Profiles(_profile_tables(document)))
        if _has_rows(document.get("controller")):
            network.assume("its controllers are left out, so taps and set-points stay as saved")
        return script_of(network, str(path))
    except InputError as error:
        raise (error if error.place.file else error.at(str(path), error.place.line)) from None


def _document(text: str) -> dict[str, Any]:
    try:
        outer = parse_json(text)
        if isinstance(outer, dict) and outer.get("_class") == "pandapowerNet":
            inner = outer.get("_object")
            outer = parse_json(inner) if isinstance(inner, str) else inner
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not JSON: {error.msg}", _MEND, Place(None, error.lineno)
        ) from None
    except ValueError as error:
        raise InputError(f"this is not a pandapower network: {error}", _MEND) from None
    if not (isinstance(outer, dict) and _is_table(outer.get("bus"))):
        raise InputError("this is not a pandapower network", _MEND)
    return outer


def _loaded(document: dict[str, Any]) -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            "reading a pandapower network needs pandapower",
            "Install it: pip install 'phaseledger[pandapower]'.",
        ) from None
    kept = {
        name: document[name]
        for name in _SETTINGS
        if isinstance(document.get(name), str | int | float)
    }
    kept |= {
        name: _plain(name, document[name]) for name in (*USED, *UNSUPPORTED) if name in document
    }
    text = json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
    )
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            return pandapower.from_json_string(text, convert=True)
    except Exception as error:  # It raises whatever pandas does.
        raise InputError(f"pandapower cannot read it: {str(error)[:200]}", _MEND) from None


def _is_table(value: object) -> bool:
    return (
        isinstance(value, dict)
        and value.get("_class") == "DataFrame"
        and isinstance(value.get("_object"), str)
    )


def _plain(name: str, table: Any) -> dict[str, Any]:
    """The table, with nothing in a cell that could name a class."""
    rows = _rows(name, table)
    rows["data"] = [
        [None if isinstance(c, dict | list) else c for c in row] for row in rows["data"]
    ]
    described = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    return described | {"_object": json.dumps(rows), "dtype": table.get("dtype", True)}


def _rows(name: str, table: Any) -> dict[str, list[Any]]:
    try:
        rows = parse_json(table["_object"]) if _is_table(table) else None
        if isinstance(rows, dict):
            found = {key: rows.get(key) for key in ("columns", "index", "data")}
            lists = {key: value for key, value in found.items() if isinstance(value, list)}
            width = len(lists.get("columns", ()))
            if lists == found and all(
                isinstance(r, list) and len(r) == width for r in lists["data"]
            ):
                return lists
    except ValueError:
        pass
    raise InputError(f"its table {name} is damaged", _MEND)


def _has_rows(table: object) -> bool:
    return _is_table(table) and bool(_rows("controller", table)["data"])


def _profile_tables(document: dict[str, Any]) -> list[dict[str, list[Any]]]:
    """SimBench's, which stand beside the network."""
    profiles = document.get("profiles")
    tables = profiles.items() if isinstance(profiles, dict) else ()
    return [_rows(f"profiles.{name}", table) for name, table in tables if _is_table(table)]
