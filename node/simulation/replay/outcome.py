"""A whole replay: the loop beside its two baselines, and the figures that compare them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaseledger.node.config.plan import Plan
from phaseledger.node.simulation.replay.controls import LeastLaxity, Loop, Uncontrolled
from phaseledger.node.simulation.replay.run import Run, simulate
from phaseledger.node.simulation.replay.trade import (
    Account,
    Book,
    Metered,
    Trading,
    accounts,
    metered,
)
from phaseledger.node.simulation.replay.world import World

SHORT_WH = 100  # A car that lacks less than this counts as charged.


class Figures:
    """One way of charging, measured. Cars' energy is net of what they gave back."""

    def __init__(self, world: World, run: Run, books: list[Book] | None = None) -> None:
        self.world, self.run, self._books = world, run, books or []
        self.delivered_wh = [round(car.taken_wh) - round(car.given_wh) for car in run.cars]
        self.delivered_kwh = sum(self.delivered_wh) / 1000
        site_wh = run.phase_wh + (world.base_w - world.generation_w) * world.grid.seconds / 3600
        self.imbalance_kwh = float(np.abs(site_wh - site_wh.mean(axis=0)).sum()) / 1000
        self.peak_a: list[float] = run.peak_a.max(axis=1).tolist()
        self.starts = sum(car.starts for car in run.cars) / len(run.cars)
        self.short = [
            index
            for index, (stay, wh) in enumerate(zip(world.stays, self.delivered_wh, strict=True))
            if stay.energy_wh - wh >= SHORT_WH
        ]

    @cached_property
    def meters(self) -> list[Metered]:
        return metered(self.world, self.run)

    @cached_property
    def costs(self) -> list[float]:
        """Each stay's energy at the grid's tariffs."""
        imports, exports = np.pad(self.world.tariffs, ((0, 0), (0, 1))) / 1000
        return [
            float(each.taken_wh @ imports[each.slots] - each.given_wh @ exports[each.slots])
            for each in self.meters
            if each.is_stay
        ]

    @property
    def mean_price(self) -> float | None:
        return sum(self.costs) / self.delivered_kwh if self.delivered_kwh > 0 else None

    @cached_property
    def accounts(self) -> dict[str, Account]:
        return accounts(self.world, self.meters, self._books)


@dataclass(frozen=True)
class Outcome:
    """All that a replay found without the chain."""

    world: World
    stated: bool
    loop: Figures
    least_laxity: Figures
    uncontrolled: Figures
    books: list[Book]
    by_rule: int

    @property
    def requested_kwh(self) -> float:
        return sum(stay.energy_wh for stay in self.world.stays) / 1000

    @property
    def overloaded(self) -> list[int]:
        """The slots in which the base load alone is above the fuse."""
        layout = self.world.garage.layout
        over = (self.world.peak_w > layout.fuse_a * layout.voltage_v).any(axis=0)
        return [int(slot) for slot in np.flatnonzero(over)]


@dataclass(frozen=True)
class Settlement:
    """What the paid statements hold. ``billed_wh`` is the cars', net of what they gave back."""

    rounds: int
    orders: int
    billed_wh: int
    paid: dict[str, float]  # By account, net of what it earned.
    findings: tuple[str, ...]

    @property
    def audit_ok(self) -> bool:
        return not self.findings


def replay(
    plan: Plan, world: World, stated: bool, say: Callable[[str], None] = lambda text: None
) -> Outcome:
    loop = Loop(world, stated)
    trading = Trading(plan, world, loop.controller)
    loop.on_decision, loop.on_leaving = trading.step, trading.note_stay
    per_day = world.grid.per_day
    days = -(-world.count // per_day)
    run = simulate(
        world, loop, True, lambda slot: say(f"Replaying day {slot // per_day + 1} of {days}")
    )
    ends = max(stay.departure for stay in world.stays)
    books = trading.books[:1] + [book for book in trading.books[1:] if book.slots.start < ends]
    say("Running the baselines")
    return Outcome(
        world,
        stated,
        Figures(world, run, books),
        Figures(world, simulate(world, LeastLaxity(world))),
        Figures(world, simulate(world, Uncontrolled(world))),
        books,
        loop.by_rule,
    )
