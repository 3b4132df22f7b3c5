"""A market with throwaway keys, in which the node plays counterparties, meters and auditors."""

import secrets
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from phaseledger.node.audit.judging import verdict_on
from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain import EmbeddedChain, RpcChain
from phaseledger.node.client.sending import ToIntake, sign_and_send
from phaseledger.node.daemons.operator.openings import Openings
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.services.balancing import round_feeder
from phaseledger.node.simulation.delivery import (
    Behaviour,
    Vehicle,
    deliver,
    deliver_at,
    site_power_w,
)
from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.node.simulation.on_feeder import LoadedDay
from phaseledger.node.simulation.openings import shortened, simulated_days
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.simulation.population import accepting_posted, generate_day
from phaseledger.node.store.directory import CHAIN, MarketDirectory
from phaseledger.node.store.records import load
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.meter_keys import MeterSigner
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.hindsight import prices_seen
from phaseledger.settlement.signing import Key
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash

BUYERS, SELLERS = 10, 10
MOST_NEWCOMERS = 1000
SHORT_ROUND_EFFORT = Effort(work=500)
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
    """How a playground runs: with short rounds, or with auditors that are not simulated."""

    round_seconds: int | None = None
    outside_auditors: bool = False


class Playground:
    """The simulated participants of a node."""

    def __init__(
        self,
        directory: MarketDirectory,
        parties: SimulatedParties,
        intake: Intake,
        settings: PlaygroundSettings,
    ) -> None:
        self.parties, self.settings, self._directory = parties, settings, directory
        self.welcomes = directory.manifest.embedded
        self._market, self._state, self._intake = directory.market, directory.state, intake
        self._ledger = Ledger(directory.market, directory.records)
        self._token = 10**directory.market.decimals
        self._welcoming = threading.Lock()
        self._last_joined = 0
        ids = [f"buyer-{n + 1}" for n in range(BUYERS)]
        ids += [f"seller-{n + 1}" for n in range(SELLERS)]
        self._drivers = {name: throwaway_actor(parties.seed, f"vehicle {name}") for name in ids}

    @property
    def effort(self) -> Effort | None:
        return SHORT_ROUND_EFFORT if self.settings.round_seconds else None

    @property
    def keeps_time(self) -> bool:
        return not self.settings.round_seconds

    def openings(self, planned: Openings | None) -> Openings:
        chosen = planned or simulated_days(self.parties, self._ledger, self._directory)
        seconds = self.settings.round_seconds
        return shortened(chosen, seconds) if seconds else chosen

    def why_void(self, terms: Terms, now: int) -> str | None:
        seconds = self.settings.round_seconds
        if seconds and terms.readings_due_at > now + max(seconds, 3600):
            return "it is a long round, for which short ones would have to wait"
        return None

    def welcome(self, account: Address, deposit: bool) -> None:
        """Enrol an address with a simulated meter. Each grant is given once."""
        market, key, grant = self._market, self.parties.cso.key, GRANT * self._token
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

    @property
    def substation(self) -> MeterSigner:
        return self.parties.dso.meter

    def top_up(self, accounts: Mapping[Address, str]) -> None:
        """A plan's drivers, and the parties that they trade with."""
        wanted = dict.fromkeys(accounts, COUNTERPARTY_DEPOSIT * self._token)
        self._refill(wanted, f"playground drivers {self._market.round_count()}")

    def join(self, round: int) -> None:
        """The counterparties bid, so that there is someone to trade with."""
        terms = self._ledger.terms(round)
        if round == self._last_joined or not terms.simulated:
            return
        self._stock(round)
        day = generate_day(f"{self.parties.seed}/{round}", BUYERS, SELLERS, terms.site.slots)
        dearest_micro = max(each.high_micro for each in prices_seen(terms))
        bids = [
            (SignedBid(round, replace(bid, id=driver.address), 0), driver.key)
            for bid in accepting_posted(day.bids, dearest_micro)
            for driver in [self._drivers[bid.id]]
        ]
        sign_and_send(ToIntake(self._intake, ignore_rejections=True), self._market.domain, bids)
        self._last_joined = round

    def deliver(self, round: int) -> None:
        """Vehicles keep to their schedules, and each meter that is simulated reports."""
        public = self._ledger.public_evidence(round)
        if not (public.terms.simulated and public.schedules):
            return
        drivers = {driver.address: driver for driver in self._drivers.values()}
        vehicles = [
            _vehicle(drivers.get(member) or self._newcomer(member), public)
            for member in public.orders_of
        ]
        ours = {
            v.actor.address
            for v in vehicles
            if public.members[v.actor.address] == v.actor.meter.key
        }
        last = self._ledger.carry_before(round).last_readings
        previous = {m: load(self._ledger.records, Reading, last[m]) for m in ours & last.keys()}
        day = (
            public.domain,
            public.terms,
            vehicles,
            dict[Address, Behaviour](),
            previous,
            self.parties.seed,
        )
        if feeder := round_feeder(self._ledger.records, public):
            site_w = site_power_w(public.terms.site, vehicles, {})
            readings = deliver_at(
                LoadedDay(feeder, site_w, feeder.moves(()), {}).state().site_v, *day
            )
        else:
            readings = deliver(*day).readings
        for member in sorted(ours):
            self._intake.accept_reading(readings[member])

    def verdicts(self, round: int, result: Hash, signed: Collection[Address]) -> list[Verdict]:
        """The simulated auditors share one recomputation: they are no independent check."""
        awaited = set(self._market.round(round).panel.auditors).difference(signed)
        keys = [auditor.key for auditor in self.parties.auditors if auditor.address in awaited]
        if self.settings.outside_auditors or not keys:
            return []
        audit = audit_round(self._ledger, round, result)
        return [v for key in keys if (v := verdict_on(self._ledger, audit, result, key))]

    def void_votes(self, round: int) -> list[Voiding]:
        """Also for auditors that run outside, whose keys are throwaway ones all the same."""
        return self.parties.void_votes(self._market, round)

    def _newcomer(self, account: Address) -> Actor:
        made = throwaway_actor(self.parties.seed, f"meter of {account}")
        return _Newcomer(made.name, made.key, made.meter, account)

    def _stock(self, round: int) -> None:
        """Enrol the counterparties, and top up any simulated account that is half empty."""
        market, key = self._market, self.parties.cso.key
        drivers = {driver.address: driver.meter.key for driver in self._drivers.values()}
        if market.enrol(
            key, {m: meter for m, meter in drivers.items() if m not in market.members()}
        ):
            self._state.set_names({driver.address: name for name, driver in self._drivers.items()})
        wanted = dict.fromkeys(drivers, COUNTERPARTY_DEPOSIT * self._token)
        self._refill(wanted, f"playground round {round}")

    def _refill(self, wanted: dict[Address, int], reference: str) -> None:
        market, key = self._market, self.parties.cso.key
        wanted |= dict.fromkeys(vars(self.parties.addresses).values(), PARTY_DEPOSIT * self._token)
        short = {m: amount for m, amount in wanted.items() if market.account(m).free < amount // 2}
        if short:
            market.fund(key, short, reference=reference)


def _vehicle(actor: Actor, public: PublicEvidence) -> Vehicle:
    """An account has one simulated meter. Behind it are all orders on the side of its first."""
    bids = public.orders_of[actor.address]
    planned = [public.schedule.assignments[b.id] for b in bids if b.side is bids[0].side]
    energy_wh = [sum(slot) for slot in zip(*(each.energy_wh for each in planned), strict=True)]
    return Vehicle(actor, bids[0].side, planned[0].phase, energy_wh)


def create_playground(path: Path, rpc: str | None, clock: Callable[[], float] = time.time) -> None:
    """Deploy a market on a local chain. Its seed is random, and kept in its directory."""
    with ExitStack() as stack:
        if rpc is None:
            path.mkdir(parents=True, exist_ok=True)
        chain = stack.enter_context(RpcChain(rpc) if rpc else EmbeddedChain(path / CHAIN, clock))
        stack.enter_context(SimulatedParties.of(secrets.randbits(128)).new_market(path, chain, rpc))


def playground_of(
    directory: MarketDirectory, key: Key, settings: PlaygroundSettings
) -> Playground | None:
    """None unless the market has throwaway keys, is on a local chain, and ``key`` is its CSO's."""
    seed = directory.manifest.throwaway_seed
    parties = None if seed is None else SimulatedParties.of(seed)
    if parties and parties.cso.address == key.address and directory.market.chain.is_local:
        return Playground(directory, parties, Intake(directory, key), settings)
    if settings.round_seconds:
        raise InputError(
            "short rounds are for a market with throwaway keys",
            "Use a new directory, or give this market's plan short deadlines.",
        )
    return None
