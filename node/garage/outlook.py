"""What the loop expects of the hours ahead: prices, base load and generation.

All of it has been published or measured already.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phaseledger.node.config.garage import Garage
from phaseledger.optimisation.garage.problem import Floats
from phaseledger.settlement.bids import Side
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO

DAY = 86_400
_KEPT_DAYS = 16
_MEMORY = 0.7  # How much of a time of day's average is left after one more day.


@dataclass(frozen=True)
class Grid:
    """The loop's slots, numbered from 1970."""

    seconds: int
    origin: int = 0

    @property
    def per_day(self) -> int:
        return DAY // self.seconds

    def index(self, moment: float) -> int:
        return int((moment - self.origin) // self.seconds)

    def start(self, index: int) -> int:
        return self.origin + index * self.seconds

    def edges(self, now: float, until: float) -> Floats:
        """From now to the end of the slot in which ``until`` falls."""
        first = self.index(now)
        last = max(first + 1, math.ceil((until - self.origin) / self.seconds))
        edges = self.origin + np.arange(first, last + 1.0) * self.seconds
        edges[0] = now
        return edges


class _Published:
    """Values by slot, in a ring. A slot that has none is NaN."""

    def __init__(self, grid: Grid, width: int) -> None:
        self._grid, self._size = grid, _KEPT_DAYS * grid.per_day
        self._slots = np.full(self._size, -1)
        self._values = np.zeros((width, self._size))

    def put(self, slots: Slots, values: ArrayLike) -> bool:
        """Whether this was news."""
        grid = self._grid
        own = np.arange(grid.index(slots.start), grid.index(slots.end - 1) + 1)[: self._size]
        theirs = np.maximum(own * grid.seconds + grid.origin - slots.start, 0) // slots.seconds
        new = np.asarray(values, dtype=float)[:, theirs]
        is_news = not np.array_equal(self.get(own), new)
        self._slots[own % self._size], self._values[:, own % self._size] = own, new
        return is_news

    def get(self, slots: ArrayLike) -> Floats:
        places = np.mod(slots, self._size)
        return np.where(self._slots[places] == slots, self._values[:, places], np.nan)

    def or_earlier(self, slots: ArrayLike) -> Floats:
        """Where a slot has none, the value at that time on the latest day that has."""
        values = self.get(slots)
        for days in range(1, _KEPT_DAYS):
            if not (missing := np.isnan(values)).any():
                break
            values[missing] = self.get(np.subtract(slots, days * self._grid.per_day))[missing]
        return values


class _DailyMean:
    """A running mean for each time of day, of amperes on the three phases."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._means = np.full((3, grid.per_day), np.nan)
        self._slot, self._total, self._count = 0, np.zeros(3), 0

    def add(self, at: float, amperes: ArrayLike) -> None:
        if (slot := self._grid.index(at)) != self._slot:
            if self._count:
                place, mean = self._slot % self._grid.per_day, self._total / self._count
                old = self._means[:, place]
                self._means[:, place] = mean if np.isnan(old[0]) else mean + _MEMORY * (old - mean)
            self._slot, self._total, self._count = slot, np.zeros(3), 0
        self._total += np.asarray(amperes, dtype=float)
        self._count += 1

    def get(self, slots: ArrayLike) -> Floats:
        return self._means[:, np.mod(slots, self._grid.per_day)]


class Outlook:
    """``version`` rises whenever something is published that a plan should heed."""

    def __init__(self, garage: Garage) -> None:
        self.grid = grid = Grid(garage.slot_seconds, garage.slot_origin)
        self.version = 0
        self._layout, self._fee = garage.layout, garage.fee
        self._tariffs, self._cleared = _Published(grid, 2), _Published(grid, 1)
        self._books: list[tuple[Slots, Mapping[str, Side]]] = []
        self._latest = (-1, -1), 0.0  # Hundreds of samples ask for the same slot's price.
        self._expected = _Published(grid, 3)
        self._base, self._generation = _DailyMean(grid), _DailyMean(grid)

    def publish(self, site: Site) -> None:
        """A period's tariffs and expected base load."""
        self.publish_tariffs(site.slots, site.import_price_micro, site.export_price_micro)
        self.expect_base(site.slots, site.base_load_w)

    def publish_tariffs(
        self, slots: Slots, import_micro: Sequence[int], export_micro: Sequence[int]
    ) -> None:
        self.version += self._tariffs.put(slots, np.array([import_micro, export_micro]) / MICRO)

    def publish_clearing(self, slots: Slots, price_micro: int, sides: Mapping[str, Side]) -> None:
        """A round's clearing price, and the side of each driver's or owner's order.

        Until they are known, sellers count on the export tariff only.
        """
        kept = [
            book for book in self._books if slots != book[0] and book[0].end > slots.start - 2 * DAY
        ]
        self._books = [*kept, (slots, sides)]
        self.version += self._cleared.put(slots, np.full((1, slots.count), price_micro / MICRO))

    def sides(self, now: float) -> Mapping[str, Side]:
        """Who has an order in the present round."""
        return next((sides for slots, sides in self._books if slots.start <= now < slots.end), {})

    def expect_base(self, slots: Slots, load_w: ArrayLike) -> None:
        self.version += self._expected.put(slots, np.transpose(load_w) / self._layout.voltage_v)

    def measure(self, at: float, base_a: ArrayLike, generation_a: ArrayLike) -> None:
        self._base.add(at, base_a)
        if self._layout.generators:
            self._generation.add(at, generation_a)

    def prices(self, slots: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Posted and local prices. With none at all, every hour counts as the same."""
        tariffs = self._tariffs.or_earlier(slots)
        if (missing := np.isnan(tariffs[0])).any():
            tariffs[:, missing] = 0 if missing.all() else tariffs[:, ~missing].mean(axis=1)[:, None]
        imports, exports = tariffs[0] + self._fee, tariffs[1] - self._fee
        return imports, exports, np.minimum(np.fmax(self._cleared.get(slots)[0], exports), imports)

    def import_price(self, moment: float) -> float:
        """The grid's, without the operator's fee."""
        if (key := (self.grid.index(moment), self.version)) != self._latest[0]:
            self._latest = key, float(np.nan_to_num(self._tariffs.or_earlier([key[0]])[0, 0]))
        return self._latest[1]

    def expected_base_a(self, slots: ArrayLike) -> Floats:
        """The plan's own figures, or NaN."""
        return self._expected.or_earlier(slots)

    def base_a(self, slots: ArrayLike, present_a: Sequence[float]) -> Floats:
        """What was measured at those times on earlier days; else the plan's; else as now."""
        base_a = self._base.get(slots)
        if np.isnan(base_a).any():
            base_a = np.where(np.isnan(base_a), self.expected_base_a(slots), base_a)
            base_a = np.where(np.isnan(base_a), np.array(present_a)[:, None], base_a)
        base_a[:, 0] = present_a
        return base_a

    def generation_a(self, slots: ArrayLike, present_a: Sequence[float]) -> Floats:
        generation_a = np.nan_to_num(self._generation.get(slots))
        generation_a[:, 0] = present_a
        return generation_a
