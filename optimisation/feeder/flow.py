"""One solved power flow, and what follows from its voltages and currents."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaseledger.optimisation.feeder.layout import Floats, Layout, Phasors, Point
from phaseledger.optimisation.feeder.storage import Charges
from phaseledger.settlement.site import PHASE_NAMES

_TURN = np.exp(2j * np.pi / 3)
POSITIVE_SEQUENCE = np.array([1, _TURN, _TURN**2]) / 3
NEGATIVE_SEQUENCE = POSITIVE_SEQUENCE.conj()


@dataclass(frozen=True, eq=False)
class Flow:
    """Volts at each node, amperes into each branch conductor, and amperes out of the source.

    ``charges`` are the feeder's batteries at the end of a period that lasts.
    """

    layout: Layout
    node_v: Phasors
    conductor_a: Phasors
    source_a: Phasors
    charges: Charges | None = None

    def volts_at(self, point: Point) -> complex:
        port = self.layout.port(*point)
        return complex(self.node_v[port.node] - self.node_v[port.back])

    @cached_property
    def point_v(self) -> Phasors:
        """Each phase against its bus's neutral, or else earth, or else the next phase."""
        return self.node_v[self.layout.point_nodes] - self.node_v[self.layout.point_backs]

    @cached_property
    def point_pu(self) -> Phasors:
        per_unit: Phasors = self.point_v / self.layout.point_base_v
        return per_unit

    @cached_property
    def node_a(self) -> Phasors:
        """What each node sends into its branches: nothing, unless a load or source is on it."""
        leaving_a = np.zeros(len(self.node_v), complex)
        np.add.at(leaving_a, self.layout.conductor_nodes, self.conductor_a)
        return leaving_a

    @cached_property
    def point_va(self) -> Phasors:
        """What the loads and generators at each point consume together."""
        layout = self.layout
        drawn_a = -self.node_a[layout.point_nodes]
        in_delta = layout.three_phase_points[layout.in_delta]
        drawn_a[in_delta] = _in_delta(drawn_a[in_delta])
        consumed: Phasors = self.point_v * drawn_a.conj()
        # The source is no load. Where the head lies beyond it, its bus has no load at all.
        volts, amperes = self._head_legs
        for phase, power_va in zip(
            layout.legs(layout.source_bus), volts * amperes.conj(), strict=True
        ):
            if (point := layout.point_index.get((layout.source_bus, phase))) is not None:
                consumed[point] = 0 if layout.head_conductors else consumed[point] + power_va
        return consumed

    @cached_property
    def head_v(self) -> Phasors:
        """Phases A, B and C at the substation's busbar; zero for a phase that it lacks."""
        volts, _ = self._head_legs
        if self.layout.head_bus not in self.layout.unearthed:
            return volts
        return _in_star(volts) if volts.all() else (volts - np.roll(volts, 1)) / 2

    @cached_property
    def _head_legs(self) -> tuple[Phasors, Phasors]:
        """Volts and amperes of each phase, or of each pair where the busbar has no neutral."""
        layout, bus = self.layout, self.layout.head_bus
        points = (layout.point_index.get((bus, leg)) for leg in layout.legs(bus))
        volts = np.array([0j if point is None else self.point_v[point] for point in points])
        if bus not in layout.unearthed:
            return volts, self.head_a
        return volts, _in_delta(self.head_a) if volts.all() else self.head_a * (volts != 0)

    @cached_property
    def head_a(self) -> Phasors:
        layout = self.layout
        if not layout.head_conductors:
            by_node = dict(zip(layout.source_nodes, self.source_a, strict=True))
            return np.array([by_node.get(node, 0j) for node in (1, 2, 3)])
        leaving_a = dict.fromkeys(PHASE_NAMES, 0j)
        for conductor in layout.head_conductors:
            if (phase := layout.phase_of(conductor)) in leaving_a:
                leaving_a[phase] -= self.conductor_a[conductor]
        return np.array(list(leaving_a.values()))

    @property
    def head_va(self) -> Phasors:
        """The power that the feeder draws on phases A, B and C, its losses included."""
        return self.head_v * self.head_a.conj()

    @property
    def head_active_a(self) -> Floats:
        return self._head_aligned_a.real

    @property
    def head_reactive_a(self) -> Floats:
        """Positive where the feeder absorbs reactive power."""
        return self._head_aligned_a.imag

    @property
    def _head_aligned_a(self) -> Phasors:
        volts, amperes = self._head_legs
        aligned: Phasors = np.exp(1j * np.angle(volts)) * amperes.conj()
        return aligned

    @property
    def losses_w(self) -> float:
        """In all lines and transformers."""
        return float(np.vdot(self.node_a, self.node_v).real)

    @property
    def loss_factors(self) -> tuple[Phasors, Phasors]:
        """Volts and amperes whose products sum to the losses here and in the grid upstream."""
        upstream_v = self.layout.source_ohm @ self.source_a
        return np.append(self.node_v, upstream_v), np.append(self.node_a, self.source_a)

    @cached_property
    def three_phase_pu(self) -> Phasors:
        """Each three-phase bus's phases; without a neutral, against the middle of the three."""
        phases, in_delta = self.point_pu[self.layout.three_phase_points], self.layout.in_delta
        phases[in_delta] = _in_star(phases[in_delta]) * np.sqrt(3)
        return phases

    @property
    def vuf(self) -> Floats:
        """IEC: negative over positive sequence voltage, at each three-phase bus."""
        phases = self.three_phase_pu
        ratio: Floats = abs(phases @ NEGATIVE_SEQUENCE) / abs(phases @ POSITIVE_SEQUENCE)
        return ratio

    @property
    def lvur(self) -> Floats:
        """NEMA: the largest departure of a line-to-line magnitude from their mean, over it."""
        return _largest_departure(np.abs(self.three_phase_pu - np.roll(self.three_phase_pu, 1, 1)))

    @property
    def pvur(self) -> Floats:
        """IEEE 141: the same for the phase magnitudes."""
        return _largest_departure(np.abs(self.three_phase_pu))


def _in_star(between_v: Phasors) -> Phasors:
    """From the voltages AB, BC and CA."""
    return (between_v - np.roll(between_v, 1, axis=-1)) / 3


def _in_delta(line_a: Phasors) -> Phasors:
    """The currents AB, BC and CA that draw these line currents, with none circulating."""
    return (line_a - np.roll(line_a, -1, axis=-1)) / 3


def _largest_departure(magnitudes: Floats) -> Floats:
    departure: Floats = abs(magnitudes / magnitudes.mean(axis=1, keepdims=True) - 1).max(axis=1)
    return departure
