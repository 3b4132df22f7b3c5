"""The operator's node, put together."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from phaseledger.node.chain import EmbeddedChain, Market, RpcChain
from phaseledger.node.readers.scenarios.plan import Plan
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator, Solve
from phaseledger.node.service import openings
from phaseledger.node.service.door import Door
from phaseledger.node.service.faults import Faults
from phaseledger.node.service.keeper import Keeper
from phaseledger.node.service.playground import Playground, PlaygroundSettings
from phaseledger.node.simulation.cast import Cast
from phaseledger.node.store.directory import CHAIN, MarketDirectory
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import Key


@dataclass(frozen=True)
class Node:
    directory: MarketDirectory
    ledger: Ledger
    intake: Intake
    door: Door
    keeper: Keeper
    faults: Faults
    playground: Playground | None

    @property
    def market(self) -> Market:
        return self.directory.market


@contextmanager
def open_node(
    directory: MarketDirectory,
    key: Key,
    plan: Plan | None = None,
    settings: PlaygroundSettings | None = None,
    solve: Solve = lambda job: job(),
) -> Iterator[Node]:
    """A node that is not yet at work: something has to call ``keeper.tick``."""
    if key.address != (appointed := directory.market.operator()):
        raise RefusedError(f"the market's operator is {appointed}, and this key is {key.address}.")
    operator, intake, faults = (
        Operator(directory, key, solve=solve),
        Intake(directory, key),
        Faults(),
    )
    playground = _playground(directory, key, intake, settings or PlaygroundSettings())
    keeper = Keeper(operator, key, _openings(operator, plan, playground), playground, faults)
    with closing(Door(intake)) as door:
        yield Node(directory, operator.ledger, intake, door, keeper, faults, playground)


def create_playground(path: Path, rpc: str | None, clock: Callable[[], float] = time.time) -> None:
    """Deploy a market on a local chain. Its seed is random, and kept in its directory."""
    with ExitStack() as stack:
        if rpc is None:
            path.mkdir(parents=True, exist_ok=True)
        chain = stack.enter_context(RpcChain(rpc) if rpc else EmbeddedChain(path / CHAIN, clock))
        stack.enter_context(Cast.of(secrets.randbits(128)).new_market(path, chain, rpc))


def _playground(
    directory: MarketDirectory, key: Key, intake: Intake, settings: PlaygroundSettings
) -> Playground | None:
    seed = directory.manifest.throwaway_seed
    cast = None if seed is None else Cast.of(seed)
    if cast and cast.cso.address == key.address and directory.market.chain.is_local:
        return Playground(directory, cast, intake, settings)
    if settings.round_seconds:
        raise InputError(
            "short rounds are for a market with throwaway keys",
            "Use a new directory, or give this market's plan short deadlines.",
        )
    return None


def _openings(
    operator: Operator, plan: Plan | None, playground: Playground | None
) -> openings.Openings | None:
    if plan is not None:
        chosen = openings.planned(plan, operator.ledger, operator.state)
    elif playground is not None:
        chosen = openings.simulated_days(playground.cast, operator.ledger)
    else:
        return None
    seconds = playground.settings.round_seconds if playground else None
    return openings.shortened(chosen, seconds) if seconds else chosen
