"""The parties of a simulated market, and putting that market on a local chain."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from phaseledger.contracts import NEWEST_CONTRACT
from phaseledger.node.chain import Chain, Market, deploy_market
from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.node.store.directory import MarketDirectory, adopt_market
from phaseledger.settlement.attestation import Panel, Voiding
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.terms import Parties, Role

AUDITORS, QUORUM = 3, 2


@dataclass(frozen=True)
class SimulatedParties:
    """The CSO is also the market's owner and operator. All keys follow from the seed."""

    seed: int
    cso: Actor
    grid: Actor
    dso: Actor
    auditors: tuple[Actor, ...]

    @classmethod
    def of(cls, seed: int) -> Self:
        cso, grid, dso = (throwaway_actor(seed, name) for name in ("CSO", "Grid", "DSO"))
        auditors = (throwaway_actor(seed, f"Auditor {n}") for n in range(1, AUDITORS + 1))
        return cls(seed, cso, grid, dso, tuple(auditors))

    @property
    def addresses(self) -> Parties:
        return Parties(self.cso.address, self.grid.address, self.dso.address)

    def accept_roles(self, market: Market) -> None:
        """The CSO opens the rounds, which is its consent."""
        market.chain.give_gas([self.grid.address, self.dso.address])
        market.set_role(self.grid.key, Role.GRID, accepted=True)
        market.set_role(self.dso.key, Role.DSO, accepted=True)

    def void_votes(self, market: Market, round: int) -> list[Voiding]:
        """Those of the simulated auditors who sit in the round."""
        seated = (a for a in self.auditors if a.address in market.round(round).panel.auditors)
        return [Voiding(round).signed_by(auditor.key, market.domain) for auditor in seated]

    @contextmanager
    def new_market(
        self,
        path: Path,
        chain: Chain,
        rpc: str | None,
        token_decimals: int = 6,
        contract: int = NEWEST_CONTRACT,
    ) -> Iterator[MarketDirectory]:
        """Deploy with a test token, make ``path`` the market's directory, and enrol the parties."""
        require_local(chain)
        chain.give_gas([self.cso.address])
        panel = Panel.of((auditor.address for auditor in self.auditors), QUORUM)
        market = deploy_market(
            chain, self.cso.key, panel, decimals=token_decimals, contract=contract
        )
        with adopt_market(path, market, rpc, throwaway_seed=self.seed) as directory:
            parties = {self.cso.address: None, self.grid.address: None}
            market.enrol(self.cso.key, {**parties, self.dso.address: self.dso.meter.key})
            self.accept_roles(market)
            actors = (self.cso, self.grid, self.dso, *self.auditors)
            directory.state.set_names({actor.address: actor.name for actor in actors})
            yield directory


def require_local(chain: Chain) -> None:
    if not chain.is_local:
        raise InputError(
            f"chain {chain.chain_id} is not a local test chain, and anyone can derive the keys of "
            "a simulated market",
            "Use the embedded chain or anvil here, and the operator's commands on other networks.",
        )
