"""What every chain offers, over Ethereum's JSON-RPC."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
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


def block_tag(block: int | str) -> str:
    return hex(block) if isinstance(block, int) else block


class Chain(ABC):
    """An EVM chain. ``is_local`` is true of the embedded chain and of anvil."""

    chain_id: int
    is_local: bool
    confirmations: int = 1
    retry: RetryPolicy = RetryPolicy()
    # A chain that mines only on demand is idle at "latest", whose time may be long past.
    next_block_tag: str = "latest"
    # It turns a failing transaction away, with the reason, so that none needs an estimate first.
    refuses_failures: bool = False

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
        """web3's ``eth`` module on this chain, for programs. It takes a second to import."""
        from phaseledger.node.chain.connection import connect

        return connect(lambda *request: self.request(*request)).eth

    def find_block(self, block: int | str) -> Block | None:
        if (found := self.request("eth_getBlockByNumber", block_tag(block), False)) is None:
            return None
        # A pending block may have no hash yet.
        return Block(
            int(found["number"], 16),
            Hash(found.get("hash") or "0x"),
            int(found["timestamp"], 16),
            int(found.get("baseFeePerGas") or "0x0", 16),
        )

    def nonce(self, address: Address, block: int | str = "latest") -> int:
        return int(self.request("eth_getTransactionCount", address, block_tag(block)), 16)

    def has_pooled(self, address: Address) -> bool:
        """Whether a transaction of this address waits to be mined."""
        return self.nonce(address, "pending") > self.nonce(address)

    def code(self, address: Address) -> bytes:
        return from_hex(self.request("eth_getCode", address, "latest"))

    def nonce_lock(self, address: Address) -> threading.Lock:
        """Held while a key sends, so that its transactions form one stream."""
        return self._nonce_locks.setdefault(address, threading.Lock())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
