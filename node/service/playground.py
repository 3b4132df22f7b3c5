"""A market with throwaway keys, in which the node plays counterparties, meters and auditors."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, replace

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.auditor.judging import verdict_on
from phaseledger.node.auditor.verdicts import Verdict
from phaseledger.node.rounds.intake import Intake, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation.cast import Cast
from phaseledger.node.simulation.delivery import Vehicle, deliver
from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.node.simulation.population import generate_day
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.node.store.records import load
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.units import Address, Hash

BUYERS, SELLERS = 10, 10
MOST_NEWCOMERS = 1000
# In whole tokens.
GRANT = 100
COUNTERPARTY_DEPOSIT = 1000
PARTY_DEPOSIT = 100_000

_NEWCOMER = "Newcomer "


@dataclass(frozen=True)
class _Newcomer(Actor):
    """Its wallet is its own, and only its meter is simulated."""

    wallet: Address

    @property
    def address(self) -> Address:
        return self.wallet


@dataclass(frozen=True)
class PlaygroundSettings:
    """With ``round_seconds`` rounds are short. With ``outside_auditors`` the cast's do not sign."""

    round_seconds: int | None = None
    outside_auditors: bool = False


class Playground:
    def __init__(
        self, directory: MarketDirectory, cast: Cast, intake: Intake, settings: PlaygroundSettings
    ) -> None:
        self.cast, self.settings = cast, settings
        self.welcomes = directory.manifest.embedded
        self._market, self._state, self._intake = directory.market, directory.state, intake
        self._ledger = Ledger(directory.market, directory.records)
        self._token = 10**directory.market.decimals
        self._welcoming = threading.Lock()
        self._last_joined = 0
        ids = [f"buyer-{n + 1}" for n in range(BUYERS)]
        ids += [f"seller-{n + 1}" for n in range(SELLERS)]
        self._drivers = {name: throwaway_actor(cast.seed, f"vehicle {name}") for name in ids}

    def welcome(self, account: Address, deposit: bool) -> None:
        """Enrol an address with a simulated meter. Each grant is given once."""
        market, key, grant = self._market, self.cast.cso.key, GRANT * self._token
        with self._welcoming:
            if account not in market.members():
                names = self._state.names().values()
                count = sum(name.startswith(_NEWCOMER) for name in names)
                if count >= MOST_NEWCOMERS:
                    raise RejectedError(Reason.LIMIT, f"this playground has its {count} newcomers.")
                self._state.set_names({account: f"{_NEWCOMER}{count + 1}"})
                market.enrol(key, {account: self._newcomer(account).meter.key})
            if not self._state.decision(0, f"grant to {account}"):
                market.chain.give_gas([account])
                market.mint(key, account, grant)
                self._state.revise(0, f"grant to {account}", "given")
            if deposit:
                market.fund(key, {account: grant}, reference="welcome")

    def join(self, round: int) -> None:
        """The counterparties bid, so that there is someone to trade with."""
        terms = self._ledger.terms(round)
        if round == self._last_joined or not terms.simulated:
            return
        self._stock(round)
        day = generate_day(f"{self.cast.seed}/{round}", BUYERS, SELLERS, terms.site.slots)
        self._intake.accept_all(
            [
                SignedBid(round, replace(bid, id=driver.address), 0).signed_by(
                    driver.key, self._market.domain
                )
                for bid in day.bids
                for driver in [self._drivers[bid.id]]
            ]
        )
        self._last_joined = round

    def deliver(self, round: int) -> None:
        """Vehicles keep to their schedules, and each meter that is simulated reports."""
        trading = self._ledger.trading(round)
        if not trading.terms.simulated:
            return
        drivers = {driver.address: driver for driver in self._drivers.values()}
        vehicles = [
            Vehicle(drivers.get(m) or self._newcomer(m), bid.side, planned.phase, planned.energy_wh)
            for m, bid in trading.bids.items()
            for planned in [trading.schedule.assignments[m]]
        ]
        ours = {
            v.actor.address
            for v in vehicles
            if trading.members[v.actor.address] == v.actor.meter.key
        }
        last = self._ledger.carry_before(round).last_readings
        previous = {m: load(self._ledger.records, Reading, last[m]) for m in ours & last.keys()}
        delivery = deliver(trading.domain, trading.terms, vehicles, {}, previous, self.cast.seed)
        for member in sorted(ours):
            self._intake.accept_reading(delivery.readings[member])

    def verdicts(self, round: int, result: Hash, signed: Collection[Address]) -> list[Verdict]:
        """The cast's auditors share one recomputation: they are no independent check."""
        awaited = set(self._market.round(round).panel.auditors).difference(signed)
        keys = [auditor.key for auditor in self.cast.auditors if auditor.address in awaited]
        if self.settings.outside_auditors or not keys:
            return []
        audit = audit_round(self._ledger, round, result)
        return [v for key in keys if (v := verdict_on(self._ledger, audit, result, key))]

    def _newcomer(self, account: Address) -> Actor:
        made = throwaway_actor(self.cast.seed, f"meter of {account}")
        return _Newcomer(made.name, made.key, made.meter, account)

    def _stock(self, round: int) -> None:
        """Enrol the counterparties, and top up any simulated account that is half empty."""
        market, key = self._market, self.cast.cso.key
        drivers = {driver.address: driver.meter.key for driver in self._drivers.values()}
        if market.enrol(
            key, {m: meter for m, meter in drivers.items() if m not in market.members()}
        ):
            self._state.set_names({driver.address: name for name, driver in self._drivers.items()})
        wanted = dict.fromkeys(drivers, COUNTERPARTY_DEPOSIT * self._token)
        wanted |= dict.fromkeys(vars(self.cast.parties).values(), PARTY_DEPOSIT * self._token)
        short = {m: amount for m, amount in wanted.items() if market.account(m).free < amount // 2}
        market.fund(key, short, reference=f"playground round {round}")
