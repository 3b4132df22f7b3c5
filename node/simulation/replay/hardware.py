"""What other hardware would do for the same stays: a smaller fuse, or bays on other phases.

Both are tried under least laxity, which is quick and delivers about as much as the loop.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from phaseledger.node.simulation.replay.controls import LeastLaxity
from phaseledger.node.simulation.replay.outcome import Figures, Outcome
from phaseledger.node.simulation.replay.run import simulate
from phaseledger.node.simulation.replay.world import World
from phaseledger.optimisation.garage.layout import Layout, Phases
from phaseledger.optimisation.garage.problem import Floats, Ints

ENOUGH = 0.99  # A fuse will do if it delivers this share of what no fuse at all would.
_SIZES_A = (10, 13, 16, 20, 25, 32, 35, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500)
_LARGE_SIZES_A = (630, 800, 1000, 1250, 1600, 2000, 2500, 3200, 4000, 5000, 6300)
_MOST_MOVES = 5
_WORTHWHILE = 0.01  # Of the imbalance.


@dataclass(frozen=True)
class Fuses:
    """The kWh delivered under each size that was tried. None: no size will do."""

    smallest_a: float | None
    delivered_kwh: dict[float, float]


@dataclass(frozen=True)
class Move:
    """One bay onto other phases."""

    bay: str
    before: Phases
    after: Phases


@dataclass(frozen=True)
class Rewiring:
    """The moves, the best first, and least laxity after all of them."""

    moves: list[Move]
    after: Figures


def smallest_fuse(outcome: Outcome) -> Fuses:
    """The least usual size that carries the base load and delivers enough."""
    world, layout = outcome.world, outcome.world.garage.layout
    tried = {layout.fuse_a: outcome.least_laxity.delivered_kwh}
    base_a, wanted_kwh = world.peak_w.max() / layout.voltage_v, outcome.uncontrolled.delivered_kwh

    def will_do(fuse_a: float) -> bool:
        if fuse_a not in tried:
            tried[fuse_a] = _under(world, replace(layout, fuse_a=fuse_a)).delivered_kwh
        return tried[fuse_a] >= ENOUGH * wanted_kwh

    sizes = sorted(a for a in {*_SIZES_A, *_LARGE_SIZES_A, layout.fuse_a} if a >= base_a)
    ample_a = max(outcome.uncontrolled.peak_a) + world.generation_w.max() / layout.voltage_v
    sizes = sizes[: bisect_left(sizes, ample_a) + 1]
    if layout.fuse_a in sizes:
        own = sizes.index(layout.fuse_a)
        sizes = sizes[: own + 1] if will_do(layout.fuse_a) else sizes[own + 1 :]
    found = bisect_left(sizes, True, key=will_do)
    return Fuses(sizes[found] if found < len(sizes) else None, dict(sorted(tried.items())))


def rewiring(outcome: Outcome) -> Rewiring | None:
    """Move the bay that evens the cars' demand most, again and again. None if it does not help."""
    world, before = outcome.world, outcome.uncontrolled
    layout = world.garage.layout
    site_wh = before.run.phase_wh + (world.base_w - world.generation_w) * world.grid.seconds / 3600
    loads = _by_bay(before)
    moves: list[Move] = []
    while loads and len(moves) < _MOST_MOVES:
        choices = [
            (_gain_wh(site_wh[:, slots], wh, layout.bay[name].phases, turn), name, turn)
            for name, (slots, wh) in loads.items()
            for turn in (1, 2)
        ]
        gain_wh, name, turn = max(choices, key=lambda choice: choice[0])
        if gain_wh <= _WORTHWHILE * 1000 * before.imbalance_kwh:
            break
        phases, (slots, wh) = layout.bay[name].phases, loads.pop(name)
        site_wh[:, slots] += _shift(phases, turn) * wh
        moves.append(Move(name, phases, tuple((phase + turn) % 3 for phase in phases)))
    if not moves:
        return None
    moved = {move.bay: move.after for move in moves}
    bays = tuple(replace(bay, phases=moved.get(bay.id, bay.phases)) for bay in layout.bays)
    after = _under(world, replace(layout, bays=bays))
    is_evener = after.imbalance_kwh < outcome.least_laxity.imbalance_kwh
    gained_kwh = after.delivered_kwh - outcome.least_laxity.delivered_kwh
    is_better = gained_kwh > _WORTHWHILE * after.delivered_kwh or (
        is_evener and gained_kwh > -0.001 * after.delivered_kwh
    )
    return Rewiring(moves, after) if is_better else None


def _under(world: World, layout: Layout) -> Figures:
    other = replace(world, garage=replace(world.garage, layout=layout))
    return Figures(other, simulate(other, LeastLaxity(other)))


def _by_bay(figures: Figures) -> dict[str, tuple[Ints, Floats]]:
    """For each bay that is not on all three phases: its slots, and its Wh on a phase in each."""
    by_slot: dict[str, dict[int, float]] = {}
    for car in figures.run.cars:
        if len(car.phases) < 3 and car.by_slot:
            own = by_slot.setdefault(car.outlet, {})
            for slot, (taken_wh, _) in car.by_slot.items():
                own[slot] = own.get(slot, 0) + taken_wh / len(car.phases)
    return {
        bay: (np.array(list(own)), np.array(list(own.values()))) for bay, own in by_slot.items()
    }


def _shift(phases: Phases, turn: int) -> Floats:
    wired = np.isin(range(3), phases).astype(float)
    return np.asarray(np.roll(wired, turn) - wired)[:, None]


def _gain_wh(site_wh: Floats, own_wh: Floats, phases: Phases, turn: int) -> float:
    away_wh = site_wh - site_wh.mean(axis=0)
    return float(np.abs(away_wh).sum() - np.abs(away_wh + _shift(phases, turn) * own_wh).sum())
