"""Transactions before they are signed, and lists cut into as few of them as a chain takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from phaseledger.node.chain.state import Step
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.units import Address

T = TypeVar("T")


@dataclass(frozen=True)
class Call:
    """One transaction's target and data. ``to`` is None to create a contract.

    A call that can be split has ``shrink``. It takes the share of the call that would fit, and its
    plan then gives smaller calls.
    """

    step: Step
    to: Address | None
    data: bytes
    shrink: Callable[[float], None] | None = field(default=None, compare=False, repr=False)

    def request(self, sender: Address) -> dict[str, str]:
        return {"from": sender, "data": to_hex(self.data), **({"to": self.to} if self.to else {})}


# Reads the chain, and returns the calls that a write still needs.
Plan = Callable[[], Sequence[Call]]


class Batch:
    """How many items go in one transaction, as one write learns it from the chain."""

    def __init__(self) -> None:
        self._fitting: int | None = None

    def size(self, most: int) -> int:
        return min(most, self._fitting or most)

    def calls(
        self,
        items: Sequence[T],
        most: int,
        make: Callable[[int, Sequence[T]], Call],
        start: int = 0,
    ) -> list[Call]:
        """``make(offset, chunk)`` for each chunk from ``start`` on, of at most ``most`` items."""
        size = self.size(most)
        chunks = ((at, items[at : at + size]) for at in range(start, len(items), size))
        return [self.splittable(make(at, chunk), len(chunk)) for at, chunk in chunks]

    def splittable(self, call: Call, count: int) -> Call:
        """The call, known to hold ``count`` of the items."""
        return replace(call, shrink=partial(self._shrink, count)) if count > 1 else call

    def _shrink(self, count: int, share: float) -> None:
        # A twentieth less than the share, for the part of a call that does not shrink.
        self._fitting = max(1, min(count - 1, int(count * share * 0.95)))
