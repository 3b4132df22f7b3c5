"""Fetches some contracts' logs from a provider that may limit ranges, lag, or drop replies.

An empty reply proves nothing: a server that lags gives one for blocks that it has not seen. So a
recent block is held against its header's bloom filter and read from its receipts. Older blocks are
too many for that, and each range of them is asked for more than once.
"""

import time
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from phaseledger.node.chain.base import Block, Chain, RpcError
from phaseledger.node.chain.mined import receipts_of
from phaseledger.settlement.hashing import from_hex, keccak
from phaseledger.settlement.units import Address, Hash

MAX_SPAN_BLOCKS = 100_000
# With so wide a range, asking more often costs little.
WIDE_SPAN_BLOCKS = 1000
MAX_DISTRUST = 4
# The receipts of a block with more transactions are too much to fetch.
QUIET_TRANSACTIONS = 16
# A long scan is saved, and tells its progress, after each stretch.
STRETCH_QUERIES = 200
STRETCH_SECONDS = 2.0
# A limit on a reply's size is met only in busy stretches, so a wider range is tried again.
WIDEN_AFTER_QUERIES = 200


class Log(NamedTuple):
    """One log, in the chain's order."""

    block: int
    transaction_index: int
    log_index: int
    block_hash: Hash
    transaction: Hash
    address: Address
    topics: tuple[str, ...]
    data: str


class LogReader:
    """``span_blocks`` is the range that it asks for, as learnt from refusals.

    ``is_contradicted`` is set when the provider gives two answers to one question.
    """

    def __init__(self, chain: Chain, addresses: Collection[Address]) -> None:
        self.span_blocks = MAX_SPAN_BLOCKS
        self.is_contradicted = False
        self._chain = chain
        self._addresses = sorted(addresses)
        self._bloom_bits = [_bloom_bits(address) for address in addresses]
        self._distrust = 1
        self._taken_blocks, self._refused_blocks, self._since_refusal = 0, MAX_SPAN_BLOCKS + 1, 0

    def resume(self, span_blocks: int) -> None:
        """Start from the range that an earlier run had found."""
        self.span_blocks = self._taken_blocks = span_blocks
        self._refused_blocks = span_blocks + 1

    def distrust(self) -> None:
        """Ask twice as often from now on."""
        self._distrust, self.is_contradicted = min(2 * self._distrust, MAX_DISTRUST), False

    def trust(self) -> None:
        self._distrust, self.is_contradicted = 1, False

    def stretch(self, first: int, last: int) -> tuple[list[Log], int]:
        """The logs from ``first`` on, and the block up to which they go: at most ``last``."""
        logs: set[Log] = set()
        until = time.monotonic() + STRETCH_SECONDS
        for _ in range(STRETCH_QUERIES):
            found, end = self._range(first, last, self._asks())
            logs |= found
            first = end + 1
            if first > last or time.monotonic() > until:
                break
        return sorted(logs), first - 1

    def recent(self, blocks: Sequence[Block]) -> tuple[list[Log], bool]:
        """The logs of these blocks in a row, and whether it is proven that none is missing."""
        if not (likely := [block for block in blocks if self._may_have_logs(block)]):
            return [], True
        listed: set[Log] = set()
        first = likely[0].number
        while first <= likely[-1].number:
            found, end = self._range(first, likely[-1].number, 1)
            listed |= found
            first = next((block.number for block in likely if block.number > end), end + 1)
        logs: list[Log] = []
        is_proven = True
        for block in likely:
            is_quiet = len(block.transactions) <= QUIET_TRANSACTIONS
            if is_quiet and (receipts := receipts_of(self._chain, block)) is not None:
                logs += self._ours(log for receipt in receipts for log in receipt["logs"])
            else:
                logs += self._of_block(block, {x for x in listed if x.block_hash == block.hash})
                is_proven = False
        return sorted(logs), is_proven

    def _asks(self) -> int:
        if self._chain.is_exact:
            return 1
        return self._distrust * (4 if self.span_blocks >= WIDE_SPAN_BLOCKS else 2)

    def _may_have_logs(self, block: Block) -> bool:
        # Some chains leave the filter blank.
        if not block.bloom:
            return bool(block.transactions)
        return any(block.bloom & bits == bits for bits in self._bloom_bits)

    def _of_block(self, block: Block, listed: set[Log]) -> set[Log]:
        """Asked by its hash, a server that lacks the block gives an error and not an empty list."""
        for _ in range(self._distrust):
            try:
                listed |= self._query({"blockHash": block.hash})
            except RpcError:  # It knows no such query (EIP-234).
                found, _ = self._range(block.number, block.number, 1)
                listed |= {log for log in found if log.block_hash == block.hash}
        return listed

    def _range(self, first: int, last: int, asks: int) -> tuple[set[Log], int]:
        """Providers limit a query's range or its results, each in its own words, so any refusal
        narrows the range. The widest that is taken is found by bisection."""
        while True:
            end = min(last, first + self.span_blocks - 1)
            blocks = {"fromBlock": hex(first), "toBlock": hex(end)}
            try:
                answers = [self._query(blocks) for _ in range(asks)]
            except RpcError:
                if end == first:
                    raise
                self._narrow(end - first + 1)
                continue
            self._widen(end - first + 1)
            self.is_contradicted |= any(answer != answers[0] for answer in answers)
            return {log for each in answers for log in each if first <= log.block <= end}, end

    def _narrow(self, refused: int) -> None:
        if refused <= self._taken_blocks:
            self._taken_blocks = 0
        self._refused_blocks, self._since_refusal = refused, 0
        self.span_blocks = self._taken_blocks or refused // 2

    def _widen(self, taken: int) -> None:
        self._taken_blocks = max(self._taken_blocks, taken)
        self._since_refusal += 1
        if taken < self.span_blocks:
            return
        if self._since_refusal > WIDEN_AFTER_QUERIES:
            self._refused_blocks = min(4 * taken, MAX_SPAN_BLOCKS + 1)
        self.span_blocks = max(taken, (taken + self._refused_blocks) // 2)

    def _query(self, blocks: dict[str, str]) -> set[Log]:
        address = self._addresses if len(self._addresses) > 1 else self._addresses[0]
        found = self._chain.insist("eth_getLogs", {"address": address, **blocks})
        if not isinstance(found, list):
            raise RpcError("its answer to eth_getLogs is no list")
        return self._ours(found)

    def _ours(self, logs: Iterable[dict[str, Any]]) -> set[Log]:
        return {
            Log(
                int(log["blockNumber"], 16),
                int(log["transactionIndex"], 16),
                int(log["logIndex"], 16),
                log["blockHash"],
                log["transactionHash"],
                log["address"].lower(),
                tuple(log["topics"]),
                log["data"],
            )
            for log in logs
            if log["address"].lower() in self._addresses and not log.get("removed")
        }


def _bloom_bits(address: Address) -> int:
    """The three of a header's 2,048 bits that a log of this address sets."""
    digest = keccak(from_hex(address))
    return sum({1 << (int.from_bytes(digest[at : at + 2]) % 2048) for at in (0, 2, 4)})
