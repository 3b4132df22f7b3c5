"""Starting the operator's node: its devices first, and the rest once the chain answers."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from pathlib import Path

from starlette.types import ASGIApp

from phaseledger.node.api.chargers import Doorway
from phaseledger.node.api.common import Exposure
from phaseledger.node.cli.remote import CHAIN_AGE_SECONDS
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.operator.node import Node, open_node
from phaseledger.node.daemons.operator.own_auditors import audit_in_house
from phaseledger.node.daemons.operator.plant import Plant
from phaseledger.node.daemons.operator.price_fetcher import PriceFetcher
from phaseledger.node.daemons.operator.solver import SolverProcess
from phaseledger.node.daemons.ticker import ticking
from phaseledger.node.simulation.playground import PlaygroundSettings, playground_of
from phaseledger.node.store.directory import MarketDirectory, open_market
from phaseledger.node.web.app import create_app
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key

PRICES_SECONDS = 30
PLAY_PRICE = Decimal("0.20")  # So that a playground runs on a plan whose price file is old.

_log = logging.getLogger(__name__)


@dataclass
class Startup:
    """All that a node is made from. Whatever it opens is closed with ``stack``."""

    stack: ExitStack
    directory: Path
    rpc: str | None
    signer: Callable[[MarketDirectory], Key]
    house: House | None
    plan: Plan | None
    settings: PlaygroundSettings
    plant: Plant | None
    exposure: Exposure
    doorway: Doorway | None
    announce: Callable[[Node], None]
    _ticks: list[Callable[[], None]] = field(default_factory=list)
    _failure: Exception | None = None
    _is_waiting: bool = False

    def open_market(self) -> MarketDirectory:
        market = open_market(self.directory, self.rpc, max_age_seconds=CHAIN_AGE_SECONDS)
        return self.stack.enter_context(market)

    def connect(self, opened: MarketDirectory) -> ASGIApp:
        stack, plant, signer = self.stack, self.plant, self.signer(opened)
        playground = playground_of(opened, signer, self.settings)
        if playground and self.plan and self.plan.prices:
            self.plan.prices.fall_back_on(PLAY_PRICE)
        solve = stack.enter_context(closing(SolverProcess()))
        garage = plant.garage if plant else None
        node = stack.enter_context(
            open_node(opened, signer, self.plan, playground, solve, garage, self.house)
        )
        ticks = plant.books(node, signer, self.house, playground) if plant and self.plan else []
        if self.house and not playground:
            ticks.append(partial(audit_in_house, node, self.house.auditors()))
        if self.plan and self.plan.document.tariffs.url:
            fetch = partial(
                node.faults.attempt, "fetching prices", None, PriceFetcher(self.plan).fetch
            )
            stack.enter_context(ticking(fetch, PRICES_SECONDS))
        app = create_app(node, self.exposure)
        for tick in ticks:  # So that the plan's accounts are members of the first round.
            tick()
        node.scheduler.open_if_due()
        if self.doorway:
            self.doorway.app = app
        self.announce(node)
        self._ticks = [*ticks, node.scheduler.tick]
        return app

    def tick(self) -> None:
        """The scheduler's thread. Never raises."""
        if not self._ticks and self._failure is None:
            try:
                if opened := self._reach_chain():
                    self.connect(opened)
            except Exception as error:
                self._failure = error
        for tick in self._ticks:
            tick()

    async def run_plant(self) -> None:
        """Until it is cancelled, or the rest of the node turns out to be unable to start."""
        assert self.plant is not None
        running = asyncio.create_task(self.plant.run())
        try:
            while not running.done():
                if self._failure:
                    raise self._failure
                await asyncio.wait([running], timeout=0.5)
        finally:
            running.cancel()
            await asyncio.wait([running])
        running.result()

    def _reach_chain(self) -> MarketDirectory | None:
        try:
            return self.open_market()
        except RefusedError as error:
            if not self._is_waiting:
                _log.warning("%s Until it answers, the node only steers its devices.", error)
            self._is_waiting = True
            return None
