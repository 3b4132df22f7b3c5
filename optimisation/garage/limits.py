"""A garage's limits as rows of amperes, and the simple rules that share them out.

Nothing here counts on a seller: a cloud or an unplugged car must not overload a fuse.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phaseledger.optimisation.garage.layout import Bay, Layout

UNBOUNDED = 1e9
_SLACK = 1e-6  # Of floating point, in amperes.
_SITE, _CAP, _CIRCUITS = 3, 4, 5  # The rows after the three phases of the main fuse.

Want = tuple[str, int, int]  # An outlet, its floor, and the amperes that it wants.


class Limits:
    """Each outlet, which is a bay or a battery, and the rows that its current counts in."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.outlets = dict(layout.bay)
        for battery in layout.batteries:
            max_a = int(battery.max_w / layout.voltage_v / len(battery.phases) + _SLACK)
            self.outlets[battery.id] = Bay(battery.id, battery.phases, max_a, 1, None, 0, max_a)
        self.rows = {name: self._rows_of(outlet) for name, outlet in self.outlets.items()}
        self._fuses_a = [float(each.fuse_a) for each in layout.circuits for _ in range(3)]

    def _rows_of(self, outlet: Bay) -> tuple[tuple[int, int], ...]:
        rows = [(phase, 1) for phase in outlet.phases]
        for circuit in self.layout.circuits_of.get(outlet.id, ()):
            rows += [(_CIRCUITS + 3 * circuit + phase, 1) for phase in outlet.phases]
        return *rows, (_SITE, len(outlet.phases)), (_CAP, len(outlet.phases))

    def import_room(self, base_a: ArrayLike, cap_w: ArrayLike) -> NDArray[np.float64]:
        """The whole amperes that each row leaves for charging. Slots, if any, are the last axis."""
        layout = self.layout
        return self._room(np.asarray(base_a), layout.import_a, layout.site_import_w, cap_w)

    def export_room(self, net_a: ArrayLike) -> NDArray[np.float64]:
        """The same for discharging, given base load less generation."""
        layout = self.layout
        return self._room(-np.asarray(net_a), layout.export_a, layout.site_export_w, math.inf)

    def _room(
        self, used_a: NDArray[np.float64], phase_a: float, site_w: int | None, cap_w: ArrayLike
    ) -> NDArray[np.float64]:
        voltage_v = self.layout.voltage_v
        room = np.empty((_CIRCUITS + len(self._fuses_a), *used_a.shape[1:]))
        room[:3] = phase_a - np.maximum(used_a, 0)
        room[_SITE] = UNBOUNDED if site_w is None else site_w / voltage_v - used_a.sum(axis=0)
        room[_CAP] = np.minimum(np.divide(cap_w, voltage_v), UNBOUNDED)
        room[_CIRCUITS:].T[:] = self._fuses_a
        return np.floor(np.maximum(room, 0) + _SLACK)

    def free_a(self, room: Sequence[float], outlet: str) -> int:
        return int(min([room[row] // count for row, count in self.rows[outlet]]))

    def take(self, room: list[float], outlet: str, amperes: float) -> None:
        for row, count in self.rows[outlet]:
            room[row] -= count * amperes

    def in_turn(self, room: list[float], wants: Iterable[Want]) -> dict[str, int]:
        """Give each all that it wants and that still fits. This uses up ``room``."""
        given = {}
        for outlet, floor_a, want_a in wants:
            amperes = min(want_a, self.free_a(room, outlet))
            given[outlet] = amperes if amperes >= floor_a else 0
            self.take(room, outlet, given[outlet])
        return given

    def floors_first(self, room: list[float], wants: Sequence[Want]) -> dict[str, int]:
        """Give each its floor in turn, so that few pause, and then the rest in turn."""
        given = self.in_turn(room, ((name, low, min(low, high)) for name, low, high in wants))
        rest = ((name, 1, high - given[name]) for name, _, high in wants if given[name])
        for name, amperes in self.in_turn(room, rest).items():
            given[name] += amperes
        return given

    def hold_unbalance(
        self,
        given: dict[str, int],
        floors_a: Mapping[str, int],
        net_a: tuple[Sequence[float], Sequence[float]],
        sure_a: Callable[[str, int], float],
    ) -> None:
        """Lower outlets, the last first, until no phase is too far above another.

        An outlet widens a gap by its limit, but narrows it only by what it is ``sure_a`` to draw.
        ``net_a`` is the lowest and the highest of the other load on each phase.
        Where that load alone is past the limit, charging does not add to the gap.
        """
        if (limit_a := self.layout.unbalance_a) is None:
            return
        settled = False
        while not settled:
            settled = True
            for high, low in permutations(range(3), 2):
                excess = min(net_a[1][high] - net_a[0][low] - limit_a, 0)
                widening = []
                for name, amperes in given.items():
                    phases = self.outlets[name].phases
                    effect = amperes * ((high in phases) - (low in phases))
                    if effect > 0:
                        widening.append(name)
                        excess += effect
                    elif effect < 0:
                        excess -= sure_a(name, amperes)
                while excess > _SLACK and widening:
                    name = widening.pop()
                    left = abs(given[name]) - math.ceil(excess - _SLACK)
                    left = left if left >= floors_a[name] else 0
                    excess -= abs(given[name]) - left
                    given[name] = left if given[name] > 0 else -left
                    settled = False

    def defaults(self, base_a: Sequence[float], cap_w: float = math.inf) -> dict[str, int]:
        """What each bay may draw when left alone, whichever of the others do so too.

        Those that the plan sets come first. The rest get their floor in turn while there is
        room, and then equal shares.
        """
        room = self.import_room(base_a, cap_w).tolist()
        bays = self.layout.bays
        wants = [(bay.id, bay.min_a, bay.default_a) for bay in bays if bay.default_a is not None]
        free = [bay for bay in bays if bay.default_a is None]
        given = self.in_turn(room, [*wants, *((bay.id, bay.min_a, bay.min_a) for bay in free)])
        while free := [bay for bay in free if 0 < given[bay.id] < bay.max_a]:
            more = self.in_turn(room, [(bay.id, 1, 1) for bay in free])
            free = [bay for bay in free if more[bay.id]]
            for bay in free:
                given[bay.id] += 1
        self.hold_unbalance(
            given, {bay.id: bay.min_a for bay in bays}, (base_a, base_a), lambda *_: 0
        )
        return given
