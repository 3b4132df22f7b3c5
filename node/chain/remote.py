"""Any EVM network, over JSON-RPC."""

import time
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

from phaseledger.node.chain.base import (
    EMBEDDED_CLIENT,
    GAS_MONEY_WEI,
    MAX_TRANSACTION_BYTES,
    Block,
    Chain,
    RetryPolicy,
    RpcError,
)
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.units import Address

NETWORK_CONFIRMATIONS = 3
# How often to ask for a block that was seen before, until the chain counts as having got shorter.
SHORTER_ATTEMPTS = 12
# Arbitrum One, Nova and Sepolia. Any other pool's limit is learnt from its refusal.
_TRANSACTION_BYTES = dict.fromkeys((42_161, 42_170, 421_614), 95_000)


class RpcChain(Chain):
    """A chain behind a JSON-RPC URL.

    ``confirmations`` of 1 trusts the newest block; None is 3, or 1 on a local chain. Reads may be
    ``max_age_seconds`` old.

    ``name`` is the part of the URL that may be shown.
    """

    def __init__(
        self,
        url: str,
        confirmations: int | None = 1,
        expected_chain_id: int | None = None,
        *,
        max_age_seconds: float = 0.0,
        retry: RetryPolicy = Chain.retry,
    ) -> None:
        # requests is slow to import, and commands that touch no network are spared it.
        from phaseledger.node.chain.transport import Transport

        super().__init__()
        if confirmations is not None and confirmations < 1:
            raise InputError(f"{confirmations} confirmations are too few", "Give 1 or more.")
        self._transport = Transport(url, retry)
        self._max_age_seconds = max_age_seconds
        self._recent: dict[str, tuple[float, Block]] = {}
        self._highest_seen = 0
        self.name = self._transport.name
        self.retry = retry
        try:
            self.chain_id = self._checked_chain_id(expected_chain_id)
            client = self._client_name()
        except RefusedError:
            self.close()
            raise
        self.is_local = client.startswith(("anvil", "HardhatNetwork"))
        self._test_methods = "anvil" if client.startswith("anvil") else "hardhat"
        self.max_transaction_bytes = _TRANSACTION_BYTES.get(self.chain_id, MAX_TRANSACTION_BYTES)
        # A node's embedded chain never reorganises, and mines no block to confirm another.
        self._is_embedded = client == EMBEDDED_CLIENT
        usual = 1 if self.is_local else NETWORK_CONFIRMATIONS
        self.confirmations = 1 if self._is_embedded else confirmations or usual
        if self.is_local or self._is_embedded:
            self.next_block_tag = "pending"

    def request(self, method: str, *params: object) -> Any:
        return self._transport.request(method, *params)

    def head(self, *, fresh: bool = False) -> Block:
        if fresh:
            self._recent.clear()
        return self._recent_block("latest")

    def origin(self) -> str:
        return f"{urlsplit(self.name).hostname} {super().origin()}"

    def expect_block(self, number: int) -> None:
        if number > self._highest_seen:
            self._highest_seen = number
            self._recent.clear()

    def now(self) -> int:
        return self._recent_block(self.next_block_tag).time

    def wait_until(self, timestamp: int) -> None:
        if self.is_local and self.head(fresh=True).time < timestamp:
            self.request("evm_mine", max(timestamp, self.now()))
        while self._confirmed_time() < timestamp:
            self.pause()

    def give_gas(self, addresses: Iterable[Address]) -> None:
        if not self.is_local:
            raise RefusedError(
                f"Chain {self.chain_id} is not a local test chain, so its gas cannot be given "
                "away. Send its coin to the address from a wallet."
            )
        for address in addresses:
            if int(self.request("eth_getBalance", address, "latest"), 16) < GAS_MONEY_WEI // 2:
                self.request(f"{self._test_methods}_setBalance", address, hex(GAS_MONEY_WEI))

    def pause(self) -> None:
        if self.is_local and self.request(f"{self._test_methods}_getAutomine"):
            self.request("evm_mine")
        else:
            time.sleep(self.retry.poll_seconds)

    def close(self) -> None:
        self._transport.close()

    def _confirmed_time(self) -> int:
        self._recent.clear()
        return self.now() if self._is_embedded else self.block_time(self.block())

    def _recent_block(self, tag: str) -> Block:
        asked_at, known = time.monotonic(), self._recent.get(tag)
        if known and asked_at - known[0] < self._max_age_seconds:
            return known[1]
        if (block := self.find_block(tag)) is None:
            raise RefusedError(f"The node at {self.name} has no {tag} block. Is it still syncing?")
        if tag == "latest":
            block = self._no_older(block)
        self._recent[tag] = asked_at, block
        return block

    def _no_older(self, latest: Block) -> Block:
        """The head goes back only if no server has the highest block seen, as after a rollback."""
        if latest.number < (seen := self._highest_seen):
            retry = RetryPolicy(first_retry_seconds=0) if self.is_local else self.retry
            found = (self.find_block(seen) for _ in retry.attempts(SHORTER_ATTEMPTS))
            if (highest := next(filter(None, found), None)) is not None:
                return highest
            self._highest_seen = latest.number
        self._highest_seen = max(self._highest_seen, latest.number)
        return latest

    def _checked_chain_id(self, expected: int | None) -> int:
        try:
            chain_id = int(self.request("eth_chainId"), 16)
        except (TypeError, ValueError):
            raise RefusedError(f"{self.name} does not answer as an Ethereum node.") from None
        if expected not in (None, chain_id):
            raise RefusedError(
                f"The node at {self.name} is on chain {chain_id}, not on chain {expected}. "
                "Give the address of a node of that chain."
            )
        return chain_id

    def _client_name(self) -> str:
        try:
            return str(self.request("web3_clientVersion"))
        except RpcError:  # Some providers switch this method off.
            return ""
