"""The room to leave for cars that have not come yet, from the busiest of the latest days."""

import math

import numpy as np

from phaseledger.node.garage.outlook import DAY
from phaseledger.node.garage.stays import Stay
from phaseledger.optimisation.garage.layout import FLOOR_A, Layout
from phaseledger.optimisation.garage.problem import Floats

_KEPT_DAYS = 14
_QUANTILE = 0.9
# Until the garage has some days of its own, each bay is expected to want this much.
_PRIOR_WH = 6000
_PRIOR_DAYS = 3
_SURPRISE_WH, _SURPRISE_AFTER_S, _SURPRISE_STAY_S = 40_000, 2 * 3600, 10 * 3600
_PRIOR_SPREAD_S, _PRIOR_STAY_S = 6 * 3600, 8 * 3600


class Arrivals:
    """The garage's stays of the last two weeks."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # By stay: arrival, departure, ampere-hours on each of its phases, amperes, phases A to C.
        self._stays: list[tuple[float, ...]] = []
        self._table = np.zeros((7, 0))
        self._since = math.inf
        self._wanted_wh = self._short_wh = self._noted_at = 0.0

    @property
    def short_share(self) -> float:
        """Of what cars could have taken of late, the share that they did not get."""
        return self._short_wh / (self._wanted_wh + 10_000 * len(self._layout.bays))

    def remember(self, stay: Stay, wanted_wh: float) -> None:
        if stay.departure is not None and stay.bay in self._layout.bay:
            kept = math.exp(-max(stay.departure - self._noted_at, 0) / (_KEPT_DAYS * DAY))
            self._wanted_wh = kept * self._wanted_wh + wanted_wh
            self._short_wh = kept * self._short_wh + stay.missed_wh
            self._noted_at = stay.departure
            self._since = min(self._since, stay.arrival)
            self._stays.append(self._row(stay.bay, stay.arrival, stay.departure, wanted_wh))

    def expected_ah(self, edges: Floats, empty_bays: list[str]) -> Floats:
        """By each slot's end: the least and the most that newcomers would have had, by phase."""
        now = edges[0]
        if self._stays:
            self._table = np.hstack([self._table, np.array(self._stays).T])
            self._table = self._table[:, self._table[0] > now - _KEPT_DAYS * DAY]
            self._stays = []
        table = self._table[:, self._table[0] > now - _KEPT_DAYS * DAY]
        days_ago = (now - table[0]) // DAY
        days = int(min(max((now - self._since) / DAY, 0) + 1, _KEPT_DAYS))
        table[:2] += (days_ago + 1) * DAY
        by_day = _curves(table, edges[1:], days_ago == np.arange(days)[:, None])
        expected_ah = np.sort(by_day, axis=0)[round(_QUANTILE * (days - 1))]
        if days <= _PRIOR_DAYS and empty_bays:
            comes = now + np.linspace(0, _PRIOR_SPREAD_S, len(empty_bays) + 1)[1:]
            rows = [
                self._row(bay, at, at + _PRIOR_STAY_S, _PRIOR_WH)
                for bay, at in zip(empty_bays, comes.tolist(), strict=True)
            ]
            prior_ah = _curves(np.array(rows).T, edges[1:], np.ones((1, len(rows))))[0]
            expected_ah = np.maximum(expected_ah, prior_ah)
        return np.asarray(expected_ah + self._surprise_ah(edges, empty_bays))

    def _surprise_ah(self, edges: Floats, empty_bays: list[str]) -> Floats:
        """Where a single car can fill a phase, one more that is nearly empty and soon to come.

        Such cars are too rare to show in a busy day, and cost the others most.
        """
        layout, comes, rows = self._layout, edges[0] + _SURPRISE_AFTER_S, []
        room_a = min(layout.import_a, (layout.unbalance_a or math.inf) + FLOOR_A)
        for phase in range(3):
            ratings_a = [
                layout.bay[bay].max_a for bay in empty_bays if phase in layout.bay[bay].phases
            ]
            if (max_a := max(ratings_a, default=0)) >= room_a > 0:
                share = min(len(ratings_a) / 3, 1) * min(max_a / room_a, 1.5)
                charge_ah = share * _SURPRISE_WH / layout.voltage_v
                rows.append([comes, comes + _SURPRISE_STAY_S, charge_ah, max_a, *np.eye(3)[phase]])
        table = np.reshape(rows, (-1, 7)).T
        return np.asarray(_curves(table, edges[1:], np.ones((1, len(rows))))[0])

    def _row(
        self, name: str, arrival: float, departure: float, energy_wh: float
    ) -> tuple[float, ...]:
        bay = self._layout.bay[name]
        charge_ah = energy_wh / self._layout.voltage_v / len(bay.phases)
        charge_ah = min(charge_ah, bay.max_a * (departure - arrival) / 3600)
        return (
            arrival,
            departure,
            charge_ah,
            bay.max_a,
            *(phase in bay.phases for phase in range(3)),
        )


def _curves(table: Floats, moments: Floats, in_day: Floats) -> Floats:
    """By day, as late or as soon as they can charge, phase and moment."""
    arrival, departure, charge_ah, max_a = table[:4, :, None]
    latest = np.clip(charge_ah - max_a * (departure - moments) / 3600, 0, charge_ah)
    soonest = np.clip(max_a * (moments - arrival) / 3600, 0, charge_ah)
    weights = in_day[:, None, :] * table[4:]
    return np.stack([weights @ latest, weights @ soonest], axis=1)
