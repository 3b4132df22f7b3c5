"""The three ways in which a replay sets limits: the live loop's controller, and two baselines."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.interfaces import BaySample, MeterSample, Three
from phaseledger.node.garage.stays import Request
from phaseledger.node.simulation.replay.log import LoggedStay
from phaseledger.node.simulation.replay.run import Store
from phaseledger.node.simulation.replay.world import World
from phaseledger.optimisation.garage.limits import Limits
from phaseledger.settlement.slots import Slots

Limit = tuple[str, int]


class Loop:
    """The controller, told only what its devices and the price feed would have told it by then."""

    def __init__(self, world: World, stated: bool) -> None:
        self.controller = Controller(world.garage, metered=True, learn=not stated, prompt=False)
        self.by_rule = 0  # Decisions that the solver left to the simple rule.
        self.on_decision: Callable[[int, int], None] = lambda now, slot: None
        self.on_leaving: Callable[[int, Store], None] = lambda now, store: None
        self._world, self._stated = world, stated
        self._voltage_v = world.garage.layout.voltage_v
        # A meter would show a change within the slot in seconds. Its two extremes stand for that.
        self._site_w = [
            (each - world.generation_w).T.tolist() for each in (world.low_w, world.peak_w)
        ]
        self._published = world.priced_from
        self._ends = max(stay.departure for stay in world.stays)

    def arrive(self, now: int, store: Store, stay: LoggedStay) -> None:
        request = Request(sell_wh=stay.sell_wh, ask_micro=stay.ask_micro)
        if self._stated:
            request = replace(request, energy_wh=stay.energy_wh, departure=stay.departure)
        self.controller.plug_in(now, stay.bay, stay.id, stay.driver, request)

    def leave(self, now: int, store: Store) -> None:
        self._sample(now, store)
        self.controller.unplug(now, store.outlet)
        self.on_leaving(now, store)

    def limits(self, now: int, slot: int, stores: Mapping[str, Store]) -> Iterator[Limit]:
        controller, drawn_w = self.controller, [0.0, 0.0, 0.0]
        self._publish(now)
        self.on_decision(now, slot)
        for store in stores.values():
            self._sample(now, store)
            for phase in store.phases:
                drawn_w[phase] += store.current_a * self._voltage_v
        for generator in self._world.garage.layout.generators:
            power_w = -self._world.output_w[generator.id][slot] / len(generator.phases)
            controller.seller_sample(generator.id, MeterSample(now, _on(generator.phases, power_w)))
        low_w, peak_w = (each[slot] for each in self._site_w)
        for site_w in (peak_w,) if low_w == peak_w else (low_w, peak_w):
            a, b, c = map(sum, zip(site_w, drawn_w, strict=True))
            controller.site_sample(MeterSample(now, (a, b, c)))
        # Batteries work from the first arrival to the last departure, which is all that is billed.
        if not stores or now < self._world.stays[0].arrival:
            return
        if now >= self._ends:
            yield from ((name, 0) for name in stores)
            return
        controller.decide(now)
        self.by_rule += controller.by_rule
        while commands := controller.commands(now):
            for command in commands:
                controller.confirmed(now, command.bay, command.limit_a)
                yield command.bay, command.limit_a

    def _sample(self, now: int, store: Store) -> None:
        if store.stay is None:
            power_w = _on(store.phases, store.current_a * self._voltage_v)
            sample = MeterSample(now, power_w, stored_wh=store.stock_wh)
            self.controller.seller_sample(store.outlet, sample)
        else:
            is_full = store.limit_a > 0 and not store.current_a
            measured = BaySample(store.taken_wh, store.current_a, store.given_wh, is_full)
            self.controller.sample(now, store.outlet, measured)

    def _publish(self, now: int) -> None:
        world, first = self._world, self._published
        if (until := world.known_until(now)) <= first:
            return
        slots = Slots(world.grid.start(first), world.grid.seconds, until - first)
        tariffs = world.tariffs_micro[:, first - world.priced_from : until - world.priced_from]
        self.controller.outlook.publish_tariffs(slots, *tariffs.tolist())
        if world.base_is_planned and first == world.priced_from:
            count = min(world.count, world.grid.per_day)
            day = Slots(world.grid.start(world.first), world.grid.seconds, count)
            self.controller.outlook.expect_base(day, world.peak_w[:, :count].T)
        self._published = until


def _on(phases: tuple[int, ...], value: float) -> Three:
    a, b, c = (value if phase in phases else 0 for phase in range(3))
    return a, b, c


class Uncontrolled:
    """Every car takes its bay's rating from the moment it comes, whatever the fuse."""

    def __init__(self, world: World) -> None:
        self._bays = world.garage.layout.bay

    def arrive(self, now: int, store: Store, stay: LoggedStay) -> None:
        pass

    def leave(self, now: int, store: Store) -> None:
        pass

    def limits(self, now: int, slot: int, stores: Mapping[str, Store]) -> list[Limit]:
        return [(bay, self._bays[bay].max_a) for bay, car in stores.items() if not car.limit_a]


class LeastLaxity(Uncontrolled):
    """Whoever has least time to spare charges first, as fast as the limits allow."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        garage, edges = world.garage, world.edges
        self._limits, self._voltage_v = Limits(garage.layout), garage.layout.voltage_v
        caps_w = garage.caps_w(edges)
        self._room = self._limits.import_room(world.peak_w / self._voltage_v, caps_w).T
        net_w = np.array([world.low_w, world.peak_w]) - world.generation_w
        self._net_a = (net_w / self._voltage_v).transpose(2, 0, 1)

    def limits(self, now: int, slot: int, stores: Mapping[str, Store]) -> list[Limit]:
        waiting = []
        for bay, car in stores.items():
            if car.stay and car.room_wh > 1e-6:
                max_a = math.ceil(min(self._bays[bay].max_a, car.max_a))
                max_a = max(max_a, self._bays[bay].min_a)
                hours = car.room_wh / (max_a * self._voltage_v * len(car.phases))
                waiting.append((car.stay.departure - 3600 * hours, bay, max_a))
        given = {}
        if waiting:
            wants = [(bay, self._bays[bay].min_a, max_a) for _, bay, max_a in sorted(waiting)]
            given = self._limits.in_turn(self._room[slot].tolist(), wants)
            floors_a = {bay: floor_a for bay, floor_a, _ in wants}
            self._limits.hold_unbalance(given, floors_a, self._net_a[slot].tolist(), lambda _, a: a)
        return [(bay, a) for bay, car in stores.items() if (a := given.get(bay, 0)) != car.limit_a]
