"""Compiles the contracts, and writes the shipped JSON or checks that it is the same."""

import json
import posixpath
import re
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import solcx

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
# Where slither looks for a Foundry project's compilation.
BUILD_INFO = "out/build-info/contracts.json"
# At Amsterdam's 1,530 gas a byte of code, more would not deploy within 16,777,216 gas.
MAX_PART_BYTES = 10_300
# The warning on any use of transient storage. Ours is OpenZeppelin's guard, which clears it.
TRANSIENT = "2394"


@dataclass(frozen=True)
class Version:
    """The shipped contracts of one version by their source files, and how they are compiled."""

    files: dict[str, tuple[str, ...]]
    optimizer_runs: int
    max_bytes: int


PARTS = ("MembersPart", "VaultPart", "RoundsPart", "InboxPart", "BooksPart")
VERSIONS = {
    "1": Version({"Market.sol": ("Market",), "TestToken.sol": ("TestToken",)}, 1000, 24_576),
    "2": Version(
        {
            "v2/Market2.sol": ("Market2", *PARTS),
            "v2/PermitToken.sol": ("PermitToken",),
        },
        200,
        MAX_PART_BYTES,
    ),
}


def _add_source(name: str, sources: Json) -> None:
    """npm's compiler reads no files, so it is handed each one with all that it imports."""
    if name not in sources:
        text = (ROOT / name).read_text(encoding="utf-8")
        sources[name] = {"content": text}
        for imported in re.findall(r'^import [^;]*"(.+)";', text, re.MULTILINE):
            folder = posixpath.dirname(name) if imported.startswith(".") else "node_modules"
            _add_source(posixpath.normpath(f"{folder}/{imported}"), sources)


def _request(version: Version) -> Json:
    foundry = tomllib.loads((ROOT / "contracts/foundry.toml").read_text())["profile"]["default"]
    sources: Json = {}
    for file in version.files:
        _add_source(f"contracts/src/{file}", sources)
    outputs = ["abi", "metadata", "userdoc", "devdoc", "evm.bytecode", "evm.deployedBytecode"]
    settings = {
        "evmVersion": foundry["evm_version"],
        "viaIR": True,
        "optimizer": {"enabled": True, "runs": version.optimizer_runs},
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


def main(command: str, number: str) -> None:
    version, faults = VERSIONS[number], []
    request = _request(version)
    output = solcx.compile_standard(request, solc_binary=ROOT / "contracts/tools/solc")
    if warnings := [each for each in output.get("errors", ()) if each["errorCode"] != TRANSIENT]:
        sys.exit("\n".join(warning["formattedMessage"] for warning in warnings))
    for file, name in ((file, name) for file, names in version.files.items() for name in names):
        artefact = _artefact(output["contracts"][f"contracts/src/{file}"][name])
        shipped, text = ROOT / "contracts" / f"{name}.json", json.dumps(artefact, indent=1) + "\n"
        if (size := len(artefact["deployedBytecode"]) // 2 - 1) > version.max_bytes:
            faults.append(f"{name} has {size} bytes, and {version.max_bytes} can be deployed.")
        if command == "write":
            shipped.write_text(text)
        elif shipped.read_text() != text:
            faults.append(f"{shipped.name} does not match the Solidity.")
    compiler = artefact["compiler"].partition("+")[0]
    info = ROOT / ".tools" / f"analysis{number}" / BUILD_INFO
    info.parent.mkdir(parents=True, exist_ok=True)
    info.write_text(json.dumps({"solcVersion": compiler, "input": request, "output": output}))
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main(*sys.argv[1:])
