"""Which buses have nothing to return to: those on a delta or an unearthed star, as in IT networks.

There the voltage to earth is set by the cables' capacitance, and no load ever sees it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from phaseledger.optimisation.feeder.elements import (
    Branch,
    Phasors,
    buses_of,
    fed_elements,
    primitive_siemens,
)
from phaseledger.optimisation.feeder.engine import Engine

# A part is unearthed where a fault to earth would draw less than this share of a short circuit.
_WEAKEST_EARTH = 0.01


def unearthed_buses(engine: Engine, branches: Sequence[Branch], buses: Sequence[str]) -> set[str]:
    """A part is what conductors join; transformers separate the parts."""
    part_of = _parts(branches, buses)
    earth_s: dict[int, complex] = defaultdict(complex)
    earthing = [b.name for b in branches if b.is_transformer or b.name.startswith("reactor.")]
    feeds: list[dict[int, float]] = []
    for name in [*(f"vsource.{source.Name()}" for source in engine.Vsources), *earthing]:
        engine.Circuit.SetActiveElement(name)
        element, siemens = engine.CktElement, primitive_siemens(engine)
        parts = np.repeat([part_of[bus] for bus in buses_of(engine)], element.NumConductors())
        nodes, strength = np.array(element.NodeOrder()), {}
        for part in np.unique(parts[nodes > 0]).tolist():
            raised = (parts == part) & (nodes > 0)  # All its conductors, by one volt.
            earth_s[part] += siemens[raised][:, raised].sum()
            strength[part] = _strength_s(siemens[raised][:, raised])
        if not name.startswith("reactor."):
            feeds.append(strength)

    floating = {
        part
        for part, feed_s in _fed_through(feeds).items()
        if abs(earth_s[part]) < _WEAKEST_EARTH * feed_s
    }
    for _ in fed_elements(engine):  # Whatever its earthing, this load sees the voltage to earth.
        if engine.CktElement.NumPhases() == 1 and 0 in engine.CktElement.NodeOrder():
            floating.discard(part_of[buses_of(engine)[0]])
    found = {bus for bus in buses if part_of[bus] in floating}
    # A source alone behind a delta winding has no capacitance to shift it.
    if sum(part == part_of[buses[0]] for part in part_of.values()) == 1:
        found.discard(buses[0])
    return found


def _strength_s(siemens: Phasors) -> float:
    """Three phases count by their negative sequence, as a source may be ideal in the positive."""
    if len(siemens) != 3:
        return float(np.abs(siemens.diagonal()).sum())
    backwards = np.exp(2j * np.pi * np.arange(3) / 3)
    return float(abs(backwards.conj() @ siemens @ backwards))


def _parts(branches: Sequence[Branch], buses: Sequence[str]) -> dict[str, int]:
    index = {bus: at for at, bus in enumerate(buses)}
    joined = [(index[b.buses[0]], index[b.buses[-1]]) for b in branches if not b.is_transformer]
    ends = np.array(joined, dtype=int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(joined)), tuple(ends)), shape=(len(buses),) * 2)
    return dict(zip(buses, connected_components(graph, directed=False)[1].tolist(), strict=True))


def _fed_through(feeds: Sequence[dict[int, float]]) -> dict[int, float]:
    """For each part, the admittance of the first element that reaches it from the source."""
    reached, grew = dict(feeds[0]), True
    while grew:
        grew = False
        for strength in feeds:
            if strength.keys() & reached.keys() and strength.keys() - reached.keys():
                reached, grew = strength | reached, True
    return reached
