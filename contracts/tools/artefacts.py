"""Writes the shipped JSON from forge's output, or checks that the two agree."""

import json
import sys
from pathlib import Path

CONTRACTS = Path(__file__).resolve().parents[1]
COMPILED = CONTRACTS.parent / ".tools" / "forge" / "out"


def _artefact(name: str) -> str:
    output = json.loads((COMPILED / f"{name}.sol" / f"{name}.json").read_text())
    runtime = output["deployedBytecode"]
    places = runtime.get("immutableReferences", {}).values()
    fields = {
        "compiler": output["metadata"]["compiler"]["version"],
        "abi": output["abi"],
        "bytecode": output["bytecode"]["object"],
        "deployedBytecode": runtime["object"],
        "immutableOffsets": sorted(place["start"] for group in places for place in group),
    }
    return json.dumps(fields, indent=1) + "\n"


def main(command: str) -> None:
    for name in ("Market", "TestToken"):
        shipped = CONTRACTS / f"{name}.json"
        if command == "write":
            shipped.write_text(_artefact(name))
        elif shipped.read_text() != _artefact(name):
            sys.exit(f"{shipped.name} does not match the Solidity. Run scripts/contracts build.")


if __name__ == "__main__":
    main(sys.argv[1])
