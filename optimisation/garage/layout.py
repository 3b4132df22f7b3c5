"""A garage's hardware: bays, circuits, the fuse, and what sells energy."""

from dataclasses import dataclass
from functools import cached_property

FLOOR_A = 6  # IEC 61851: the pilot signal offers nothing, or this much and more.

Phases = tuple[int, ...]  # The site's phases, A as 0, in the order of a device's terminals.


@dataclass(frozen=True)
class Bay:
    """A charger's connector. One limit holds for all of its phases."""

    id: str
    phases: Phases
    max_a: int
    min_a: int = FLOOR_A
    circuit: str | None = None
    default_a: int | None = None  # What it falls back to when left alone. None: worked out.
    discharge_a: int = 0


@dataclass(frozen=True)
class Circuit:
    """A fuse below the main one, which feeds bays and other circuits only."""

    id: str
    fuse_a: int
    within: str | None = None


@dataclass(frozen=True)
class Battery:
    """Stationary storage behind the main fuse, with the same power on each of its phases."""

    id: str
    phases: Phases
    capacity_wh: int
    max_w: int
    efficiency: float = 0.9  # Of a round trip.
    wear_micro: int = 0  # For each kWh that it gives.
    owner: str | None = None


@dataclass(frozen=True)
class Generator:
    """Generation behind the main fuse, which the loop measures and does not control."""

    id: str
    phases: Phases
    max_w: int
    owner: str | None = None


@dataclass(frozen=True)
class Layout:
    """Everything behind one main fuse. Limits that are None do not bind."""

    fuse_a: float
    voltage_v: float
    bays: tuple[Bay, ...]
    circuits: tuple[Circuit, ...] = ()
    unbalance_a: float | None = None
    batteries: tuple[Battery, ...] = ()
    generators: tuple[Generator, ...] = ()
    phase_import_w: int | None = None
    phase_export_w: int | None = None
    site_import_w: int | None = None
    site_export_w: int | None = None

    @cached_property
    def bay(self) -> dict[str, Bay]:
        return {bay.id: bay for bay in self.bays}

    @cached_property
    def circuits_of(self) -> dict[str, tuple[int, ...]]:
        """For each bay, the positions in ``circuits`` of all that its current passes."""
        position = {circuit.id: index for index, circuit in enumerate(self.circuits)}

        def upwards(name: str | None) -> tuple[int, ...]:
            if name is None:
                return ()
            return position[name], *upwards(self.circuits[position[name]].within)

        return {bay.id: upwards(bay.circuit) for bay in self.bays}

    @property
    def import_a(self) -> float:
        """The most that one phase may take from the grid."""
        return self._within_fuse(self.phase_import_w)

    @property
    def export_a(self) -> float:
        return self._within_fuse(self.phase_export_w)

    def _within_fuse(self, limit_w: int | None) -> float:
        return self.fuse_a if limit_w is None else min(self.fuse_a, limit_w / self.voltage_v)
