"""A round under rulebook 2 in a few figures: who was served, and who gained what."""

from collections.abc import Mapping
from dataclasses import dataclass

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence
from phaseledger.settlement.rulebook2.schedules import needs_of, second_stage_exposure
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, TRADE_ITEMS, Statement2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Item, Statement
from phaseledger.settlement.units import Address, kilo, scaled


@dataclass(frozen=True)
class Served:
    """What the first schedule gave one side. ``in_full`` counts the orders that lack nothing."""

    bids: int
    in_full: int
    bid_wh: int
    auction_wh: int
    cso_wh: int
    cut_wh: int

    @classmethod
    def of(cls, public: PublicEvidence, side: Side) -> "Served":
        bids = [bid for bid in public.bids.values() if bid.side is side]
        first = public.schedules[0].assignments if public.schedules else {}
        planned = [(bid, first[bid.id]) for bid in bids if bid.id in first]
        return cls(
            bids=len(bids),
            in_full=sum(sum(each.energy_wh) >= bid.energy_wh for bid, each in planned),
            bid_wh=sum(bid.energy_wh for bid in bids),
            auction_wh=sum(each.served_wh for _, each in planned),
            cso_wh=sum(each.cso_wh for _, each in planned),
            cut_wh=sum(each.cut_wh for _, each in planned),
        )

    @property
    def served_wh(self) -> int:
        return self.auction_wh + self.cso_wh

    @property
    def untraded_wh(self) -> int:
        return self.bid_wh - self.served_wh - self.cut_wh


@dataclass(frozen=True)
class SideTotals:
    """What one side's meters showed, and the money that it received (negative if it paid).

    ``at_posted`` is for the same energy in the same slots, with no bid. Unbalance is apart.
    """

    metered_wh: int
    local_wh: int
    received: int
    at_posted: int
    unbalance: int

    @property
    def gain(self) -> int:
        return self.received - self.at_posted

    @property
    def gain_share(self) -> float | None:
        return self.gain / abs(self.at_posted) if self.at_posted else None


@dataclass(frozen=True)
class SettledRound:
    """A paid round's evidence and statements."""

    history: RoundHistory
    public: PublicEvidence
    measured: MeterEvidence
    statements: Mapping[Address, Statement]

    @classmethod
    def load(cls, ledger: Ledger, round: int) -> "SettledRound":
        history = ledger.market.history(round)
        public, statements = ledger.public_evidence(round, history), ledger.statements(round)
        return cls(history, public, ledger.meter_evidence(history), statements)

    def side(self, side: Side) -> SideTotals:
        """Of the accounts with an order on this side."""
        orders_of = self.public.orders_of
        own = (self.statements[a] for a in orders_of if any(o.side is side for o in orders_of[a]))
        statements = [statement for statement in own if isinstance(statement, Statement2)]
        lines = [line for each in statements for line in each.lines if line.item in ENERGY_ITEMS]
        return SideTotals(
            metered_wh=side.sign * sum(line.energy_wh or 0 for line in lines),
            local_wh=side.sign * sum(e.energy_wh or 0 for e in lines if e.item is Item.AUCTION),
            received=sum(line.amount for line in lines),
            at_posted=sum(statement.at_posted for statement in statements),
            unbalance=sum(statement.amount_for(Item.UNBALANCE) for statement in statements),
        )

    @property
    def cso_result(self) -> int:
        return cso_result(self.public, self.statements)

    def paid_by_dso(self, item: Item) -> int:
        statement = self.statements.get(self.public.terms.parties.dso)
        return -statement.amount_for(item) if statement else 0


def cso_result(public: PublicEvidence, statements: Mapping[Address, Statement]) -> int:
    """What the CSO made on energy, whether or not every deposit could pay."""
    statement = statements.get(public.terms.parties.cso)
    return statement.amount_for(*TRADE_ITEMS) if statement else 0


def exposure(public: PublicEvidence) -> int:
    """The most that the second-stage prices can cost the CSO under the round's schedules."""
    if not isinstance(terms := public.terms, Terms2):
        return 0
    return second_stage_exposure(terms, [*public.bids.values()], public.clearing, public.schedules)


def shortage_words(public: PublicEvidence) -> str | None:
    """What to say if the limits keep energy from buyers who accept the posted price."""
    if not (isinstance(terms := public.terms, Terms2) and public.schedules):
        return None
    bids, schedule = list(public.bids.values()), public.schedules[0]
    needs = needs_of(terms, bids, public.clearing, schedule, None, public.owners)
    dues = (
        (need.requirement.due_wh, schedule.assignments[need.requirement.bid.id]) for need in needs
    )
    if not (short_wh := [wh for due, each in dues if (wh := due - sum(each.energy_wh)) > 0]):
        return None
    return (
        f"In round {terms.round} the site's limits leave {len(short_wh)} of the buyers short, by "
        f"{kilo(sum(short_wh))} kWh in all. They share the shortage in proportion."
    )


def exposure_words(public: PublicEvidence) -> str | None:
    if not (most := exposure(public)):
        return None
    return (
        f"In round {public.terms.round} the second-stage prices can cost the CSO up to "
        f"{scaled(most, public.terms.token_decimals).normalize():f}."
    )


def site_loads(public: PublicEvidence) -> tuple[SiteLoad, SiteLoad]:
    """The base load alone, and with the vehicles under the schedule that stands."""
    site = public.terms.site
    return SiteLoad(site), SiteLoad.under(site, public.bids.values(), public.schedule)
