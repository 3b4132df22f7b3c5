"""OpenDSS contexts that can touch nothing outside themselves, and the names that they know."""

import weakref
from dataclasses import dataclass
from functools import cache
from typing import Any

Engine = Any  # OpenDSSDirect.py's context, which has no type hints

# The library never frees a context (4 MB each), so those whose feeder is gone are used again.
_idle: list[Engine] = []


def engine_for(owner: object) -> Engine:
    """An empty context that is the owner's alone for as long as the owner lives."""
    try:
        engine = _idle.pop()
    except IndexError:
        engine = _new_engine()
    empty(engine)
    weakref.finalize(owner, _idle.append, engine)
    return engine


def empty(engine: Engine) -> None:
    # Of the options that a feeder may set, these two outlast Clear.
    for command in (
        "clear",
        "set defaultbasefrequency=60",
        "new circuit.blank",
        "set earthmodel=deri",
        "clear",
    ):
        engine.Text.Command(command)


def _new_engine() -> Engine:
    import opendssdirect

    # These four are global to the library. They back up the allow-list in script.py.
    opendssdirect.Basic.AllowChangeDir(False)
    opendssdirect.Basic.AllowDOScmd(False)
    opendssdirect.Basic.AllowEditor(False)
    opendssdirect.Basic.AllowForms(False)
    return opendssdirect.NewContext()


def engine_error() -> type[Exception]:
    from dss import DSSException

    error: type[Exception] = DSSException
    return error


@dataclass(frozen=True)
class Vocabulary:
    """Lower-case names, each list in the order in which OpenDSS tries abbreviations."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    properties: dict[str, tuple[str, ...]]


@cache
def vocabulary() -> Vocabulary:
    engine = _new_engine()
    executive = engine.Executive
    engine.Text.Command("new circuit.vocabulary")
    properties = {}
    for kind in engine.Basic.Classes():
        try:
            engine.Text.Command(f"new {kind}.sample")
        except engine_error():
            # A control objects to having nothing to control, but is made all the same.
            if engine.Element.Name().lower() != f"{kind.lower()}.sample":
                continue
        properties[kind.lower()] = tuple(name.lower() for name in engine.Element.AllPropertyNames())
    return Vocabulary(
        tuple(executive.Command(n + 1).lower() for n in range(executive.NumCommands())),
        tuple(executive.Option(n + 1).lower() for n in range(executive.NumOptions())),
        properties,
    )
