"""What really happened around the cars: base load, generation and prices, slot by slot."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import numpy as np

from phaseledger.node.config.garage import Garage
from phaseledger.node.config.periods import base_load_over, tariffs_over
from phaseledger.node.config.plan import Plan
from phaseledger.node.config.profile import read_profile
from phaseledger.node.formats.site import LOAD_COLUMNS, TIME_COLUMN, read_load_w
from phaseledger.node.formats.tables.series import rising_times
from phaseledger.node.formats.tables.table import (
    Column,
    ReadOptions,
    Table,
    read_table,
)
from phaseledger.node.garage.outlook import DAY, Grid
from phaseledger.node.simulation.replay.log import LoggedStay, read_log
from phaseledger.optimisation.garage.problem import Floats, Ints
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import MAX_SLOTS, Slots, iso_time

_OUTPUT = Column("power_kw", aliases=("output_kw", "generation_kw"))
_PRICE_TIME = Column("time", aliases=("timestamp", "datetime", "start"))


@dataclass(frozen=True)
class World:
    """Whole local days, as far as the base load is known. Arrays have the slots last."""

    garage: Garage
    stays: Sequence[LoggedStay]
    grid: Grid
    first: int  # The number of the first slot.
    base_w: Floats  # By phase: each slot's mean.
    peak_w: Floats  # By phase: each slot's highest, which the loop holds the fuse against.
    low_w: Floats
    base_is_planned: bool  # A daily profile is known ahead. A table of measurements is not.
    output_w: dict[str, Floats]  # By generator.
    priced_from: int  # The number of the slot in which the first stay begins.
    tariffs_micro: Ints  # Import and export, from that slot on and as far as they are needed.
    published_at: time

    @property
    def count(self) -> int:
        return int(self.base_w.shape[1])

    @property
    def edges(self) -> Floats:
        return self.grid.start(self.first) + np.arange(self.count + 1.0) * self.grid.seconds

    @property
    def generation_w(self) -> Floats:
        """By phase."""
        total_w = np.zeros_like(self.base_w)
        for generator in self.garage.layout.generators:
            total_w[list(generator.phases)] += self.output_w[generator.id] / len(generator.phases)
        return total_w

    @property
    def tariffs(self) -> Floats:
        """Posted, for a kWh in each slot. Slots without prices have no car, and count as free."""
        tariffs, offset = np.zeros((2, self.count)), self.priced_from - self.first
        known = self.tariffs_micro[:, : self.count - offset]
        tariffs[:, offset : offset + known.shape[1]] = known / 1e6 + [
            [self.garage.fee],
            [-self.garage.fee],
        ]
        return tariffs

    def known_until(self, now: float) -> int:
        """The slot before which prices have been published."""
        local = datetime.fromtimestamp(now, self.garage.zone)
        day = local.date() + timedelta(1 + (local.time() >= self.published_at))
        midnight = datetime.combine(day, time(), self.garage.zone).timestamp()
        return min(self.grid.index(midnight), self.priced_from + self.tariffs_micro.shape[1])


def read_world(plan: Plan, log: Path, options: ReadOptions) -> World:
    if (garage := plan.garage) is None:
        raise plan.toml.error("bays", "a replay needs them", "Add [[bays]], and site.fuse_a.")
    options = replace(options, timezone=options.timezone or plan.document.timezone)
    stays = read_log(log, garage.layout, options)
    grid, site = Grid(garage.slot_seconds, garage.slot_origin), plan.document.site
    begins, ends = stays[0].arrival, max(stays[0].arrival + 1, *(stay.departure for stay in stays))
    needed = range(grid.index(begins), grid.index(ends - 1) + 1)
    first = min(grid.index(_midnight(plan, begins)), needed.start)
    span = range(first, max(grid.index(_midnight(plan, ends - 1, 1)), needed.stop))

    if site.profile is not None:
        path = plan.toml.file("site.profile", site.profile)
        loads_w = _profile(path, site.over(options), plan, grid, span)
    elif site.file is not None and "{date}" not in site.file:
        table = read_table(
            plan.toml.file("site.file", site.file), [TIME_COLUMN, *LOAD_COLUMNS], site.over(options)
        )
        edges = _edges(table, stays)
        covered = math.ceil((edges[0] - grid.origin) / grid.seconds), grid.index(edges[-1])
        span = range(
            min(max(span.start, covered[0]), needed.start),
            max(min(span.stop, covered[1]), needed.stop),
        )
        loads_w = _by_slot(edges, np.array([read_load_w(row) for row in table]).T, grid, span)
    else:
        span = span if site.file is None else needed
        pieces = [base_load_over(plan, slots) for slots in _pieces(plan, grid, span, True)]
        loads_w = np.array([np.vstack(pieces).T] * 3, dtype=float)
    scale = (
        float(site.load_scale) if site.profile or (site.file and "{date}" not in site.file) else 1
    )
    return World(
        garage,
        stays,
        grid,
        span.start,
        loads_w[0] * scale,
        loads_w[1] * scale,
        loads_w[2] * scale,
        site.file is None,
        _outputs(plan, stays, options, grid, span),
        needed.start,
        _tariffs(plan, stays, options, grid, needed),
        plan.document.tariffs.published_at,
    )


def _midnight(plan: Plan, moment: float, days: int = 0) -> float:
    day = datetime.fromtimestamp(moment, plan.zone).date() + timedelta(days)
    return datetime.combine(day, time(), plan.zone).timestamp()


def _pieces(plan: Plan, grid: Grid, span: range, by_day: bool) -> Iterator[Slots]:
    """The span in pieces that one reading can take."""
    first = span.start
    while first < span.stop:
        last = min(first + MAX_SLOTS, span.stop)
        if by_day:
            day = plan.day_of(grid.start(first)) + timedelta(1)
            ends = datetime.combine(day, plan.document.period.starts_at, plan.zone).timestamp()
            last = min(last, max(grid.index(ends), first + 1))
        yield Slots(grid.start(first), grid.seconds, last - first)
        first = last


def _profile(path: Path, options: ReadOptions, plan: Plan, grid: Grid, span: range) -> Floats:
    by_minute = np.array(read_profile(path, options, Slots(0, 60, DAY // 60), UTC), dtype=float).T
    clocks = (datetime.fromtimestamp(grid.start(slot), plan.zone) for slot in span)
    starts = np.array([clock.hour * 60 + clock.minute for clock in clocks])
    loads_w = by_minute[:, (starts[:, None] + np.arange(grid.seconds // 60)) % (DAY // 60)]
    return np.array([loads_w.mean(axis=2), loads_w.max(axis=2), loads_w.min(axis=2)])


def _edges(table: Table, stays: Sequence[LoggedStay]) -> Floats:
    """The edges of a table's intervals, which must cover every stay."""
    starts = rising_times(table)
    if len(starts) < 2:
        raise table.error("it takes two rows to show how long an interval is", "Add rows.")
    edges = np.array([*starts, 2 * starts[-1] - starts[-2]], dtype=float)
    for stay in stays:
        if stay.arrival < edges[0] or stay.departure > edges[-1]:
            covers = " to ".join(iso_time(int(edge)) for edge in edges[[0, -1]])
            problem = f"this stay lies outside {table.path.name}, which covers {covers}"
            raise InputError(problem, "Add rows to it, or leave the stay out.", stay.place)
    return edges


def _by_slot(edges: Floats, values: Floats, grid: Grid, span: range) -> Floats:
    """Each slot's mean, highest and lowest. Beyond the table, its first and last rows hold."""
    slot_edges = grid.start(span.start) + np.arange(len(span) + 1.0) * grid.seconds
    cuts = np.union1d(slot_edges, edges[(edges > slot_edges[0]) & (edges < slot_edges[-1])])
    held = values[:, np.clip(edges.searchsorted(cuts[:-1], "right") - 1, 0, len(edges) - 2)]
    firsts = cuts.searchsorted(slot_edges[:-1])
    means = np.add.reduceat(held * np.diff(cuts), firsts, axis=1) / grid.seconds
    return np.array([means, *(f.reduceat(held, firsts, axis=1) for f in (np.maximum, np.minimum))])


def _outputs(
    plan: Plan, stays: Sequence[LoggedStay], options: ReadOptions, grid: Grid, span: range
) -> dict[str, Floats]:
    outputs = {}
    for number, generator in enumerate(plan.document.generators):
        key = f"generators.{number}.file"
        if generator.file is None:
            raise plan.toml.error(key, "a replay needs it", "Name a table of time and power_kw.")
        path = plan.toml.file(key, generator.file)
        table = read_table(path, [TIME_COLUMN, _OUTPUT], generator.over(options))
        edges, output_w = _edges(table, stays), []
        for row in table:
            if not 0 <= (output_kw := row.decimal("power_kw")) <= generator.max_kw:
                mend = f"Give its output as 0 to max_kw, which is {generator.max_kw}."
                raise row.error("power_kw", f"{output_kw} kW is out of range", mend)
            output_w.append(float(output_kw) * 1000)
        padded = np.array([edges[0] - 1, *edges, edges[-1] + 1]), np.array([[0, *output_w, 0]])
        outputs[generator.id] = _by_slot(*padded, grid, span)[0][0]
    return outputs


def _tariffs(
    plan: Plan, stays: Sequence[LoggedStay], options: ReadOptions, grid: Grid, needed: range
) -> Ints:
    """Those of every stay, and of the next two days as far as there are any."""
    tariffs, site = plan.document.tariffs, plan.document.site
    by_day = "{date}" in (tariffs.file or site.file or "")
    if tariffs.file is not None and not by_day:
        _check_rows(
            plan.toml.file("tariffs.file", tariffs.file), tariffs.over(options), needed, grid
        )

    def lacks(slots: Slots, count: int) -> bool:
        try:
            tariffs_over(plan, Slots(slots.start, slots.seconds, count))
        except InputError:
            return True
        return False

    pieces = []
    for slots in _pieces(plan, grid, range(needed.start, needed.stop + 2 * grid.per_day), by_day):
        try:
            pieces.append(tariffs_over(plan, slots))
        except InputError as error:
            count = bisect_left(range(1, slots.count + 1), True, key=lambda n: lacks(slots, n))
            if grid.index(slots.start) + count < needed.stop:
                raise _unpriced(error, slots.start_of(count), stays, plan) from None
            if count:
                pieces.append(tariffs_over(plan, Slots(slots.start, slots.seconds, count)))
            break
    return np.hstack(pieces)


def _unpriced(
    error: InputError, moment: int, stays: Sequence[LoggedStay], plan: Plan
) -> InputError:
    """An error that has a line of its own stands. Otherwise name the first stay without a price."""
    if error.place.line is not None:
        return error
    stay = next((stay for stay in stays if stay.departure > moment), stays[-1])
    problem = f"there is no price for {iso_time(moment, plan.zone)} in {error.place.file}"
    return InputError(problem, "Add the prices, or leave out the stays from here on.", stay.place)


def _check_rows(path: Path, options: ReadOptions, needed: range, grid: Grid) -> None:
    """In a table at even intervals, a longer one is a missing row and not a price that holds."""
    try:
        table = read_table(path, [_PRICE_TIME], options)
        starts = np.array(rising_times(table))
    except InputError:  # Another format, whose own reader says what is missing.
        return
    steps = np.diff(starts)
    if len(steps) < 3:
        return
    beside = np.maximum(np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2]))
    inside = (starts[1:] > grid.start(needed.start)) & (starts[:-1] < grid.start(needed.stop))
    if (steps == beside).mean() > 0.5 and len(gaps := np.flatnonzero((steps > beside) & inside)):
        gap, zone = int(gaps[0]), options.zone or UTC
        since, until = (
            iso_time(int(t), zone) for t in (starts[gap] + beside[gap], starts[gap + 1])
        )
        row = next(row for number, row in enumerate(table) if number > gap)
        raise row.error(
            "time",
            f"there is no price from {since} to {until}",
            "Add the missing rows above this one.",
        )
