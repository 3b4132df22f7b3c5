"""A contract's log, decoded."""

from dataclasses import dataclass

from phaseledger.node.chain.abi import Fields
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Event:
    """One decoded log of the market. ``address`` is that of the contract that made it."""

    name: str
    fields: Fields
    block: int
    block_hash: Hash
    transaction: Hash
    address: Address


class GapError(LookupError):
    """An event does not follow from those before it, so one of them is missing."""


def expect(follows: bool, missing: str) -> None:
    if not follows:
        raise GapError(f"{missing} is missing")
