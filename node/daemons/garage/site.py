"""A live garage, put together. It needs no chain, and keeps controlling while that is away."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from phaseledger.node.config.garage import Driver, WeeklyPlan
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage.bays import Bays, LiveBay, RecordedCharger
from phaseledger.node.daemons.garage.desk import Desk
from phaseledger.node.daemons.garage.register import StayRegister
from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.daemons.garage.sellers import SellerTotals
from phaseledger.node.daemons.garage.watch import Watch
from phaseledger.node.devices.converters import LiveConverter
from phaseledger.node.devices.meters.live import LiveMeter
from phaseledger.node.devices.ocpp.central import CentralSystem
from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.feed import PlanFeed
from phaseledger.node.garage.interfaces import Clock, DeviceError, MeterSample, SystemClock
from phaseledger.node.garage.loop import LiveLoop
from phaseledger.node.garage.stays import Request, Stay
from phaseledger.node.store.garage import Journal, StayRow
from phaseledger.optimisation.garage.layout import Battery, Generator
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address

T = TypeVar("T")

GREETING_SECONDS = 60  # A car that gets nothing when it comes may fall asleep.
READ_PLAN_SECONDS = 60
HISTORY_SECONDS = 60 * 86_400
_MOST_REMEMBERED = 50_000


class LiveGarage:
    """The plan's chargers, meters and batteries under one controller.

    It is used from the event loop alone. Billing's thread shares only ``journal`` and ``roster``.
    """

    def __init__(self, plan: Plan, journal: Journal, clock: Clock | None = None) -> None:
        assert plan.garage is not None
        document, layout = plan.document, plan.garage.layout
        self.plan, self.journal, self.clock = plan, journal, clock or SystemClock()
        self.controller = controller = Controller(
            plan.garage, metered=document.site_meter is not None, greeting_s=GREETING_SECONDS
        )
        self.roster = Roster(plan.garage.drivers, journal)
        self.feed = PlanFeed(plan, controller.outlook)
        at_fuse = document.site_meter
        self.site_meter = LiveMeter("of the site", at_fuse, self.clock) if at_fuse else None
        sellers: list[Battery | Generator] = [*layout.batteries, *layout.generators]
        self._sellers = {each.id: each for each in sellers}
        self.meters = {
            each.id: LiveMeter(each.id, each, self.clock)
            for each in document.meters
            if each.id in self._sellers
        }
        self.converters = {
            each.id: LiveConverter(each, self.clock)
            for each in document.converters
            if each.id in self._sellers
        }
        self.simulated = False  # Whether its chargers are.
        ratings_w: dict[str, float] = {}
        for bay in document.bays:
            rating_w = max(bay.max_a, bay.discharge_a or 0) * len(bay.phases) * layout.voltage_v
            ratings_w[bay.charger or bay.id] = max(
                rating_w, ratings_w.get(bay.charger or bay.id, 0)
            )
        self._register = StayRegister(
            journal, self.roster, controller.outlook, ratings_w, float(document.market.cso_fee)
        )
        self._desk = Desk(self._register, self.roster, self.clock)
        self.central = CentralSystem(
            document.bays, layout.voltage_v, document.chargers, self._desk, self.clock
        )
        live = [LiveBay(bay, self.central.connectors[bay.id]) for bay in document.bays]
        self.bays = self._desk.bays = Bays(live, controller, journal, self.clock, self._wake)
        self._watch = Watch(self.bays, self.clock)
        self._loop = LiveLoop(
            controller,
            {bay.id: RecordedCharger(self.bays, bay) for bay in live},
            self.clock,
            None,  # The site's meter tells each sample itself, which answers an overload sooner.
            self.converters,
            self.meters,
            on_limit=lambda change: self.bays.record(change.bay, change.limit_a),
            on_tick=self._tick,
        )
        self._events: asyncio.AbstractEventLoop | None = None
        self._looked_at = self._read_at = 0.0
        self._take_up(self.clock.now())

    async def run(self) -> None:
        """Until it is cancelled."""
        self._events, self._thread = asyncio.get_running_loop(), threading.get_ident()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._loop.run())
                if self.site_meter:
                    tasks.create_task(self.site_meter.run(self._site_sample))
                for name, meter in self.meters.items():
                    seller, grid = self._sellers[name], self.controller.outlook.grid
                    totals = SellerTotals(
                        name, seller.owner or name, seller.max_w, self.journal, grid
                    )
                    tasks.create_task(meter.run(totals.add))
                for converter in self.converters.values():
                    tasks.create_task(converter.run())
        finally:
            self._events = None
            self._watch.close()

    def from_thread(self, work: Callable[[], T]) -> T | None:
        """Do this on the garage's event loop, and wait for it. None: the garage is not running."""

        async def on_loop() -> T:
            return work()

        if (events := self._events) is None:
            return None
        if threading.get_ident() == self._thread:
            return work()
        return asyncio.run_coroutine_threadsafe(on_loop(), events).result(60)

    def request(self, bay: str, request: Request) -> None:
        """What the driver of the car in this bay wants of this stay."""
        self.bays.request(self._occupied(bay), request)

    def request_of(self, bay: str) -> Request:
        return self.controller.request_of(self._occupied(bay).id)

    def charge_now(self, bay: str, on: bool = True) -> None:
        self.request(bay, replace(self.request_of(bay), charge_now=on))

    async def start(self, bay: str, account: Address, driver: Driver | None = None) -> None:
        """Have the charger begin a stay on this account, as if its tag had been shown."""
        driver = driver or self.roster.driver_for(account)
        if why_not := self.roster.why_not(driver.name, account):
            raise RefusedError(why_not)
        if (stay := self.bays.by_id[bay].stay) and stay.driver:
            raise RefusedError(f"The bay {bay} is in use.")
        await _asked(bay, self.bays.by_id[bay].connector.start(self.roster.start_tag(driver)))

    async def stop(self, bay: str) -> None:
        await _asked(bay, self._occupied(bay).connector.stop())

    def set_weekly(self, driver: Driver, weekly: Sequence[WeeklyPlan]) -> None:
        self.controller.set_driver(self.roster.set_weekly(driver, weekly))
        self._wake()

    def set_cap(self, max_w: int | None) -> None:
        """The network operator's cap on all charging, until it is lifted with None."""
        with self.journal.transaction(durable=True):
            self.journal.keep("cap", "", b"" if max_w is None else str(max_w).encode())
        self.controller.set_cap(max_w)
        self._wake()

    def _occupied(self, name: str) -> LiveBay:
        if (bay := self.bays.by_id[name]).stay is None:
            raise RefusedError(f"No car is charging in {name}.")
        return bay

    def _wake(self) -> None:
        self._loop.wake()

    def _site_sample(self, sample: MeterSample) -> None:
        self.controller.site_sample(sample)
        self._wake()

    def _tick(self, now: float) -> None:
        self.bays.note_base(now)
        self._watch.ask_laggards()
        if abs(now - self._looked_at) < 0.9:
            return
        self._looked_at = now
        for bay in self.bays.by_id.values():
            self._desk.hold_if_unpaid(bay)
        self._watch.look(now)
        self._read_plan(now)

    def _read_plan(self, now: float) -> None:
        """Hours that have no prices count against deposits at those that they will be billed at."""
        if abs(now - self._read_at) < READ_PLAN_SECONDS:
            return
        self._read_at, outlook = now, self.controller.outlook
        self.feed.refresh(now, force=True)
        if self.feed.problems and self.plan.prices:
            grid = outlook.grid
            slots = Slots(
                grid.start(grid.index(now)), grid.seconds, 2 + READ_PLAN_SECONDS // grid.seconds
            )
            with suppress(InputError):
                outlook.publish_tariffs(slots, *self.plan.prices.or_fallback(slots, []))

    def _take_up(self, now: float) -> None:
        """Go on from the journal. Each charger counts at its worst until it has connected."""
        controller = self.controller
        self._read_plan(now)
        cap = self.journal.note("cap", "")
        controller.set_cap(int(cap) if cap else None)
        for driver in self.roster.drivers.values():
            controller.set_driver(driver)
        self._watch.share_defaults(now)
        past = self.journal.stays(_MOST_REMEMBERED, since=int(now - HISTORY_SECONDS))
        for row in reversed(past):
            if row.departure and row.driver and row.bay in self.bays.by_id:
                controller.remember(_ended(row))
        for identity in self.central.stations:
            for transaction in self._register.state(identity).transactions:
                stay = None if transaction.stop else self.journal.stay(identity, transaction.number)
                if stay and not stay.departure and (bay := self.bays.by_id.get(stay.bay or "")):
                    self.bays.arrive(bay, stay, transaction.id)
                    controller.answering(bay.id, False)
                    controller.assume(now, bay.id, bay.sent_a)
                    controller.assume(now, bay.id, bay.recorded_a)
        for bay in self.bays.by_id.values():
            if bay.stay is None and bay.recorded_a:
                self.bays.record(bay.id, 0)


def _ended(row: StayRow) -> Stay:
    stay = Stay(str(row.id), row.bay or "", row.driver or "", row.arrival, row.departure)
    stay = replace(stay, energy_wh=row.import_mwh / 1000, returned_wh=row.export_mwh / 1000)
    return replace(stay, filled=row.filled, missed_wh=row.missed_wh)


async def _asked(bay: str, work: Awaitable[None]) -> None:
    try:
        await work
    except DeviceError as error:
        raise RefusedError(f"The charger of {bay} cannot do so: {error}.") from None
