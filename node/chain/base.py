"""What every chain offers, over Ethereum's JSON-RPC."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.signing import checksummed
from phaseledger.settlement.units import Address, Hash

# EIP-7825, and the size that transaction pools take.
MAX_TRANSACTION_GAS = 16_777_216
MAX_TRANSACTION_BYTES = 128 * 1024
# What ``give_gas`` tops an address up to.
GAS_MONEY_WEI = 1000 * 10**18
EMBEDDED_CLIENT = "phaseledger-embedded"


class RpcError(RefusedError):
    """A node's own "no" to one request. ``data`` is a revert's, in hex."""

    def __init__(self, message: str, code: int = -32000, data: str | None = None) -> None:
        super().__init__(f"The chain refused a request: {message.rstrip('.')}.")
        self.message = message
        self.code = code
        self.data = data


@dataclass(frozen=True)
class Block:
    """What the client needs of a block's header."""

    number: int
    hash: Hash
    time: int
    base_fee_wei: int


@dataclass(frozen=True)
class RetryPolicy:
    """How long to wait for a network, and how much to pay it."""

    poll_seconds: float = 1.0
    replace_after_seconds: float = 45.0
    give_up_after_seconds: float = 900.0
    first_retry_seconds: float = 0.25
    max_fee_wei: int = 500 * 10**9


def or_none(find: Callable[..., Any], *arguments: object) -> Any:
    """A block, a transaction or a receipt from web3, or None if the node does not have it."""
    from web3.exceptions import BlockNotFound, TransactionNotFound

    try:
        return find(*arguments)
    except (BlockNotFound, TransactionNotFound):
        return None


class Chain(ABC):
    """An EVM chain. ``is_local`` is true of the embedded chain and of anvil."""

    chain_id: int
    is_local: bool
    confirmations: int = 1
    retry: RetryPolicy = RetryPolicy()
    # A chain that mines only on demand is idle at "latest", whose time may be long past.
    next_block_tag: str = "latest"

    def __init__(self) -> None:
        self._nonce_locks: dict[Address, threading.Lock] = {}

    @abstractmethod
    def request(self, method: str, *params: object) -> Any:
        """The result of one JSON-RPC method, in wire format."""

    @abstractmethod
    def now(self) -> int:
        """Chain time, in Unix seconds."""

    @abstractmethod
    def wait_until(self, timestamp: int) -> None:
        """Move a local chain's clock on to ``timestamp``; elsewhere sleep until it is confirmed."""

    @abstractmethod
    def give_gas(self, addresses: Iterable[Address]) -> None:
        """Let these addresses pay for transactions. Refused unless the chain is local."""

    @abstractmethod
    def pause(self) -> None:
        """Give the next block a chance to come."""

    @abstractmethod
    def head(self, *, fresh: bool = False) -> Block:
        """The newest block. Unless ``fresh``, it may be as old as the chain was told to allow."""

    @abstractmethod
    def close(self) -> None: ...

    def block(self) -> int:
        """The newest block that is as deep as the confirmations ask."""
        return max(0, self.head().number - self.confirmations + 1)

    def block_time(self, block: int) -> int:
        if (found := self.find_block(block)) is None:
            raise RefusedError(f"The chain has no block {block}.")
        return found.time

    @cached_property
    def eth(self) -> Any:
        """web3's ``eth`` module, for this package's own use."""
        # web3 is slow to import, and commands that touch no chain are spared it.
        from phaseledger.node.chain.connection import connect

        return connect(lambda *request: self.request(*request)).eth

    def find_block(self, block: int | str) -> Block | None:
        if (found := or_none(self.eth.get_block, block)) is None:
            return None
        # A pending block may have no hash yet.
        block_hash = to_hex(found.get("hash") or b"")
        return Block(
            found["number"], Hash(block_hash), found["timestamp"], found.get("baseFeePerGas") or 0
        )

    def nonce(self, address: Address, block: int | str = "latest") -> int:
        return int(self.eth.get_transaction_count(checksummed(address), block))

    def has_pooled(self, address: Address) -> bool:
        """Whether a transaction of this address waits to be mined."""
        return self.nonce(address, "pending") > self.nonce(address)

    def code(self, address: Address) -> bytes:
        return bytes(self.eth.get_code(checksummed(address)))

    def nonce_lock(self, address: Address) -> threading.Lock:
        """Held while a key sends, so that its transactions form one stream."""
        return self._nonce_locks.setdefault(address, threading.Lock())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
