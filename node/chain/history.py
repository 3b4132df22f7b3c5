"""Completes a round's events with what only its transactions hold: the book, and the gas."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from eth_abi.exceptions import DecodingError

from phaseledger.node.chain import mined, packing
from phaseledger.node.chain.abi import MARKET, Abi, Fields
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.plans import claim_hash
from phaseledger.node.chain.round_log import RoundLog
from phaseledger.node.chain.state import RoundHistory, Step, Transaction
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.messages import SignedBid, SignedOffer
from phaseledger.settlement.units import Hash

CACHED_BOOKS = 8
CACHED_TRANSACTIONS = 4096
# A batch may also hold calls that failed and look the same. So many readings of it are tried.
MAX_READINGS = 64


class Chunk(NamedTuple):
    """Where the contract took some of a book's bids, and what its event says of them."""

    transaction: Hash
    block: int
    claim_hash: bytes
    offset: int


class Historian:
    """Reads a round's history from its events and transactions."""

    _abi = MARKET
    _unpack = staticmethod(packing.unpack_bids)

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._book = lru_cache(CACHED_BOOKS)(self._read_book)
        self._transaction = lru_cache(CACHED_TRANSACTIONS)(self._read_transaction)

    def history(self, log: RoundLog, block: int) -> RoundHistory:
        result = log.accepted_book.fields if log.accepted_book else None
        root = to_hash(result["root"]) if result else None
        chunks = tuple(
            Chunk(event.transaction, event.block, event.fields["claimHash"], event.fields["offset"])
            for event in log.bid_chunks
        )
        fixed = log.fixed_outcome
        return RoundHistory(
            state=log.state,
            block=block,
            transcript=to_hash(log.transcript),
            book=self._book(log.state.round, root, chunks) if root else None,
            book_root=root,
            price_micro=result["price"] if result and result["volumeWh"] else None,
            volume_wh=result["volumeWh"] if result else 0,
            offers=_offers(log) if log.offers_accepted else None,
            commitments=tuple(log.commitments.values()),
            meter_hashes=tuple(log.meter_hashes.values()),
            outcome=log.outcome(),
            outcome_block=fixed.block if fixed else None,
            attesters=fixed.fields["attesters"] if fixed else (),
            transactions=tuple(
                self._transaction(step, *place) for place, step in log.transactions.items()
            ),
        )

    def _read_book(
        self, round: int, root: Hash, chunks: tuple[Chunk, ...]
    ) -> tuple[SignedBid, ...] | None:
        """An operator can hide the bids from the calldata. That spoils its round, and no other."""
        candidates = [self._posted_bids(round, chunk) for chunk in chunks]
        for reading in islice(product(*candidates), MAX_READINGS):
            with suppress(ValueError, IndexError, struct.error):
                book = tuple(self._unpack(round, b"".join(reading)))
                if merkle_root([bid.hash for bid in book]) == root:
                    return book
        return None

    def _posted_bids(self, round: int, chunk: Chunk) -> list[bytes]:
        wanted = round, chunk.claim_hash, chunk.offset
        found = (
            call["bids"]
            for call in wrapped_calls(self._abi, "postBook", self._calldata(*chunk[:2]))
            if (call["round"], claim_hash([*call["claimed"].values()]), call["offset"]) == wanted
        )
        return list(dict.fromkeys(found))

    def _read_transaction(self, step: Step, sent: Hash, block: int) -> Transaction:
        gas = int(mined.receipt(self._chain, sent, block)["gasUsed"], 16)
        return Transaction(step, len(self._calldata(sent, block)), gas, sent, block)

    def _calldata(self, sent: Hash, block: int) -> bytes:
        return from_hex(mined.transaction(self._chain, sent, block)["input"])


def wrapped_calls(abi: Abi, function: str, calldata: bytes) -> Iterator[Fields]:
    """Each call of this function in a transaction.

    A contract wallet wraps a call in one of its own, and a batch (EIP-7702) holds several.
    """
    selector, at = abi.selector(function), -1
    while (at := calldata.find(selector, at + 1)) >= 0:
        try:
            yield abi.arguments(calldata[at:])
        except (DecodingError, ValueError, OverflowError):
            continue


def _offers(log: RoundLog) -> tuple[SignedOffer, ...]:
    """The contract checks an offer's signer and not its content. A malformed one is no offer."""
    offers = []
    for packed in log.offers:
        with suppress(ValueError):
            offers.append(packing.unpack_offer(log.state.round, packed))
    return tuple(offers)
