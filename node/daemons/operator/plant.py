"""A node's devices, which run on its event loop, and their side of the rounds."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.converters.books import ConverterBooks
from phaseledger.node.daemons.converters.loop import ConverterLoop
from phaseledger.node.daemons.garage.books import Books
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.garage.interfaces import Clock, SystemClock
from phaseledger.node.store.garage import JOURNAL, Journal
from phaseledger.settlement.meter_keys import MeterSigner
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

SYNC_SECONDS = 1.0

_log = logging.getLogger(__name__)


class PlayMoney(Protocol):
    """What a playground gives its devices."""

    @property
    def substation(self) -> MeterSigner:
        """The DSO's meter."""

    def top_up(self, accounts: Mapping[Address, str]) -> None:
        """Refill those of these accounts that are half empty."""


@dataclass
class Plant:
    """It needs no chain to run. ``beside`` is further work for the same event loop."""

    journal: Journal
    garage: LiveGarage | None
    converters: ConverterLoop | None
    beside: list[Callable[[], Coroutine[Any, Any, None]]] = field(default_factory=list)

    async def run(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            if self.garage:
                tasks.create_task(self.garage.run())
            if self.converters:
                tasks.create_task(self.converters.run())
            tasks.create_task(self._keep_on_disk())
            for work in self.beside:
                tasks.create_task(work())

    async def _keep_on_disk(self) -> None:
        is_failing = False
        while True:
            await asyncio.sleep(SYNC_SECONDS)
            try:
                await asyncio.to_thread(self.journal.checkpoint)
                is_failing = False
            except (OSError, sqlite3.Error) as error:
                if not is_failing:
                    _log.error("The garage's journal cannot be written to disk: %s", error)
                is_failing = True

    def books(
        self, node: Node, operator: Key, house: House | None, play: PlayMoney | None = None
    ) -> list[Callable[[], None]]:
        """What to call before each of the scheduler's ticks."""
        ticks = []
        if self.garage:
            ticks.append(
                Books(self.garage, node, operator, house, play.top_up if play else None).tick
            )
        if self.converters:
            substation = play.substation if play else None
            books = ConverterBooks(self.converters, self.journal, node, operator, house, substation)
            ticks.append(books.tick)
        return ticks


@contextmanager
def open_plant(directory: Path, plan: Plan, clock: Clock | None = None) -> Iterator[Plant]:
    clock = clock or SystemClock()
    with closing(Journal(directory / JOURNAL)) as journal:
        converters = ConverterLoop(plan, journal, clock)
        garage = LiveGarage(plan, journal, clock) if plan.garage else None
        yield Plant(journal, garage, converters if converters.sections else None)
