"""A simulated delivery on a round's own feeder. All load one state, and every meter reads it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation.balancing.power_flow import ByCustomer, Interval, head_currents
from phaseledger.optimisation.balancing.round_feeder import Moves, RoundFeeder
from phaseledger.optimisation.feeder.layout import Phasors, Point
from phaseledger.settlement.balancing.currents import NO_CURRENT, Series
from phaseledger.settlement.units import Address

_ROTATION = np.exp(-2j * np.pi * np.arange(3) / 3)


@dataclass(frozen=True)
class FeederState:
    """What meters find. Where a power flow has no solution, only the site's see anything.

    ``site_v`` is by phase and slot, ``substation`` by interval, and ``load_w`` by point and slot.
    """

    site_v: Phasors
    substation: Series
    load_w: dict[Point, tuple[int | None, ...]]


@dataclass(frozen=True)
class _Seen:
    site_v: list[complex]
    substation: tuple[int, int, int, int, int, int]
    load_w: list[float]


@dataclass(frozen=True)
class LoadedDay:
    """The site's load and the providers' moves in each slot, and converters' own currents."""

    feeder: RoundFeeder
    site_w: list[list[int]]
    moves_w: Moves
    baselines: Mapping[Address, Series]

    def state(
        self, changes: Mapping[Address, Series] | None = None, points: Iterable[Point] = ()
    ) -> FeederState:
        """With these changes of the converters' currents."""
        connected, metered = self.feeder.connected, list(points)
        layout, bus = connected.feeder.layout, self.feeder.site_bus

        def observe(interval: Interval, now: ByCustomer) -> _Seen:
            flow = interval.flow(now)
            return _Seen(
                [flow.volts_at((bus, leg)) for leg in layout.legs(bus)],
                head_currents(flow),
                [connected.feeder.load_w(flow, point) for point in metered],
            )

        settings = self.feeder.settings(self.site_w, self.moves_w)
        seen = connected.through(settings, self.baselines, changes or {}, observe)
        by_slot: list[list[_Seen]] = [[] for _ in self.site_w]
        for interval, each in enumerate(seen):
            by_slot[self.feeder.slot_of(interval)] += [each] if each else []
        rated_v = layout.port(bus, layout.legs(bus)[0]).base_v * _ROTATION
        return FeederState(
            np.array(
                [np.mean([e.site_v for e in s], axis=0) if s else rated_v for s in by_slot], complex
            ).T,
            tuple(each.substation if each else NO_CURRENT for each in seen),
            {
                point: tuple(
                    round(np.mean([e.load_w[at] for e in s])) if s else None for s in by_slot
                )
                for at, point in enumerate(metered)
            },
        )
