"""Itemised statements, and the books that keep them summing to zero.

A statement holds figures and no prose, so that every later release recomputes the same bytes.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.terms import Metric
from phaseledger.settlement.units import Address, Amount, Hash


class UnpayableError(RefusedError):
    """The CSO cannot carry the round."""


class Item(StrEnum):
    """What a line is for, in the order in which statements list them."""

    AUCTION = "auction"
    UNCOLLECTED = "uncollected"
    CSO_TRADE = "cso_trade"
    POSTED = "posted"
    DEVIATION = "deviation"
    UNBALANCE = "unbalance"
    FLEXIBILITY = "flexibility"
    BALANCING = "balancing"
    GRID = "grid"
    DUST = "dust"
    ARREARS = "arrears"
    ARREARS_REPAID = "arrears_repaid"


@dataclass(frozen=True)
class Line:
    """One item of a statement.

    ``amount`` is positive when paid to the account, ``energy_wh`` when consumed by it.

    With ``corrects_round`` it is for that earlier round's hours.
    """

    item: Item
    amount: Amount
    energy_wh: int | None = None
    price_micro: int | None = None
    corrects_round: int | None = None


@dataclass(frozen=True)
class Metering:
    """How an account's energy was established. Without a ``reading`` it was estimated."""

    reading: Hash | None
    grade: Grade
    metric: Metric


@dataclass(frozen=True)
class Statement:
    """One account's round. ``arrears`` is what it still owes the CSO afterwards.

    ``cut_wh`` is the part of its auction fill that could not be delivered and is not charged for.
    The salt keeps the statement's hash from giving its few figures away.
    """

    KIND: ClassVar[str] = "statement"

    round: int
    account: Address
    lines: tuple[Line, ...]
    cut_wh: int
    metering: Metering | None
    arrears: Amount
    simulated: bool
    salt: Hash

    @property
    def total(self) -> int:
        return sum(line.amount for line in self.lines)

    def amount_for(self, *items: Item) -> int:
        return sum(line.amount for line in self.lines if line.item in items)


class Books:
    """Double entry: each line has its opposite on another account, so the total is always zero."""

    def __init__(self) -> None:
        self._own: defaultdict[Address, list[Line]] = defaultdict(list)
        self._opposite: defaultdict[Address, dict[Item, int]] = defaultdict(dict)

    def post(
        self, account: Address, line: Line, against: Address, item: Item | None = None
    ) -> None:
        """Give ``account`` the line. ``against`` gets the opposite, summed by item."""
        self._own[account].append(line)
        sums, item = self._opposite[against], item or line.item
        sums[item] = sums.get(item, 0) - line.amount

    def accounts(self) -> list[Address]:
        return sorted(self._own.keys() | self._opposite.keys())

    def lines(self, account: Address) -> tuple[Line, ...]:
        summed = [Line(*entry) for entry in self._opposite.get(account, {}).items()]
        order = list(Item)
        lines = self._own.get(account, []) + summed
        return tuple(sorted(lines, key=lambda line: order.index(line.item)))

    def total(self, account: Address) -> int:
        return sum(line.amount for line in self.lines(account))
