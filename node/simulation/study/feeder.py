"""The feeder on which a study's day takes place: a generated one, or a survey of the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from phaseledger.node.simulation.networks import BUSES, generate_street, spread_along
from phaseledger.node.simulation.study.plan import FeederDay, OwnFeeder
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.layout import Floats, Phasors
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO

_LOW_VOLTAGE_V = 600
_PROBE_W = 1000


@dataclass(frozen=True)
class StudyFeeder:
    """The feeder of a study's day, with its load.

    ``load_va`` is at the substation, as (slot, phase), and ``loadings`` put it on the circuit.

    ``buses`` are five with three phases, from near the substation to the feeder's end.
    """

    area: str
    terms: BalancingTerms
    script: str
    buses: Sequence[str]
    load_va: Phasors
    loadings: Sequence[Loading]


def feeder_of(task: FeederDay) -> StudyFeeder:
    if task.own:
        return _own_feeder(task.own, task.slots)
    street = generate_street(task.settings.seed, task.feeder)
    load_va = street.load_va(Period.of(task.slots))
    return StudyFeeder(
        street.area.name, street.terms, street.script, BUSES, load_va, spread_along(load_va)
    )


def survey(feeder: Feeder, rating_ma: int) -> tuple[BalancingTerms, list[str]]:
    """A feeder's resistances and five of its buses, from how its voltages answer a small load.

    Its end is the three-phase bus whose voltage falls most when all such buses are loaded alike.
    The voltage that a load there takes from another bus shows how much cable the two share.
    """
    layout = feeder.layout
    buses = [bus for bus in layout.three_phase_buses if layout.base_v[bus] < _LOW_VOLTAGE_V]
    if layout.head_bus not in buses or len(buses) < 2:
        raise InputError(
            "a study needs a three-phase low-voltage feeder",
            "Give one with a single substation and three-phase buses beyond it.",
            Place(feeder.name),
        )
    # A few dozen probes find the end of a large feeder as well as all would.
    probed = buses[:: -max(1, len(buses) // 40)]
    end = buses[int(_drops_ohm(feeder, buses, probed).argmax())]
    shared_ohm = _drops_ohm(feeder, buses, [end])
    head_ohm = max(0.0, float(shared_ohm[buses.index(layout.head_bus)]))
    cable_ohm = max(0.0, float(shared_ohm.max()) - head_ohm)
    terms = BalancingTerms(
        rating_ma=rating_ma,
        voltage_v=round(layout.base_v[end]),
        cable_microohm=round(MICRO * cable_ohm),
        transformer_microohm=round(MICRO * head_ohm),
    )
    fifths = head_ohm + cable_ohm * np.arange(1, 6) / 5
    return terms, [buses[int(np.abs(shared_ohm - ohm).argmin())] for ohm in fifths]


def _own_feeder(own: OwnFeeder, slots: Slots) -> StudyFeeder:
    feeder = Feeder.from_text(own.script, own.name)
    terms, buses = survey(feeder, own.rating_ma)
    loadings = [Loading(window) for window in windows_of(slots, UTC)]
    flows = feeder.solve_in_turn(loadings)
    currents_a = np.array([flow.head_active_a + 1j * flow.head_reactive_a for flow in flows])
    return StudyFeeder("own", terms, own.script, buses, terms.voltage_v * currents_a, loadings)


def _drops_ohm(feeder: Feeder, buses: Sequence[str], loaded: Sequence[str]) -> Floats:
    """Each bus's fall in voltage for an ampere drawn evenly at the ``loaded`` ones."""
    points = [[feeder.layout.find(bus, phase) for phase in PHASE_NAMES] for bus in buses]
    before = feeder.solve(Loading(scale=0))
    probes = {(bus, phase): _PROBE_W / len(loaded) for bus in loaded for phase in PHASE_NAMES}
    after = feeder.solve_with(probes)
    fall_v = (np.abs(before.point_v) - np.abs(after.point_v))[points].mean(axis=1)
    drops_ohm: Floats = fall_v / (after.head_active_a - before.head_active_a).mean()
    return drops_ohm
