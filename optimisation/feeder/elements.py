"""A circuit's elements as OpenDSS has them: branches with their ratings, and what they feed."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.script import Script
from phaseledger.settlement.errors import InputError

Phasors = NDArray[np.complex128]

GROUND = -1  # Arrays of node voltages end with a zero.
_DEFAULT_LINE_AMPS = 400.0
_TRANSFORMERS = ("transformer.", "autotrans.")


@dataclass(frozen=True)
class Branch:
    """A line, transformer, reactor or capacitor. Its conductors run terminal by terminal.

    ``nameplate_a`` is the rated current of each winding, for a transformer that has a stated size
    and no other rating.
    """

    name: str
    buses: tuple[str, ...]
    conductors: range
    phases: int
    rating_a: float
    rating_stated: bool
    nameplate_a: tuple[float, ...] = ()

    def terminal(self, number: int) -> range:
        width = len(self.conductors) // len(self.buses)
        return self.conductors[number * width : (number + 1) * width]

    @property
    def is_transformer(self) -> bool:
        return self.name.startswith(_TRANSFORMERS)


def phasors(pairs: Sequence[float]) -> Phasors:
    """OpenDSS gives real and imaginary parts in turn."""
    return np.asarray(pairs, dtype=float).view(complex)


def primitive_siemens(engine: Engine) -> Phasors:
    """The admittance among the conductors of the active element."""
    entries = phasors(engine.CktElement.YPrim())
    if not np.isfinite(entries).all():
        raise InputError(f"{engine.CktElement.Name()} has no impedance", "Give it a small one.")
    return entries.reshape(math.isqrt(len(entries)), -1).T


def buses_of(engine: Engine) -> tuple[str, ...]:
    """Those of the active element."""
    return tuple(name.partition(".")[0].lower() for name in engine.CktElement.BusNames())


def fed_elements(engine: Engine) -> Iterator[None]:
    """Makes each load, generator and store the active element in turn."""
    more = engine.Circuit.FirstPCElement()
    while more:
        yield
        more = engine.Circuit.NextPCElement()


def read_branches(engine: Engine, script: Script) -> tuple[list[Branch], list[int]]:
    """With each conductor's node, in the order of ``PDElements.AllCurrents``.

    That has zeros for disabled elements.
    """
    elements, element = engine.PDElements, engine.CktElement
    if not elements.Count():
        raise InputError("the feeder has no line or transformer", "Give the main file of a feeder.")
    rated = _objects_given(script, ("normamps", "normhkva"))
    sized = set() if script.legacy else _objects_given(script, ("kva", "kvas")) - rated
    branches, nodes = [], list[int]()
    for name in elements.AllNames():
        name = name.lower()
        engine.Circuit.SetActiveElement(name)
        conductors = range(
            len(nodes), len(nodes) + element.NumConductors() * element.NumTerminals()
        )
        if not element.Enabled():
            nodes += [GROUND] * len(conductors)
            continue
        nodes += [reference - 1 for reference in element.NodeRef()]
        rating_a, phases = element.NormalAmps(), element.NumPhases()
        # A line can also get its rating from its wires, and then it differs from the default.
        stated = name in rated or (name.startswith("line.") and rating_a != _DEFAULT_LINE_AMPS)
        nameplate_a = _nameplate_a(engine) if name in sized else ()
        stated = stated or bool(nameplate_a)
        branches.append(
            Branch(name, buses_of(engine), conductors, phases, rating_a, stated, nameplate_a)
        )
    return branches, nodes


def _nameplate_a(engine: Engine) -> tuple[float, ...]:
    kvas, kvs = (
        [float(number) for number in re.findall(r"[^\s,\[\]]+", engine.Properties.Value(name))]
        for name in ("kvas", "kvs")
    )
    phases = engine.CktElement.NumPhases()
    # The voltage of one phase is its winding's; that of several is between them.
    factor = 1 if phases == 1 else phases / math.sqrt(3)
    if not min(*kvas, *kvs) > 0:
        return ()
    return tuple(kva / (factor * kv) for kva, kv in zip(kvas, kvs, strict=True))


def _objects_given(script: Script, properties: Collection[str]) -> set[str]:
    """Those for which the file gives one of these, directly or through a code or a likeness."""
    given: set[str] = set()
    made = defaultdict(list)
    for statement, _ in script.statements:
        kind, names = statement.kind, [statement.name]
        if statement.verb == "new":
            made[kind].append(statement.name)
        for word in statement.words if kind else ():
            parent = {"like": kind, "geometry": "linegeometry"}.get(word.name, word.name)
            if word.name in properties or f"{parent}.{word.value.lower()}" in given:
                if statement.verb == "batchedit":
                    names = _matching(statement.name, made[kind])
                given.update(f"{kind}.{name}" for name in names)
    return given


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    try:
        return list(filter(re.compile(pattern).search, names))
    except re.error:
        raise InputError(f"the pattern {pattern!r} is unclear", "Simplify it.") from None
