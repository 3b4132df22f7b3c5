"""What programs can rely on, as lines of text that two releases can be compared by.

A line of the form `THING needs X` says that a caller must give X. Any other line is an offer.
"""

import dataclasses
import inspect
import json
from contextlib import suppress
from enum import Enum
from importlib import import_module
from typing import get_args, get_type_hints
from unittest.mock import patch

import typer

from phaseledger.node.cli import main

PACKAGES = ("settlement", "optimisation", "contracts", "node")


def broken(released, today):
    """The offers that are gone, and the new demands of things that were there."""
    offers = {line for line in released if " needs " not in line}
    demands = {line for line in today if " needs " in line} - set(released)
    return sorted(offers - set(today)) + sorted(
        line for line in demands if line.partition(" needs ")[0] in offers
    )


def commands():
    overview = _command([])
    yield from _parameters("command", overview)
    for name in overview.commands:
        yield from _parameters(f"command {name}", _command([name]))


def _command(words):
    apps = []
    with patch.object(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app)):
        main(words)
    return typer.main.get_command(apps[0])


def _parameters(name, command):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            words, repeats = [f"argument {arguments.index(each) + 1}"], each.nargs == -1
        else:
            value = "" if each.is_flag else " VALUE"
            words, repeats = [o + value for o in each.opts + each.secondary_opts], each.multiple
        choices = [getattr(one, "value", one) for one in each.type_descriptor.choices or ()]
        yield from (f"{name} {word}" for word in words)
        yield from (f"{name} {words[0]} is {one}" for one in choices)
        if repeats:
            yield f"{name} {words[0]} repeats"
        if each.required:
            yield f"{name} needs {words[0]}"


def json_keys(name, value):
    """The keys of a command's output, at every depth. Keys that are data do not count."""
    if isinstance(value, list):
        for each in value:
            yield from json_keys(f"{name}[]", each)
    elif isinstance(value, dict):
        for key, each in value.items():
            path = f"{name}.{key if key.isidentifier() else '*'}"
            yield path
            yield from json_keys(path, each)


def routes(node, openapi):
    schemas = openapi["components"]["schemas"]
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            yield (name := f"route {node} {method.upper()} {path}")
            for each in route.get("parameters", ()):
                yield f"{name} {each['in']} {each['name']}"
                if each.get("required"):
                    yield f"{name} needs {each['name']}"
            for body in route.get("requestBody", {}).get("content", {}).values():
                yield f"{name} body"
                yield from _fields(f"{name} body", body.get("schema", {}), schemas, demands=True)
            for status, answer in route["responses"].items():
                for media, body in answer.get("content", {}).items() if status < "3" else ():
                    yield f"{name} {status} as {media}"
                    yield from _fields(f"{name} {status}", body.get("schema", {}), schemas)


def _fields(name, schema, schemas, demands=False):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from _fields(name, option, schemas, demands)
    for key, mark in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(key), dict):
            yield from _fields(name + mark, schema[key], schemas, demands)
    for key, field in schema.get("properties", {}).items():
        yield f"{name}.{key}"
        yield from _fields(f"{name}.{key}", field, schemas, demands)
    yield from (f"{name} is {value}" for value in schema.get("enum", ()))
    yield from (f"{name} needs {key}" for key in schema.get("required", ()) if demands)


def python_names():
    for package in PACKAGES:
        module = import_module(f"phaseledger.{package}")
        for name in module.__all__:
            value, path = getattr(module, name), f"python {package}.{name}"
            yield from _class(path, value) if inspect.isclass(value) else _function(path, value)


def _class(name, kind):
    yield name
    if issubclass(kind, Enum):
        yield from (f"{name}.{each.name} is {each.value}" for each in kind)
        return
    if inspect.isfunction(kind.__init__):
        yield from _function(name, kind.__init__)
    for base in kind.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in ("Order", "RefusedError"):
            yield f"{name} is a {base.__name__}"
    for attribute in _attributes(kind):
        value = getattr(kind, attribute, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from _function(f"{name}.{attribute}", value)
        else:
            yield f"{name}.{attribute}"


def _attributes(kind):
    if hasattr(kind, "model_fields"):
        return list(kind.model_fields)
    own = [base for base in kind.__mro__ if base.__module__.startswith("phaseledger")]
    names = {name for base in own for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if name[0] != "_" or name in ("__enter__", "__exit__"))


def _function(name, function):
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        yield f"{name}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}({each.name}) comes at {place}"
        if each.default is each.empty:
            yield f"{name} needs {each.name}"
    with suppress(NameError):
        result = get_type_hints(function).get("return")
        for kind in get_args(result) or [result]:
            if inspect.isclass(kind) and kind.__module__.startswith("phaseledger"):
                yield from (f"{name}().{attribute}" for attribute in _attributes(kind))


def abi(contract, entries):
    for entry in entries:
        yield (
            (
                f"abi {contract} {entry['type']} {entry.get('name', '')}{_types(entry['inputs'])}"
                f" {entry.get('stateMutability', '')} {_types(entry.get('outputs', ()))}"
            )
            .removesuffix(" ()")
            .rstrip()
        )


def _types(values):
    def spelled(value):
        kind = value["type"].replace("tuple", _types(value.get("components", ())))
        return " ".join(filter(None, (kind, value.get("indexed") and "indexed", value["name"])))

    return f"({', '.join(map(spelled, values))})"


def outputs(cli, folder, examples):
    """The JSON keys of commands that run on the stored files, or on the examples."""
    market, files = folder / "market", folder / "files"
    for words in (
        ("status", market, "--all"),
        ("audit", market, "--receipt", market / "receipts"),
        ("history", market),
        ("verify", files / "statement-bob-3.json", market),
        ("auction", folder / "scenario/bids.csv"),
        ("match", folder / "scenario/bids.csv", "--site", folder / "scenario/site.csv"),
        ("meter", examples / "meter/phasors.csv"),
    ):
        outcome = cli(*words, "--json")
        assert outcome.code == 0, outcome.err
        yield from json_keys(f"output {words[0]}", json.loads(outcome.out))
