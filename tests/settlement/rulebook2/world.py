"""A market under rulebook 2 with no chain: its rounds, what they posted, and the deposits."""

from collections import Counter
from dataclasses import dataclass, field, replace

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.market import plan_market
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.evidence import Carry, PublicEvidence
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Measurement, Reading, sign_reading
from phaseledger.settlement.rulebook2.admission import Judge, entry_faults, in_order
from phaseledger.settlement.rulebook2.entries import MeterEvidence2, SetAside
from phaseledger.settlement.rulebook2.round import settle_round
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.rulebook2.validity import Billing
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric, Parties, Weights

DOMAIN = Domain(31337, "0x" + "11" * 20)
START, HOUR, SLOTS, UNIT = 1_767_225_600, 3600, 4, 10**6
SALT = "0x" + "5a" * 32
NAMES = ("ann", "bob", "cat", "dan", "eve", "cso", "grid", "dso", "cso2", "grid2")
ACTORS = {name: throwaway_actor(1, name) for name in NAMES}
ADDRESS = {name: actor.address for name, actor in ACTORS.items()}
NAME = {address: name for name, address in ADDRESS.items()}
PARTIES = Parties(ADDRESS["cso"], ADDRESS["grid"], ADDRESS["dso"])
OPERATOR = ACTORS["cso"].key


@dataclass(frozen=True)
class Order:
    """A book's entry, whose id need not be its account."""

    member: str
    bid: Bid


@dataclass
class Round:
    public: PublicEvidence
    entries: list = field(default_factory=list)
    statements: dict = field(default_factory=dict)
    paid: bool = False


def order(name, side, kwh, price, number=0, **changes):
    id = ADDRESS[name] + (f"/{number}" if number else "")
    bid = Bid(id, Side(side), round(kwh * 1000), round(price * UNIT), 0, 2**32 - 1, 11_000)
    return Order(ADDRESS[name], replace(bid, **changes))


class World:
    def __init__(self, **deposits):
        usual = dict.fromkeys(NAMES, 1000)
        self.funds = Counter({ADDRESS[n]: round(v * UNIT) for n, v in (usual | deposits).items()})
        self.members = {actor.address: actor.meter.key for actor in ACTORS.values()}
        self.rounds, self.carry, self.refused = {}, Carry(), []
        self.check_charger = lambda reading, bay, earlier: []

    def open(self, *orders, imports=0.3, exports=0.1, start=None, scheduled=True, **changes):
        number = len(self.rounds) + 1
        slots = Slots(START + (number - 1) * SLOTS * HOUR if start is None else start, HOUR, SLOTS)
        tariffs = (
            tuple(round(p * UNIT) for p in (each if isinstance(each, list) else [each] * SLOTS))
            for each in (imports, exports)
        )
        terms = Terms2(
            round=number,
            site=Site(slots, ((0, 0, 0),) * SLOTS, *tariffs),
            timezone="UTC",
            gate_closes_at=slots.start,
            readings_due_at=slots.end,
            settle_by=slots.end + HOUR,
            weights=Weights(),
            metric=Metric.SYMMETRICAL,
            parties=PARTIES,
            token_decimals=6,
            simulated=False,
        )
        terms = replace(terms, **changes)
        public = PublicEvidence(DOMAIN, terms, dict(self.members), orders, [], [], None)
        if scheduled:
            bids, effort = list(public.bids.values()), Effort(work=0 if scheduled is True else 200)
            match = plan_market(terms, bids, public.clearing, public.owners, effort=effort)
            public = replace(public, schedules=[match.schedule])
        self.rounds[number] = Round(public)
        return number

    def void(self, round):
        self.rounds[round].public = replace(self.public(round), book=(), schedules=())

    def reading(self, round, name, net_wh, meter=None, previous=None, salt=SALT):
        """A meter that starts from zero, unless it has a `previous` reading."""
        flows = [(max(wh, 0), max(-wh, 0), 0, max(wh, 0), max(-wh, 0)) for wh in net_wh]
        measured = Measurement(
            [[3_600_000_000 * n for n in f] for f in flows], Grade.MEASURED, True, False
        )
        terms, meter = self.public(round).terms, meter or ACTORS[name].meter
        return sign_reading(measured, DOMAIN, terms, ADDRESS[name], meter, previous, salt)

    def billing(self, round, limits=None):
        public = self.public(round)
        now = max(
            each.public.terms.readings_due_at for n, each in self.rounds.items() if n <= round
        )
        return Billing(
            public, self.carry, self, now, [OPERATOR.address], self.check_charger, limits
        )

    def settle(self, round, readings=(), correcting=(), limits=None):
        """Bill what the rules admit, as an honest operator does. Returns the statements by name."""
        billing, entries = self.billing(round, limits), []
        judge = Judge(billing, [reading.link for reading in correcting])
        for reading in in_order(readings):
            if faults := judge.take(reading):
                self.refused.append((reading, faults[0]))
            else:
                entries.append(reading)
        entries += [SetAside(old.round, old.member, old.link, "wrong") for old in judge.replaced]
        assert not list(entry_faults(billing, entries))
        own = {e.member: e for e in entries if isinstance(e, Reading) and e.round == round}
        measured = MeterEvidence2(own, [], [], None, [], entries, limits, self)
        settlement = settle_round(billing.public, measured, self.carry, self.funds, lambda _: SALT)
        self.funds.update(settlement.received)
        assert sum(settlement.received.values()) == 0
        assert min(self.funds.values()) >= 0
        self.carry, entry = settlement.carry, self.rounds[round]
        entry.entries, entry.paid = entries, True
        entry.statements = {NAME[account]: each for account, each in settlement.statements.items()}
        return entry.statements

    def paid_for(self, name, *items):
        """The sum of these lines over all rounds."""
        statements = (each.statements.get(name) for each in self.rounds.values())
        return sum(statement.amount_for(*items) for statement in statements if statement)

    def debts(self):
        return {(NAME[d.debtor], NAME[d.creditor]): d.amount / UNIT for d in self.carry.debts}

    # What the rulebook asks of the past.

    def public(self, round):
        return self.rounds[round].public

    def batches(self, round, member=None):
        return [
            [e for e in each.entries if e.round == round and member in (None, e.member)]
            for number, each in self.rounds.items()
            if number >= round
        ]

    def sharing_hours(self, round):
        slots = self.public(round).terms.site.slots
        return [n for n in self.rounds_within(slots.start, slots.end) if n != round]

    def rounds_within(self, start, end):
        periods = {n: each.public.terms.site.slots for n, each in self.rounds.items()}
        return [n for n, slots in periods.items() if slots.start < end and start < slots.end]

    def later_keys(self, round, member):
        return [self.public(n).members.get(member) for n in (round + 1,) if n in self.rounds]

    def why_unbillable(self, round):
        return None
