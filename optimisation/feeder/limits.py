"""The DSO's check: every limit on a feeder as one row of "value at most bound"."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.feeder.elements import GROUND, Branch
from phaseledger.optimisation.feeder.flow import NEGATIVE_SEQUENCE, POSITIVE_SEQUENCE, Flow
from phaseledger.optimisation.feeder.layout import Floats, Layout, Phasors
from phaseledger.settlement.flexibility.records import Breach, Extremes, Limit, Limits
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.units import MICRO

KINDS = tuple(Limit)
# When limits compete, 10% of overload weighs as much as 0.01 pu or one point of unbalance.
_OVERLOAD_WEIGHT = 0.1
_SMALLEST_SUBSTATION_KW = 10.0
# OpenDSS's normal and emergency ratings, over a transformer's size. The whole is held to the first,
# as its oil is heated by all three phases, and each one of three phases to the second.
_NORMAL, _EMERGENCY = 1.1, 1.5


@dataclass(frozen=True)
class _Family:
    """Rows of one kind. A row is ``scale`` times what ``read`` gives; a floor's is negative."""

    limit: Limit
    places: Sequence[tuple[str, str]]
    read: Callable[[Flow], Phasors | Floats]
    bound: float
    scale: float = 1.0


class Total(NamedTuple):
    """A winding's conductors on A, B and C, whose positive sequence carries all its power."""

    branch: str
    conductors: list[int]
    rating_a: float


class LimitMonitors:
    """A feeder's limits. The rows for unbalance and current are phasors, bounded in magnitude."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self.layout, self.limits = layout, limits
        rated = [
            (branch, conductor, rating_a)
            for branch in layout.branches
            if branch.rating_stated or limits.default_ratings
            for conductor, rating_a in _ratings(branch, layout)
        ]
        self.ratings_a = {conductor: rating_a for _, conductor, rating_a in rated}
        self.totals = [total for branch in layout.branches for total in _totals(branch, layout)]
        self._families = families = [
            *_voltage_families(layout, limits),
            _thermal_family(layout, rated),
            _totals_family(self.totals),
            *_substation_families(layout, limits),
        ]
        sizes = [len(family.places) for family in families]
        self._places = [place for family in families for place in family.places]
        self._scales = np.repeat([family.scale for family in families], sizes)
        self.bounds: Floats = np.repeat([family.bound for family in families], sizes) * self._scales
        self.kinds = np.repeat([KINDS.index(family.limit) for family in families], sizes)
        self.is_phasor = self.rows_of([Limit.VUF, Limit.THERMAL])

    def rows_of(self, limits: Collection[Limit]) -> NDArray[np.bool_]:
        return np.isin(self.kinds, [KINDS.index(limit) for limit in limits])

    def read(self, flow: Flow) -> Phasors:
        readings: Phasors = np.concatenate([f.read(flow) for f in self._families]) * self._scales
        return readings

    def excess(self, readings: Phasors) -> Floats:
        """By how much each row is over its bound; negative where it holds."""
        excess: Floats = np.where(self.is_phasor, np.abs(readings), readings.real) - self.bounds
        return excess

    def severity(self, flow: Flow, limits: Collection[Limit]) -> float:
        """Zero if these limits hold. Otherwise the sum over them of the worst and mean excess."""
        over = np.maximum(self.excess(self.read(flow)), 0)
        by_limit = (over[self.kinds == KINDS.index(limit)] for limit in limits)
        return float(sum(rows.max() + rows.mean() for rows in by_limit if len(rows)))

    def breaches(self, flow: Flow) -> tuple[Breach, ...]:
        """The worst breach of each limit on each phase, the gravest first."""
        excess, worst = self.excess(self.read(flow)), {}
        for row in sorted(np.flatnonzero(excess > 0), key=lambda row: -excess[row]):
            if (key := (self.kinds[row], self._places[row][1])) not in worst:
                worst[key] = self._breach(int(row), excess[row])
        return tuple(worst.values())

    def harm(self, before: Flow, after: Flow) -> float:
        """By how much a change takes the feeder past a limit, or further past it."""
        return float(self._harms(before, after).max(initial=0))

    def worsened(self, before: Flow, after: Flow, tolerance: float) -> Breach | None:
        """The limit that a change harms most; None if it harms none."""
        harms = self._harms(before, after)
        row = int(harms.argmax())
        return (
            self._breach(row, self.excess(self.read(after))[row])
            if harms[row] > tolerance
            else None
        )

    def _harms(self, before: Flow, after: Flow) -> Floats:
        return self.excess(self.read(after)) - np.maximum(self.excess(self.read(before)), 0)

    def _breach(self, row: int, excess: float) -> Breach:
        bound, over = self.bounds[row] / self._scales[row], excess / self._scales[row]
        return Breach(KINDS[self.kinds[row]], *self._places[row], _ppm(bound + over), _ppm(bound))

    def loading_max(self, flow: Flow) -> float:
        """The highest current over its rating; zero if nothing is rated."""
        rows = self.rows_of([Limit.THERMAL])
        return float(np.abs(self.read(flow)[rows]).max(initial=0) / _OVERLOAD_WEIGHT)

    def extremes(self, flow: Flow) -> Extremes:
        voltages = np.abs(flow.point_pu)
        worst = voltages.min(), voltages.max(), flow.vuf.max(initial=0), self.loading_max(flow)
        return Extremes(*map(_ppm, worst))


def _ppm(value: float) -> int:
    return round(float(value) * MICRO)


def _voltage_families(layout: Layout, limits: Limits) -> list[_Family]:
    def magnitudes(flow: Flow) -> Floats:
        return np.abs(flow.point_pu)

    def unbalance(flow: Flow) -> Phasors:
        phases = flow.three_phase_pu
        ratio: Phasors = (phases @ NEGATIVE_SEQUENCE) / (phases @ POSITIVE_SEQUENCE)
        return ratio

    buses = [(bus, "ABC") for bus in layout.three_phase_buses]
    return [
        _Family(Limit.V_MIN, layout.points, magnitudes, limits.v_min_ppm / MICRO, -1.0),
        _Family(Limit.V_MAX, layout.points, magnitudes, limits.v_max_ppm / MICRO),
        _Family(Limit.VUF, buses, unbalance, limits.vuf_max_ppm / MICRO),
    ]


def _thermal_family(layout: Layout, rated: Sequence[tuple[Branch, int, float]]) -> _Family:
    conductors = np.array([conductor for _, conductor, _ in rated], dtype=np.intp)
    ratings_a = np.array([rating_a for _, _, rating_a in rated])
    places = [(branch.name, layout.phase_of(conductor)) for branch, conductor, _ in rated]
    return _Family(
        Limit.THERMAL,
        places,
        lambda flow: flow.conductor_a[conductors] / ratings_a,
        bound=1.0,
        scale=_OVERLOAD_WEIGHT,
    )


def _totals_family(totals: Sequence[Total]) -> _Family:
    conductors = np.array([total.conductors for total in totals], dtype=np.intp).reshape(-1, 3)
    ratings_a = np.array([total.rating_a for total in totals])
    return _Family(
        Limit.THERMAL,
        [(total.branch, "ABC") for total in totals],
        lambda flow: flow.conductor_a[conductors] @ POSITIVE_SEQUENCE / ratings_a,
        bound=1.0,
        scale=_OVERLOAD_WEIGHT,
    )


def _totals(branch: Branch, layout: Layout) -> list[Total]:
    return [
        Total(
            branch.name, sorted(branch.terminal(side)[:3], key=layout.phase_of), _NORMAL * amperes
        )
        for side, amperes in enumerate(branch.nameplate_a if branch.phases == 3 else ())
        if len(set(branch.buses)) > 1
    ]


def _substation_families(layout: Layout, limits: Limits) -> list[_Family]:
    return [
        _Family(
            limit,
            [(layout.head_bus, phase) for phase in PHASE_NAMES],
            lambda flow: flow.head_va.real / 1000,
            sign * limit_w / 1000,
            sign * _OVERLOAD_WEIGHT / max(limit_w / 1000, _SMALLEST_SUBSTATION_KW),
        )
        for limit, sign, limit_w in (
            (Limit.IMPORT, 1, limits.substation_import_w),
            (Limit.EXPORT, -1, limits.substation_export_w),
        )
        if limit_w is not None
    ]


def _ratings(branch: Branch, layout: Layout) -> list[tuple[int, float]]:
    """The conductors of a series branch that are watched, each with its rating."""
    if len(set(branch.buses)) < 2 or not branch.rating_a > 0:
        return []
    if not branch.is_transformer:
        live = (c for c in branch.terminal(0) if layout.conductor_nodes[c] != GROUND)
        return [(conductor, branch.rating_a) for conductor in live]
    # A delta winding spreads one phase's overload over two, so both sides are watched.
    sides = branch.buses if branch.phases == 3 else branch.buses[:1]
    overload = _EMERGENCY if branch.phases == 3 else _NORMAL
    ratings_a = [overload * amperes for amperes in branch.nameplate_a] or [
        branch.rating_a * layout.base_v[branch.buses[0]] / layout.base_v[bus] for bus in sides
    ]
    return [
        (conductor, ratings_a[side])
        for side in range(len(sides))
        for conductor in branch.terminal(side)[: branch.phases]
    ]
