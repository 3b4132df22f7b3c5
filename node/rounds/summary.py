"""A settled round in a few figures."""

from collections.abc import Mapping
from dataclasses import dataclass

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence
from phaseledger.settlement.rulebook1.round import grid_cost
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Item, Statement
from phaseledger.settlement.units import Address

_ENERGY_ITEMS = (Item.AUCTION, Item.UNCOLLECTED, Item.CSO_TRADE, Item.DEVIATION, Item.UNBALANCE)


@dataclass(frozen=True)
class SideTotals:
    """What one side traded, and the money that it received (negative if it paid).

    ``at_grid_tariff`` is for the same metered energy in the same slots, with no market.
    """

    bids: int
    bid_wh: int
    auction_wh: int
    cso_wh: int
    cut_wh: int
    received: int
    at_grid_tariff: int

    @property
    def untraded_wh(self) -> int:
        return self.bid_wh - self.auction_wh - self.cso_wh - self.cut_wh

    @property
    def gain(self) -> int:
        return self.received - self.at_grid_tariff

    @property
    def gain_share(self) -> float | None:
        return self.gain / abs(self.at_grid_tariff) if self.at_grid_tariff else None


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
        public, terms = self.public, self.public.terms
        bids = [bid for bid in public.bids.values() if bid.side is side]
        planned = [public.schedule.assignments[bid.id] for bid in bids]
        bills = (
            public.bill(Address(bid.id), self.measured.readings.get(Address(bid.id)))
            for bid in bids
        )
        lines = [line for bid in bids for line in self.statements[Address(bid.id)].lines]
        return SideTotals(
            bids=len(bids),
            bid_wh=sum(bid.energy_wh for bid in bids),
            auction_wh=sum(assignment.served_wh for assignment in planned),
            cso_wh=sum(assignment.cso_wh for assignment in planned),
            cut_wh=sum(assignment.cut_wh for assignment in planned),
            received=sum(
                line.amount
                for line in lines
                if line.item in _ENERGY_ITEMS and line.corrects_round is None
            ),
            at_grid_tariff=-sum(
                grid_cost(terms.site, bill.net_mwh, terms.token_decimals) for bill in bills
            ),
        )

    def paid_by_dso(self, item: Item) -> int:
        statement = self.statements.get(self.public.terms.parties.dso)
        return -statement.amount_for(item) if statement else 0


def site_loads(public: PublicEvidence) -> tuple[SiteLoad, SiteLoad]:
    """The base load alone, and with the vehicles under the schedule that stands."""
    site = public.terms.site
    return SiteLoad(site), SiteLoad.under(site, public.bids.values(), public.schedule)
