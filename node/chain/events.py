"""Follows one market's events, block by block and across reorganisations."""

from dataclasses import dataclass

from phaseledger.node.chain.abi import MARKET, Fields
from phaseledger.node.chain.base import Block, Chain, RpcError
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address, Hash

MAX_SPAN_BLOCKS = 100_000
ATTEMPTS = 8


@dataclass(frozen=True)
class Event:
    """One decoded log of the market."""

    name: str
    fields: Fields
    block: int
    block_hash: Hash
    transaction: Hash


class EventLog:
    """A market's events, kept in step with the chain.

    ``events`` are all those of the chain that ends in ``head``, in order.
    """

    def __init__(self, chain: Chain, address: Address, first_block: int) -> None:
        self.events: list[Event] = []
        self.head: Block | None = None
        self._chain = chain
        self._address = address
        self._first_block = first_block
        self._span_blocks = MAX_SPAN_BLOCKS

    @property
    def block(self) -> int:
        """The number of the newest block read."""
        return self.head.number if self.head else -1

    def update(self) -> int:
        """Catch up with the chain. Return how many of the events held before still stand."""
        head = self._chain.head()
        if self.head == head:
            return len(self.events)
        for _ in range(ATTEMPTS):
            standing, start = self._common_past()
            fresh = self._fetch(start, head.number)
            # A block's hash fixes all before it, so if the head stands, what was read is one chain.
            if self._stands(head.number, head.hash):
                self.events[standing:] = fresh
                self.head = head
                return standing
            head = self._chain.head(fresh=True)
        raise RefusedError("The chain keeps reorganising while it is read. Try again later.")

    def _common_past(self) -> tuple[int, int]:
        """How many events stand, and the first block that is not known to."""
        if self.head and self._stands(self.head.number, self.head.hash):
            return len(self.events), self.head.number + 1
        standing = len(self.events)
        while standing:
            last = self.events[standing - 1]
            if self._stands(last.block, last.block_hash):
                return standing, last.block + 1
            while standing and self.events[standing - 1].block == last.block:
                standing -= 1
        # Even the deployment may have moved, and to an earlier block.
        return 0, 0 if self.head else self._first_block

    def _stands(self, number: int, block_hash: Hash) -> bool:
        block = self._chain.find_block(number)
        return block is not None and block.hash == block_hash

    def _fetch(self, first: int, last: int) -> list[Event]:
        """Providers limit a query's range or its results, each in its own words, so any refusal
        halves the range; it then grows back slowly."""
        events: list[Event] = []
        while first <= last:
            end = min(last, first + self._span_blocks - 1)
            query = {"address": self._address, "fromBlock": hex(first), "toBlock": hex(end)}
            try:
                logs = self._chain.request("eth_getLogs", query)
            except RpcError:
                if end == first:
                    raise
                self._span_blocks = (end - first + 1) // 2
                continue
            events += [
                Event(
                    *MARKET.event([*map(from_hex, log["topics"])], from_hex(log["data"])),
                    int(log["blockNumber"], 16),
                    log["blockHash"],
                    log["transactionHash"],
                )
                for log in logs
            ]
            self._span_blocks = min(MAX_SPAN_BLOCKS, self._span_blocks * 9 // 8 + 1)
            first = end + 1
        return events
