"""Customers on an OpenDSS feeder: its substation currents, and what a dispatch does to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import TypeVar

from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Layout, Point
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.optimisation.feeder.storage import Charges
from phaseledger.settlement.balancing.currents import (
    NO_CURRENT,
    Currents,
    Period,
    Series,
    currents_of,
    net_ma,
)
from phaseledger.settlement.balancing.effects import HARMLESS_PPM, Effect, PhaseVolts
from phaseledger.settlement.flexibility.records import Breach, Limits
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO, MemberId

T = TypeVar("T")
ByCustomer = Mapping[MemberId, Currents]

# A dispatch keeps this far inside what the rulebook still takes as harmless.
_ALLOWED_HARM = HARMLESS_PPM / MICRO / 2


@dataclass(frozen=True)
class Setting:
    """All that the feeder carries in an interval but the customers. ``moves_w`` is flexibility."""

    loading: Loading
    moves_w: Mapping[Point, int] = field(default_factory=dict)


def own_settings(period: Period, zone: tzinfo) -> list[Setting]:
    """A feeder that only follows its own profiles."""
    spans = zip(period.edges, period.seconds, strict=False)
    return [Setting(Loading(windows_of(Slots(*span, 1), zone)[0])) for span in spans]


def at_interval(series: Mapping[MemberId, Series], interval: int) -> dict[MemberId, Currents]:
    return {name: own[interval] for name, own in series.items()}


def drawn_a(layout: Layout, buses: Mapping[MemberId, str], own: ByCustomer) -> dict[Point, complex]:
    """Customers' currents at the feeder's points, active + j reactive. A lacking phase has none."""
    amperes: dict[Point, complex] = {}
    for name, currents in own.items():
        bus = buses[name].lower()
        for leg, active, reactive in zip(layout.legs(bus), currents[:3], currents[3:], strict=True):
            if (active or reactive) and (bus, leg) in layout.point_index:
                amperes[bus, leg] = amperes.get((bus, leg), 0) + complex(active, reactive) / 1000
    return amperes


def head_currents(flow: Flow) -> Currents:
    return currents_of(round(1000 * float(a)) for a in (*flow.head_active_a, *flow.head_reactive_a))


class ConnectedFeeder:
    """A feeder with customers at their ``buses``, each a constant current on each phase.

    With ``own_load_in_feeder`` the feeder has their own load already, and only changes are added.
    """

    def __init__(
        self,
        feeder: Feeder,
        limits: Limits,
        buses: Mapping[MemberId, str],
        own_load_in_feeder: bool = False,
    ) -> None:
        self.feeder, self.buses = feeder, buses
        self.monitors = LimitMonitors(feeder.layout, limits)
        self._own_load_in_feeder = own_load_in_feeder

    def begin(self, setting: Setting, baselines: ByCustomer, charges: Charges | None) -> "Interval":
        """This ends the interval before, which left the feeder's batteries with ``charges``."""
        own = {} if self._own_load_in_feeder else baselines
        own_a = drawn_a(self.feeder.layout, self.buses, own)
        return Interval(self, replace(setting.loading, extra_a=own_a, charges=charges), setting)

    def through(
        self,
        settings: Sequence[Setting],
        baselines: Mapping[MemberId, Series],
        adjustments: Mapping[MemberId, Series],
        observe: Callable[["Interval", ByCustomer], T],
    ) -> list[T | None]:
        """What is observed in each interval under its changes; None where there is no solution."""
        seen: list[T | None] = []
        charges = None
        for at, setting in enumerate(settings):
            changes = at_interval(adjustments, at)
            try:
                interval = self.begin(setting, at_interval(baselines, at), charges)
                charges = interval.flow(changes).charges
                seen.append(observe(interval, changes))
            except UnsolvedError:
                seen.append(None)
        return seen

    def network(self, settings: Sequence[Setting], baselines: Mapping[MemberId, Series]) -> Series:
        """The substation's currents, customers included. Every interval must have a solution."""
        series, charges = [], None
        for at, setting in enumerate(settings):
            flow = self.begin(setting, at_interval(baselines, at), charges).before
            series.append(head_currents(flow))
            charges = flow.charges
        return tuple(series)


class Interval:
    """The interval that a feeder last began, in which any changes can be tried."""

    def __init__(self, connected: ConnectedFeeder, loading: Loading, setting: Setting) -> None:
        self._connected, self._feeder = connected, connected.feeder
        self._moves_w = {point: w for point, w in setting.moves_w.items() if w}
        self._unmoved = self._feeder.solve(loading)
        self.before = self._feeder.solve_with(self._moves_w) if self._moves_w else self._unmoved
        self._tried: dict[object, Flow] = {frozenset(): self.before}

    def flow(self, changes: ByCustomer) -> Flow:
        return self._with(self._amperes(changes))

    def breach(self, changes: ByCustomer, tolerance: float = _ALLOWED_HARM) -> Breach | None:
        """A limit that the changes break or break further, whether flexibility comes or not."""
        monitors, amperes = self._connected.monitors, self._amperes(changes)
        found = monitors.worsened(self.before, self._with(amperes), tolerance)
        if found or not (self._moves_w and amperes):
            return found
        return monitors.worsened(self._unmoved, self._feeder.solve_with({}, amperes), tolerance)

    def accepts(self, changes: ByCustomer, at_peak: bool) -> bool:
        """No limit may suffer. Losses may rise only at a peak, where capacity is at stake."""
        try:
            return not self.breach(changes) and (at_peak or self.effect(changes).saved_mw >= 0)
        except UnsolvedError:
            return False

    def effect(self, changes: ByCustomer) -> Effect:
        before, after = self.before, self.flow(changes)
        unshed = self._with(self._unshed_a(changes))
        before_mw, after_mw, unshed_mw = (round(1000 * f.losses_w) for f in (before, after, unshed))
        return Effect(
            before_mw,
            after_mw,
            unshed_mw,
            head_currents(before),
            head_currents(unshed),
            round(MICRO * self._connected.monitors.harm(before, after)),
        )

    def phase_mv(self, changes: ByCustomer) -> dict[MemberId, PhaseVolts]:
        """At each of these customers; zero for a phase that its bus lacks."""
        flow, layout, found = self.flow(changes), self._feeder.layout, {}
        for name in changes:
            bus = self._connected.buses[name].lower()
            points = (layout.point_index.get((bus, leg)) for leg in layout.legs(bus))
            a, b, c = (0 if at is None else round(1000 * abs(flow.point_v[at])) for at in points)
            found[name] = a, b, c
        return found

    def _amperes(self, changes: ByCustomer) -> dict[Point, complex]:
        return drawn_a(self._feeder.layout, self._connected.buses, changes)

    def _with(self, amperes: Mapping[Point, complex]) -> Flow:
        if (key := frozenset(amperes.items())) not in self._tried:
            self._tried[key] = self._feeder.solve_with(self._moves_w, amperes)
        return self._tried[key]

    def _unshed_a(self, changes: ByCustomer) -> dict[Point, complex]:
        """Each customer's net active change is taken back evenly from the phases of its bus."""
        amperes, layout = self._amperes(changes), self._feeder.layout
        for name, change in changes.items():
            if change != NO_CURRENT and net_ma(change):
                points = layout.points_at(self._connected.buses[name])
                for point in points:
                    amperes[point] = amperes.get(point, 0) - net_ma(change) / 1000 / len(points)
        return amperes
