"""A market with simulated members, which tests and benchmarks drive through its rounds."""

import random

from phaseledger.node.chain import Market, deploy_market
from phaseledger.node.chain.abi import MARKET
from phaseledger.node.chain.dry_run import dry_run_calls
from phaseledger.node.chain.sender import Call, submit
from phaseledger.node.chain.state import Step
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Metric, Parties, Terms, Weights

START = 1_780_000_200
SLOTS = Slots(START, 900, 96)
DAY = 86_400
DEPOSIT = 100 * 10**6


def key_of(name, seed=0):
    return throwaway_actor(seed, name).key


def digest(text):
    return hash_of(str(text).encode())


def joined(chain, world):
    """The same world as a new reader sees it, by way of this chain."""
    return World(chain, len(world.members), market=Market.attach(chain, world.market.address))


class World:
    """Members ascending by address, each with `DEPOSIT`, and auditors 2 of 3."""

    CONTRACT = 1

    def __init__(self, chain, size=4, seed=0, market=None, decimals=6):
        self.chain = chain
        self.operator, self.stranger = key_of("operator", seed), key_of("stranger", seed)
        self.auditors = [key_of(f"auditor {n}", seed) for n in range(3)]
        self.panel = Panel.of([auditor.address for auditor in self.auditors], 2)
        actors = [throwaway_actor(seed, f"member {n}") for n in range(size)]
        self.actors = sorted(actors, key=lambda actor: actor.address)
        self.members = [actor.key for actor in self.actors]
        self.market = market
        if market is None:
            senders = [self.operator, self.stranger, *self.members[:4]]
            chain.give_gas(key.address for key in senders)
            self.market = deploy_market(
                chain, self.operator, self.panel, decimals=decimals, contract=self.CONTRACT
            )
            self.market.enrol(self.operator, {actor.address: actor.meter.key for actor in actors})
            deposits = {member.address: DEPOSIT for member in self.members}
            self.market.fund(self.operator, deposits, reference="start")

    def terms(self, gate_in=3600, settle_in=2 * DAY):
        now = self.chain.now()
        return Terms(
            round=self.market.round_count() + 1,
            site=Site(SLOTS, ((0, 0, 0),) * 96, (300_000,) * 96, (50_000,) * 96),
            timezone="UTC",
            gate_closes_at=now + gate_in,
            readings_due_at=now + settle_in - 1,
            settle_by=now + settle_in,
            cso_prices=CsoPrices(80_000, 250_000),
            weights=Weights(),
            metric=Metric.PER_PHASE,
            parties=Parties(*(key_of(name).address for name in ("cso", "grid", "dso"))),
            token_decimals=self.market.decimals,
            simulated=True,
        )

    def open(self, **times):
        terms = self.terms(**times)
        self.market.open_round(self.operator, terms)
        return terms.round

    def close_gate(self, round=1):
        self.chain.wait_until(self.market.round(round).gate_closes_at)

    def bid(self, member, side="buy", energy_wh=5000, price=150_000, nonce=1, round=1, **more):
        stay = {"arrival": START, "departure": START + DAY, "max_power_w": 7400} | more
        bid = Bid(member.address, Side(side), energy_wh, price, **stay)
        return SignedBid(round, bid, nonce).signed_by(member, self.market.domain)

    def cancellation(self, member, nonce, round=1):
        return Cancellation(round, member.address, nonce).signed_by(member, self.market.domain)

    def offer(self, member, number=0, round=1, bus="671"):
        offer = Offer(offer_id(member.address, number), bus, "B", 4000, 3000, 90_000, -20_000, 5, 9)
        signed = SignedOffer(round, member.address, number, offer)
        return signed.signed_by(member, self.market.domain)

    def book(self, round=1, seed=0):
        """One bid a member, with every kind of field, ascending by member."""
        draw = random.Random(seed)
        return [
            self.bid(
                member,
                draw.choice(["buy", "sell"]),
                draw.randint(1000, 30_000),
                draw.randint(-20, 60) * 5000,
                draw.randint(1, 9),
                round,
                arrival=START + 900 * draw.randint(0, 30),
                min_power_w=draw.choice([0, 1400]),
                phases=draw.choice(list(Phases)),
                fallback_price_micro=draw.choice([None, 0, -40_000, 210_000]),
            )
            for member in self.members
        ]

    def post(self, bids, round=1, **more):
        clearing = clear_auction(signed.bid for signed in bids)
        return self.market.post_book(self.operator, round, bids, clearing, **more)

    def cleared_round(self):
        round = self.open()
        self.close_gate(round)
        self.post([], round)
        return round

    def payments(self):
        """Every member pays or receives, to a sum of zero."""
        first, *rest = (member.address for member in self.members)
        received = {member: (-1) ** n * (10**6 + n) for n, member in enumerate(rest)}
        return {first: -sum(received.values()), **received}

    def outcome(self, received=None, round=1):
        transcript = self.market.history(round).transcript
        received = self.payments() if received is None else received
        return self.market.outcome_of(
            round, transcript, digest("result"), digest("statements"), received
        )

    def attest(self, outcome, auditors=None):
        return [outcome.attest(key, self.market.domain) for key in auditors or self.auditors[:2]]

    def pay(self, outcome, **more):
        return self.market.pay(self.operator, outcome, self.attest(outcome), **more)

    def balances(self):
        return {key.address: self.market.account(key.address).balance for key in self.members}

    def call(self, function, *arguments):
        return Call(Step.PAY, self.market.address, MARKET.encode(function, *arguments))

    def send(self, key, call):
        """Send a call that the client itself would not make."""
        nonce = self.chain.nonce(key.address)
        return submit(
            self.chain, key, lambda: [call] if self.chain.nonce(key.address) == nonce else []
        )

    def dry_run_calls(self, key, *calls):
        return dry_run_calls(self.chain, key.address, calls)
