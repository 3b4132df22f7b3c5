"""Write the node's documents as TypeScript's namespace ``Api``, which the pages are checked by."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

import phaseledger.node.web.app  # noqa: F401  It imports every model.
from phaseledger.node.client.models import Model

SIMPLE = {"string": "string", "integer": "number", "number": "number", "boolean": "boolean"}


def models(base: type[Model]) -> Iterator[type[Model]]:
    for model in base.__subclasses__():
        yield model
        yield from models(model)


def name_of(reference: str) -> str:
    return reference.rpartition("/")[2].replace("-", "_")


def written(schema: Any) -> str:
    match schema:
        case {"$ref": reference}:
            return name_of(reference)
        case {"anyOf": choices}:
            return " | ".join(map(written, choices))
        case {"enum": values}:
            return " | ".join(map(json.dumps, values))
        case {"prefixItems": items}:
            return f"[{', '.join(map(written, items))}]"
        case {"items": item}:
            return f"({written(item)})[]"
        case {"properties": fields}:
            return "{" + "".join(f"{json.dumps(k)}: {written(v)};" for k, v in fields.items()) + "}"
        case {"additionalProperties": value}:
            return f"Record<string, {written(value)}>"
        case {"type": "null"}:
            return "null"
        case {"type": kind} if kind in SIMPLE:
            return SIMPLE[kind]
    return "any"


def main(path: Path) -> None:
    _, schema = models_json_schema([(model, "serialization") for model in models(Model)])
    lines = [f"  type {name_of(k)} = {written(v)};\n" for k, v in schema["$defs"].items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"declare namespace Api {{\n{''.join(lines)}}}\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
