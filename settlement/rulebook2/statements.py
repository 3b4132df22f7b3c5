"""Rulebook 2's statement, and what one paid round hands to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.rulebook2.stays import DAY_SECONDS
from phaseledger.settlement.statements import Item, Statement
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Amount, Hash

# The days for which the carry knows what mandates have spent. Older stays count against the first.
CAP_DAYS = 14
ENERGY_ITEMS = (Item.AUCTION, Item.CSO_TRADE, Item.POSTED)
# The CSO's lines that make its result on energy.
TRADE_ITEMS = (*ENERGY_ITEMS, Item.UNCOLLECTED, Item.DEVIATION, Item.GRID, Item.DUST)


class Source(StrEnum):
    """Whose word a reading is."""

    METER = "meter"
    CHARGER = "charger"
    OPERATOR = "operator"
    ESTIMATE = "estimate"


@dataclass(frozen=True)
class Metered:
    """A reading that a statement bills. ``waived_wh`` is import that no mandate covered."""

    reading: Hash
    round: int
    source: Source
    bay: str | None
    import_wh: int
    export_wh: int
    waived_wh: int = 0


@dataclass(frozen=True, order=True)
class Debt:
    """What one account could not pay another."""

    debtor: Address
    creditor: Address
    amount: Amount


@dataclass(frozen=True)
class Statement2(Statement):
    """One account's round under rulebook 2.

    ``at_posted`` is what its energy lines would sum to with no bid. ``cut_wh`` is the part of its
    fills that lapsed, and ``arrears`` all that it owes. ``debts`` has those from it and to it.
    Without ``auction_held`` the round was billed at posted prices alone.
    """

    FORMAT: ClassVar[int] = 2

    at_posted: Amount
    auction_held: bool
    meters: tuple[Metered, ...]
    set_aside: tuple[Hash, ...]
    debts: tuple[Debt, ...]


@dataclass(frozen=True)
class Carry2(Carry):
    """The carry's second format. ``net_mwh`` keeps only rulebook 1's last rounds.

    ``revised_in`` names, for a round, the later ones that posted something about its hours.
    ``spent`` is what each account's stays have cost on each day from ``first_day`` on.
    """

    FORMAT: ClassVar[int] = 2

    debts: tuple[Debt, ...] = ()
    revised_in: dict[str, tuple[int, ...]] = field(default_factory=dict)
    first_day: int = 0
    spent: dict[Address, dict[str, Amount]] = field(default_factory=dict)


@dataclass
class Spending:
    """What counts against mandates' caps, by account and UTC day."""

    first_day: int
    spent: dict[Address, dict[str, int]]

    @classmethod
    def after(cls, carry: Carry, terms: Terms) -> "Spending":
        first_day = terms.site.slots.start // DAY_SECONDS - CAP_DAYS
        if not isinstance(carry, Carry2):
            return cls(first_day, {})
        first_day = max(first_day, carry.first_day)
        kept = {
            member: {day: amount for day, amount in days.items() if int(day) >= first_day}
            for member, days in carry.spent.items()
        }
        return cls(first_day, {member: days for member, days in kept.items() if days})

    def of(self, member: Address, day: int) -> int:
        return self.spent.get(member, {}).get(str(day), 0)

    def add(self, member: Address, costs: Mapping[int, int]) -> None:
        for day, cost in costs.items():
            if cost:
                self.spent.setdefault(member, {})[str(day)] = self.of(member, day) + cost
