"""Compiles the contracts, and writes the shipped JSON or checks that it is the same."""

import json
import posixpath
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

import solcx

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = ("Market", "TestToken")
# Where slither looks for a Foundry project's compilation.
BUILD_INFO = ROOT / ".tools" / "analysis" / "out" / "build-info" / "contracts.json"


def _add_source(name: str, sources: Json) -> None:
    """npm's compiler reads no files, so it is handed each one with all that it imports."""
    if name not in sources:
        text = (ROOT / name).read_text(encoding="utf-8")
        sources[name] = {"content": text}
        for imported in re.findall(r'^import [^;]*"(.+)";', text, re.MULTILINE):
            folder = posixpath.dirname(name) if imported.startswith(".") else "node_modules"
            _add_source(posixpath.normpath(f"{folder}/{imported}"), sources)


def _request() -> Json:
    foundry = tomllib.loads((ROOT / "contracts/foundry.toml").read_text())["profile"]["default"]
    sources: Json = {}
    for name in SHIPPED:
        _add_source(f"contracts/src/{name}.sol", sources)
    outputs = ["abi", "metadata", "userdoc", "devdoc", "evm.bytecode", "evm.deployedBytecode"]
    settings = {
        "evmVersion": foundry["evm_version"],
        "viaIR": foundry["via_ir"],
        "optimizer": {"enabled": True, "runs": foundry["optimizer_runs"]},
        "remappings": foundry["remappings"],
        # With no metadata in it, the bytecode changes only when the program does.
        "metadata": {"appendCBOR": False},
        "outputSelection": {"*": {"": ["ast"], "*": outputs}},
    }
    return {"language": "Solidity", "sources": sources, "settings": settings}


def _artefact(compiled: Json) -> Json:
    runtime = compiled["evm"]["deployedBytecode"]
    places = runtime["immutableReferences"].values()
    return {
        "compiler": json.loads(compiled["metadata"])["compiler"]["version"],
        "abi": compiled["abi"],
        "bytecode": "0x" + compiled["evm"]["bytecode"]["object"],
        "deployedBytecode": "0x" + runtime["object"],
        "immutableOffsets": sorted(place["start"] for group in places for place in group),
    }


def main(command: str) -> None:
    request = _request()
    output = solcx.compile_standard(request, solc_binary=ROOT / "contracts/tools/solc")
    if warnings := output.get("errors"):
        sys.exit("\n".join(warning["formattedMessage"] for warning in warnings))
    for name in SHIPPED:
        artefact = _artefact(output["contracts"][f"contracts/src/{name}.sol"][name])
        shipped, text = ROOT / "contracts" / f"{name}.json", json.dumps(artefact, indent=1) + "\n"
        if command == "write":
            shipped.write_text(text)
        elif shipped.read_text() != text:
            sys.exit(f"{shipped.name} does not match the Solidity. Run scripts/contracts build.")
    version = artefact["compiler"].partition("+")[0]
    BUILD_INFO.parent.mkdir(parents=True, exist_ok=True)
    BUILD_INFO.write_text(json.dumps({"solcVersion": version, "input": request, "output": output}))


if __name__ == "__main__":
    main(sys.argv[1])
