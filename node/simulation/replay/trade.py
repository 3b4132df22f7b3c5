"""A replay's rounds: orders placed at each gate, their auction, and what each account then pays."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from phaseledger.node.config.plan import Plan
from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.orders import OrderAdvice
from phaseledger.node.simulation.replay.run import Run, Store
from phaseledger.node.simulation.replay.world import World
from phaseledger.optimisation.garage.layout import Phases
from phaseledger.optimisation.garage.problem import Ints
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.rulebook2.local import local_energy
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO


@dataclass(frozen=True)
class Book:
    """One round's orders. Their ids are accounts' names."""

    slots: Slots
    orders: list[Bid]
    clearing: Clearing


@dataclass(frozen=True)
class Metered:
    """The whole Wh that a stay, a battery or a generator took and gave in a run of slots."""

    id: str
    outlet: str
    account: str
    phases: Phases
    start: int
    end: int
    first: int  # The first of its slots, counted from the world's.
    taken_wh: Ints
    given_wh: Ints
    is_stay: bool = False

    @property
    def slots(self) -> slice:
        return slice(self.first, self.first + len(self.taken_wh))


@dataclass
class Account:
    """``paid`` is net of what it earned. ``at_tariff`` is the same with no local trade."""

    taken_wh: int = 0
    given_wh: int = 0
    sold_wh: float = 0  # Locally.
    paid: float = 0
    at_tariff: float = 0


@dataclass
class Trading:
    """Places each round's orders at the last decision before its gate, and tells the controller."""

    plan: Plan
    world: World
    controller: Controller
    books: list[Book] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._advice = OrderAdvice(self.controller)
        self._coming = deque(periods(self.plan, self.world))
        self._announced = 0
        self._noted_slot = 0

    def note_stay(self, now: int, store: Store) -> None:
        if store.stay:
            self._advice.note(now, store.stay.driver, Side.BUY, store.taken_wh)

    def step(self, now: int, slot: int) -> None:
        grid, gate_seconds = self.world.grid, self.plan.document.deadlines.gate
        for name, output_w in self.world.output_w.items():
            output_wh = output_w[self._noted_slot : slot].sum() * grid.seconds / 3600
            self._advice.note(now, name, Side.SELL, output_wh)
        self._noted_slot = slot
        while self._coming and self._coming[0].start - gate_seconds < now + grid.seconds:
            slots = self._coming.popleft()
            # The first round's gate closed before the log began, so nobody has bid.
            is_open = self.world.stays[0].arrival <= now <= slots.start - gate_seconds
            orders = self._advice.orders(now, slots) if is_open else []
            self.books.append(Book(slots, orders, clear_auction(orders)))
        for book in self.books[self._announced :]:
            if now < book.slots.start - gate_seconds:
                break
            self._announced += 1
            if book.clearing.price_micro is not None:
                sides = {order.id: order.side for order in book.orders}
                self.controller.outlook.publish_clearing(
                    book.slots, book.clearing.price_micro, sides
                )


def periods(plan: Plan, world: World) -> Iterator[Slots]:
    """The plan's rounds from the slot of the first arrival on, as far as the files reach."""
    start = world.grid.start(world.priced_from)
    end = world.grid.start(world.priced_from + world.tariffs_micro.shape[1])
    end = end if world.base_is_planned else min(end, int(world.edges[-1]))
    slots = plan.period_from(start - plan.document.period.every - 3600)
    while slots.start < end:
        first = max(0, (start - slots.start) // slots.seconds)
        count = min(slots.count, -((slots.start - end) // slots.seconds)) - first
        if count > 0:
            yield Slots(slots.start_of(first), slots.seconds, count)
        slots = plan.period_from(slots.end)


def metered(world: World, run: Run) -> list[Metered]:
    """Registers are rounded, not slots, so that the slots sum to what was delivered."""
    layout, grid, found = world.garage.layout, world.grid, []

    def add(
        name: str,
        outlet: str,
        account: str,
        phases: Phases,
        span: tuple[int, int],
        flows_wh: Mapping[int, list[float]],
        is_stay: bool = False,
    ) -> None:
        first = grid.index(span[0]) - world.first
        flows = np.zeros((grid.index(max(span[1] - 1, span[0])) - world.first - first + 1, 2))
        for slot, pair in flows_wh.items():
            if 0 <= slot - first < len(flows):
                flows[slot - first] = pair
        taken, given = np.diff(flows.cumsum(axis=0).round(), axis=0, prepend=0).astype(np.int64).T
        found.append(Metered(name, outlet, account, phases, *span, first, taken, given, is_stay))

    for stay, car in zip(world.stays, run.cars, strict=True):
        add(
            stay.id,
            stay.bay,
            stay.driver,
            car.phases,
            (stay.arrival, stay.departure),
            car.by_slot,
            True,
        )
    span = world.stays[0].arrival, max(stay.departure for stay in world.stays)
    for battery, store in zip(layout.batteries, run.batteries, strict=False):
        add(
            battery.id, battery.id, battery.owner or battery.id, battery.phases, span, store.by_slot
        )
    for each in layout.generators if run.with_sellers else ():
        output_wh = world.output_w[each.id] * grid.seconds / 3600
        flows_wh = {slot: [0, wh] for slot, wh in enumerate(output_wh.tolist()) if wh}
        add(each.id, each.id, each.owner or each.id, each.phases, span, flows_wh)
    return found


def accounts(world: World, meters: list[Metered], books: list[Book]) -> dict[str, Account]:
    """As the rulebook bills them: local energy at the clearing price, the rest at the tariffs."""
    found: dict[str, Account] = defaultdict(Account)
    net_wh: dict[str, Ints] = defaultdict(lambda: np.zeros(world.count + 1, dtype=np.int64))
    for meter in meters:
        net_wh[meter.account][meter.slots] += meter.taken_wh - meter.given_wh
        found[meter.account].taken_wh += int(meter.taken_wh.sum())
        found[meter.account].given_wh += int(meter.given_wh.sum())
    imports, exports = world.tariffs
    for name, account in found.items():
        own_wh = net_wh[name][:-1]
        account.paid = account.at_tariff = own_wh @ np.where(own_wh > 0, imports, exports) / 1000
    for book in books:
        if book.clearing.price_micro is None:
            continue
        first, last = (
            world.grid.index(t) - world.first for t in (book.slots.start, book.slots.end)
        )
        last = min(last, world.count)
        sides = {order.id: order.side for order in book.orders}
        energy_mwh = {name: (1000 * net_wh[name][first:last]).tolist() for name in sides}
        owners = {name: name for name in sides}
        local = np.clip(book.clearing.price_micro / MICRO, exports[first:last], imports[first:last])
        gains = {Side.BUY: imports[first:last] - local, Side.SELL: local - exports[first:last]}
        for name, mwh in local_energy(
            book.orders, owners, book.clearing, energy_mwh, last - first
        ).items():
            found[name].sold_wh += sum(mwh) / 1000 if sides[name] is Side.SELL else 0
            found[name].paid -= float(gains[sides[name]] @ mwh) / 1e6
    return dict(found)
