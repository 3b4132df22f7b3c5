"""A market of a few drivers on the embedded chain, whose rounds a test takes step by step."""

from contextlib import contextmanager
from dataclasses import replace

from phaseledger.node.audit.rounds import audit_market, audit_round
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.simulation.delivery import Vehicle, deliver
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import CHAIN, open_market
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Measurement, sign_reading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Metric, Terms, Weights
from tests.support.templates import copy_template

START = 1_768_435_200
HOUR = 3600
NAMES = ("ann", "bob", "cat", "dan")
NO_LIMITS = SiteLimits()
UJ_PER_WH = 3_600_000_000
SALT = "0x" + "11" * 32


@contextmanager
def street(path, decimals=6, deposit=20, cso_deposit=1000, rulebook=1, contract=1):
    """Its rounds follow `rulebook`, until a test calls `directory.set_rulebook`."""
    copy_template(path, _new_street, decimals, deposit, cso_deposit, contract)
    with open_market(path, clock=lambda: START) as directory:
        directory.set_rulebook(rulebook)
        yield Street(directory, SimulatedParties.of(1))


def _new_street(path, decimals, deposit, cso_deposit, contract):
    parties = SimulatedParties.of(1)
    with (
        EmbeddedChain(path / CHAIN, lambda: START) as chain,
        parties.new_market(path, chain, None, decimals, contract) as directory,
    ):
        Street(directory, parties, deposit, cso_deposit)


class Street:
    """Given the deposits, it enrols and funds everyone; without them that has been done."""

    def __init__(self, directory, parties, deposit=None, cso_deposit=None):
        self.directory, self.parties, self.market = directory, parties, directory.market
        self.key, self.domain = parties.cso.key, directory.market.domain
        self.operator, self.intake = Operator(directory, self.key), Intake(directory, self.key)
        self.ledger = self.operator.ledger
        self.actors = {name: throwaway_actor(1, name) for name in NAMES}
        self.last_readings, self.warnings = {}, []
        if deposit is not None:
            self._enrol_and_fund(deposit, cso_deposit)

    def _enrol_and_fund(self, deposit, cso_deposit):
        parties = self.parties
        self.market.enrol(self.key, {a.address: a.meter.key for a in self.actors.values()})
        parties.accept_roles(self.market)
        unit = 10**self.market.decimals
        deposits = {actor.address: int(deposit * unit) for actor in self.actors.values()}
        deposits |= {parties.grid.address: 1000 * unit, parties.dso.address: 1000 * unit}
        deposits[parties.cso.address] = int(cso_deposit * unit)
        self.market.fund(self.key, {a: n for a, n in deposits.items() if n}, reference="start")

    def address(self, name):
        return self.actors[name].address

    def terms(self, limits=NO_LIMITS, import_micro=300_000, export_micro=100_000, **changes):
        gate = self.market.chain.now() + HOUR
        slots = Slots(gate, HOUR, 4)
        site = Site(
            slots, ((9000, 5000, 1000),) * 4, (import_micro,) * 4, (export_micro,) * 4, limits
        )
        old = {"cso_prices": CsoPrices(120_000, 280_000)} if self.directory.rulebook == 1 else {}
        terms = (Terms if old else Terms2)(
            **old,
            round=self.market.round_count() + 1,
            site=site,
            timezone="UTC",
            gate_closes_at=gate,
            readings_due_at=slots.end,
            settle_by=slots.end + 24 * HOUR,
            weights=Weights(),
            metric=Metric.SYMMETRICAL,
            parties=self.parties.addresses,
            token_decimals=self.market.decimals,
            simulated=True,
        )
        return replace(terms, **changes)

    def open(self, **changes):
        terms = self.terms(**changes)
        self.operator.open(terms)
        return terms.round

    def signed(self, round, name, side, kwh, price, nonce=0, **changes):
        slots = self.ledger.terms(round).site.slots
        energy_wh, price_micro = round_to(kwh, 1000), round_to(price, 10**6)
        bid = Bid(
            self.address(name), Side(side), energy_wh, price_micro, slots.start, slots.end, 7000
        )
        unsigned = SignedBid(round, replace(bid, **changes), nonce)
        return unsigned.signed_by(self.actors[name].key, self.domain)

    def bid(self, *arguments, **changes):
        return self.intake.accept(self.signed(*arguments, **changes))

    def cancellation(self, round, name, nonce):
        actor = self.actors[name]
        return Cancellation(round, actor.address, nonce).signed_by(actor.key, self.domain)

    def trade(self, **changes):
        """Open a round in which Ann buys 10 kWh from Bob at 0.20."""
        round = self.open(**changes)
        self.bid(round, "ann", "buy", 10, 0.25)
        self.bid(round, "bob", "sell", 10, 0.15)
        return round

    def close(self, round, schedule=True):
        self.market.chain.wait_until(self.ledger.terms(round).gate_closes_at)
        self.operator.close(round)
        if schedule:
            self.operator.schedule(round, Effort(work=50))

    def readings(self, round, **behaviours):
        """What each bidder's meter signs, by name."""
        public = self.ledger.public_evidence(round)
        vehicles = [
            Vehicle(actor, public.bids[actor.address].side, planned.phase, planned.energy_wh)
            for actor in self.actors.values()
            if (planned := public.schedule.assignments.get(actor.address))
        ]
        by_address = {self.address(name): each for name, each in behaviours.items()}
        signed = deliver(self.domain, public.terms, vehicles, by_address, self.last_readings, 1)
        self.last_readings |= signed.readings
        return {v.actor.name: signed.readings[v.actor.address] for v in vehicles}

    def real_reading(self, round, name, import_wh, meter=None):
        """The next reading of a meter that is not a simulated one, and draws evenly.

        Negative energy is export.
        """
        pairs = [(max(wh, 0) * UJ_PER_WH, max(-wh, 0) * UJ_PER_WH) for wh in import_wh]
        flows = [(*pair, 0, *pair) for pair in pairs]
        measurement, actor = Measurement(flows, Grade.MEASURED, True, False), self.actors[name]
        terms, last = self.ledger.terms(round), self.last_readings.get(actor.address)
        self.last_readings[actor.address] = sign_reading(
            measurement, self.domain, terms, actor.address, meter or actor.meter, last, SALT
        )
        return self.last_readings[actor.address]

    def obeying(self, round, *names):
        """Real readings of exactly what the schedule says."""
        public = self.ledger.public_evidence(round)
        return [self.real_reading(round, n, public.position_wh(self.address(n))) for n in names]

    def propose(self, round, readings=()):
        self.market.chain.wait_until(self.ledger.terms(round).readings_due_at)
        for reading in readings:
            self.intake.accept_reading(reading)
        self.operator.post_readings(round, self.warnings.append)
        return self.operator.propose(round).outcome

    def settle(self, round, readings=()):
        """Returns the statements by name."""
        audit = audit_round(self.ledger, round, self.propose(round, readings).result_hash)
        assert audit.findings == ()
        for auditor in self.parties.auditors[:2]:
            self.operator.add_signature(round, audit.outcome.attest(auditor.key, self.domain))
        self.operator.pay(round)
        names = {a.address: a.name for a in self.actors.values()} | self.directory.state.names()
        return {names[account]: s for account, s in self.ledger.statements(round).items()}

    def finish(self, round, **behaviours):
        self.close(round)
        return self.settle(round, self.readings(round, **behaviours).values())

    def balances(self):
        actors = (*self.actors.values(), self.parties.cso, self.parties.grid, self.parties.dso)
        return {actor.name: self.market.account(actor.address).balance for actor in actors}

    def audit(self, receipts=()):
        return audit_market(self.market, self.directory.records, receipts)


def round_to(value, scale):
    return round(value * scale)
