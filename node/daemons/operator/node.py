"""The operator's node, put together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from phaseledger.node.chain import Market
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.faults import Faults
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.operator.batch_writer import BatchWriter
from phaseledger.node.daemons.operator.invitations import Invitations
from phaseledger.node.daemons.operator.openings import CatchUp, planned
from phaseledger.node.daemons.operator.participants import Participants
from phaseledger.node.daemons.operator.scheduler import RoundScheduler
from phaseledger.node.rounds.committer import Solve
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.relayer import Relayer
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address


@dataclass(frozen=True)
class Node:
    """The parts of a running node that its routes use."""

    directory: MarketDirectory
    ledger: Ledger
    intake: Intake
    writer: BatchWriter
    scheduler: RoundScheduler
    faults: Faults
    participants: Participants | None
    operator: Address
    key: Key
    plan: Plan | None
    invitations: Invitations
    garage: LiveGarage | None = None

    @property
    def bills_stays(self) -> bool:
        """A playground's garage may be there only to be looked at, and rulebook 1 knows no bays."""
        has_bays = bool(self.garage and self.plan and self.plan.garage)
        return has_bays and self.directory.rulebook > 1

    @property
    def market(self) -> Market:
        return self.directory.market

    @property
    def relayer(self) -> Relayer:
        return self.intake.relayer


@contextmanager
def open_node(
    directory: MarketDirectory,
    key: Key,
    plan: Plan | None = None,
    participants: Participants | None = None,
    solve: Solve = lambda job: job(),
    garage: LiveGarage | None = None,
    house: House | None = None,
) -> Iterator[Node]:
    """A node that is not yet at work: something has to call ``scheduler.tick``."""
    if key.address != (appointed := directory.market.operator()):
        raise RefusedError(f"the market's operator is {appointed}, and this key is {key.address}.")
    operator, intake, faults = (
        Operator(directory, key, solve=solve),
        Intake(directory, key),
        Faults(),
    )
    openings = planned(plan, operator.ledger, directory) if plan else None
    catch_up = CatchUp(plan, operator.ledger, directory) if plan else None
    if participants:
        openings = participants.openings(openings)
        catch_up = catch_up if participants.keeps_time else None
    scheduler = RoundScheduler(operator, key, openings, participants, faults, catch_up)
    with closing(BatchWriter(intake)) as writer:
        yield Node(
            directory,
            operator.ledger,
            intake,
            writer,
            scheduler,
            faults,
            participants,
            key.address,
            key,
            plan,
            Invitations(directory, intake, key, house),
            garage,
        )
