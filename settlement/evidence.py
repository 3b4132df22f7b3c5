"""All that a round's settlement follows from, and the records that it leaves."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.balancing.records import BalancingRound, ConverterReading, Dispatch
from phaseledger.settlement.bids import Bid
from phaseledger.settlement.flexibility.records import Activations, OfferReading
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.messages import SignedBid, SignedOffer
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Amount, Hash, MemberId

CORRECTION_ROUNDS = 31  # A late reading corrects one of this many rounds paid last.
CARRY = "carry"  # What a settlement asks a salt for, besides each account.


@dataclass(frozen=True)
class PublicEvidence:
    """The public part of a round. ``schedules`` are the first plan and then each replan.

    ``offers`` are those of the posted ones that the terms admit. Under rulebook 2 a round with no
    schedule has missed its auction. ``delegates`` are the further keys that sign for an account.
    """

    domain: Domain
    terms: Terms
    members: Mapping[Address, MeterKey | None]
    book: Sequence[SignedBid]
    schedules: Sequence[Schedule]
    offers: Sequence[SignedOffer]
    activations: Activations | None
    delegates: Mapping[Address, Collection[Address]] = field(default_factory=dict)

    @cached_property
    def bids(self) -> dict[MemberId, Bid]:
        """By the order's id, which is its account only where an account has one order."""
        return {signed.bid.id: signed.bid for signed in self.book}

    @cached_property
    def owners(self) -> dict[str, Address]:
        """Each order's account."""
        return {signed.bid.id: signed.member for signed in self.book}

    @cached_property
    def orders_of(self) -> dict[Address, list[Bid]]:
        orders: dict[Address, list[Bid]] = {}
        for signed in self.book:
            orders.setdefault(signed.member, []).append(signed.bid)
        return orders

    @cached_property
    def clearing(self) -> Clearing:
        return clear_auction(self.bids.values())

    @property
    def schedule(self) -> Schedule:
        """The one that stands."""
        return self.schedules[-1]

    @property
    def meter_keys(self) -> dict[Address, MeterKey]:
        return {member: key for member, key in self.members.items() if key is not None}

    @property
    def balancing(self) -> BalancingRound | None:
        return balancing_round(self.domain, self.terms, self.members)

    def position_wh(self, member: Address, schedule: Schedule | None = None) -> Sequence[int]:
        """What the member is scheduled in each slot, consumption positive."""
        position_wh = [0] * self.terms.site.slots.count
        for bid in self.orders_of.get(member, ()) if schedule or self.schedules else ():
            for slot, wh in enumerate((schedule or self.schedule).assignments[bid.id].position_wh):
                position_wh[slot] += bid.side.sign * wh
        return position_wh


@dataclass(frozen=True)
class LateReading:
    """A reading with the earlier round that it belongs to."""

    reading: Reading
    public: PublicEvidence


@dataclass(frozen=True)
class MeterEvidence:
    """The private part of a round: what meters signed, and what converters were told."""

    readings: Mapping[Address, Reading]
    late: Sequence[LateReading]
    offer_readings: Sequence[OfferReading]
    dispatch: Dispatch | None
    converter_readings: Sequence[ConverterReading]


@dataclass(frozen=True)
class Carry:
    """What one paid round hands to the next, so that none needs the whole history.

    ``net_mwh`` is the members' summed energy in each slot, for the rounds that a late reading can
    still correct. Its keys are round numbers.
    """

    KIND: ClassVar[str] = "carry"

    arrears: dict[Address, Amount] = field(default_factory=dict)
    last_readings: dict[Address, Hash] = field(default_factory=dict)
    net_mwh: dict[str, tuple[int, ...]] = field(default_factory=dict)
    salt: Hash = ZERO_HASH


@dataclass(frozen=True)
class Settlement:
    """What a rulebook makes of a round's evidence."""

    statements: dict[Address, Statement]
    carry: Carry

    @property
    def received(self) -> dict[Address, int]:
        """Each account's net amount. They sum to exactly zero."""
        return {account: statement.total for account, statement in self.statements.items()}


@dataclass(frozen=True)
class Result:
    """The public index of a settlement. Deposits count as they stood after ``funds_block``."""

    KIND: ClassVar[str] = "result"

    round: int
    funds_block: int
    statements: dict[Address, Hash]
    carry: Hash

    @property
    def leaves(self) -> list[Hash]:
        return [self.statements[account] for account in sorted(self.statements)]

    @property
    def statements_root(self) -> Hash:
        return merkle_root(self.leaves)


def converter_intervals(terms: Terms) -> Slots:
    slots = terms.site.slots
    return terms.connections.intervals(slots) if isinstance(terms, Terms2) else slots


def balancing_round(
    domain: Domain, terms: Terms, members: Mapping[Address, MeterKey | None]
) -> BalancingRound | None:
    if terms.balancing is None:
        return None
    return BalancingRound(
        domain=domain,
        round=terms.round,
        slots=converter_intervals(terms),
        terms=terms.balancing,
        dso=terms.parties.dso,
        members=members,
        token_decimals=terms.token_decimals,
        connections=terms.connections if isinstance(terms, Terms2) else None,
    )
