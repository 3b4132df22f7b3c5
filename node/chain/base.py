"""What every chain offers, over Ethereum's JSON-RPC."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address, Hash

# EIP-7825, and the size that transaction pools take.
MAX_TRANSACTION_GAS = 16_777_216
MAX_TRANSACTION_BYTES = 128 * 1024
# What ``give_gas`` tops an address up to.
GAS_MONEY_WEI = 1000 * 10**18
# How often to ask for what a node must have, since one of its servers may lag.
LAGGING_ATTEMPTS = 12
EMBEDDED_CLIENT = "phaseledger-embedded"


class RpcError(RefusedError):
    """A node's own "no" to one request. ``data`` is a revert's, in hex."""

    def __init__(self, message: str, code: int = -32000, data: str | None = None) -> None:
        super().__init__(f"The chain refused a request: {message.rstrip('.')}.")
        self.message = message
        self.code = code
        self.data = data


class IndexingError(RefusedError):
    """The node cannot find transactions by their hashes yet."""


@dataclass(frozen=True)
class Block:
    """What the client needs of a block's header."""

    number: int
    hash: Hash
    time: int
    base_fee_wei: int
    gas_limit: int = field(default=MAX_TRANSACTION_GAS, compare=False)
    parent: Hash | None = field(default=None, compare=False)
    bloom: int = field(default=0, compare=False, repr=False)
    transactions: tuple[Hash, ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True)
class RetryPolicy:
    """How long to wait for a network, and how much to pay it."""

    poll_seconds: float = 1.0
    replace_after_seconds: float = 45.0
    give_up_after_seconds: float = 900.0
    first_retry_seconds: float = 0.25
    max_fee_wei: int = 500 * 10**9

    def attempts(self, count: int) -> Iterator[int]:
        """Count attempts, with a wait between them that doubles up to 16 times the first."""
        for attempt in range(count):
            if attempt:
                time.sleep(self.first_retry_seconds * 2 ** min(attempt - 1, 4))
            yield attempt


def block_tag(block: int | str) -> str:
    return hex(block) if isinstance(block, int) else block


def _block(header: dict[str, Any] | None) -> Block | None:
    if header is None:
        return None

    def number(name: str) -> int:
        """A pending block may lack some, and so may a chain."""
        return int((header.get(name) or "0x").removeprefix("0x") or "0", 16)

    return Block(
        number("number"),
        Hash(header.get("hash") or "0x"),
        number("timestamp"),
        number("baseFeePerGas"),
        number("gasLimit"),
        header.get("parentHash"),
        number("logsBloom"),
        tuple(header.get("transactions") or ()),
    )


class Chain(ABC):
    """An EVM chain. ``is_local`` is true of the embedded chain, of anvil and of Hardhat.

    State is read at the newest block's number and not at "latest", which on each of a provider's
    servers may be another.
    """

    chain_id: int
    is_local: bool
    confirmations: int = 1
    retry: RetryPolicy = RetryPolicy()
    # A chain that mines only on demand is idle at "latest", whose time may be long past.
    next_block_tag: str = "latest"
    # It turns a failing transaction away, with the reason, so that none needs an estimate first.
    refuses_failures: bool = False
    # It runs in this process: no server lags, and no answer is lost.
    is_exact: bool = False
    max_transaction_bytes: int = MAX_TRANSACTION_BYTES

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

    def origin(self) -> str:
        """Which chain this is, and on whose word. What one origin said is not used for another."""
        genesis = self.find_block(0)
        return f"{self.chain_id} {genesis and genesis.hash}"

    def expect_block(self, number: int) -> None:  # noqa: B027 (only a network can lag)
        """This block has been seen, so a server whose newest is older probably lags."""

    def head_tag(self) -> str:
        """The block at which to read state."""
        return "latest" if self.is_exact else hex(self.head().number)

    def trial_tag(self) -> str:
        """The block at which to try a call that is about to be sent."""
        return self.head_tag() if self.next_block_tag == "latest" else self.next_block_tag

    def insist(self, method: str, *params: object) -> Any:
        """As ``request``, for something that exists. None only if the node keeps saying so."""
        for _ in self.retry.attempts(1 if self.is_exact else LAGGING_ATTEMPTS):
            if (found := self.request(method, *params)) is not None:
                return found
        return None

    def block(self) -> int:
        """The newest block that is as deep as the confirmations ask."""
        return max(0, self.head().number - self.confirmations + 1)

    def block_time(self, block: int) -> int:
        find = self.known_block if 0 <= block <= self.head().number else self.find_block
        if (found := find(block)) is None:
            raise RefusedError(f"The chain has no block {block}.")
        return found.time

    @cached_property
    def eth(self) -> Any:
        """web3's ``eth`` module on this chain, for programs. It takes a second to import."""
        from phaseledger.node.chain.connection import connect

        return connect(lambda *request: self.request(*request)).eth

    def find_block(self, block: int | str) -> Block | None:
        return _block(self.request("eth_getBlockByNumber", block_tag(block), False))

    def known_block(self, number: int) -> Block | None:
        """One at or before the newest, which only a chain that has become shorter lacks."""
        return _block(self.insist("eth_getBlockByNumber", hex(number), False))

    def nonce(self, address: Address, block: int | str = "latest") -> int:
        at = self.head(fresh=True).number if block == "latest" else block
        return int(self.insist("eth_getTransactionCount", address, block_tag(at)), 16)

    def has_pooled(self, address: Address) -> bool:
        """Whether a transaction of this address waits to be mined."""
        return self.nonce(address, "pending") > self.nonce(address)

    def code(self, address: Address) -> bytes:
        return from_hex(self.insist("eth_getCode", address, self.head_tag()))

    def nonce_lock(self, address: Address) -> threading.Lock:
        """Held while a key sends, so that its transactions form one stream."""
        return self._nonce_locks.setdefault(address, threading.Lock())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
