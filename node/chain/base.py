"""What every chain offers."""

from collections.abc import Iterable
from typing import Self

from phaseledger.settlement.units import Address


class Chain:
    """An EVM chain. ``is_local`` is true of the embedded chain and of anvil."""

    chain_id: int
    is_local: bool

    def now(self) -> int:
        """Chain time, in Unix seconds."""
        raise NotImplementedError

    def block(self) -> int:
        """The newest block that is as deep as the confirmations ask."""
        raise NotImplementedError

    def block_time(self, block: int) -> int:
        raise NotImplementedError

    def wait_until(self, timestamp: int) -> None:
        """Move a local chain's clock on to ``timestamp``; elsewhere sleep until it is confirmed."""
        raise NotImplementedError

    def give_gas(self, addresses: Iterable[Address]) -> None:
        """Let these addresses pay for transactions. Refused unless the chain is local."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
