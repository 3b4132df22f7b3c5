"""Completes a round's events with what only its transactions hold: the book, and the gas."""

import struct
from contextlib import suppress
from functools import lru_cache
from typing import Any

from eth_abi.exceptions import DecodingError

from phaseledger.node.chain import packing
from phaseledger.node.chain.abi import MARKET
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.round_log import RoundLog
from phaseledger.node.chain.state import RoundHistory, Step, Transaction
from phaseledger.settlement.attestation import Outcome, Payment
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.messages import SignedBid, SignedOffer
from phaseledger.settlement.units import Hash

CACHED_BOOKS = 8
CACHED_TRANSACTIONS = 4096


class Historian:
    """Reads a round's history from its events and transactions."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._book = lru_cache(CACHED_BOOKS)(self._read_book)
        self._transaction = lru_cache(CACHED_TRANSACTIONS)(self._read_transaction)

    def history(self, log: RoundLog, block: int) -> RoundHistory:
        result = log.accepted_book.fields if log.accepted_book else None
        root = to_hash(result["root"]) if result else None
        chunks = tuple(event.transaction for event in log.bid_chunks)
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
            outcome=_outcome(log),
            outcome_block=fixed.block if fixed else None,
            attesters=fixed.fields["attesters"] if fixed else (),
            transactions=tuple(
                self._transaction(step, *place) for place, step in log.transactions.items()
            ),
        )

    def _read_book(
        self, round: int, root: Hash, chunks: tuple[Hash, ...]
    ) -> tuple[SignedBid, ...] | None:
        """An operator can hide the bids from the calldata. That spoils its round, and no other."""
        try:
            data = b"".join(_posted_bids(self._calldata(chunk)) for chunk in chunks)
            book = tuple(packing.unpack_bids(round, data))
        except (DecodingError, ValueError, IndexError, struct.error):
            return None
        return book if merkle_root([bid.hash for bid in book]) == root else None

    def _read_transaction(self, step: Step, sent: Hash, block: int) -> Transaction:
        gas = int(_found(self._chain, "eth_getTransactionReceipt", sent)["gasUsed"], 16)
        return Transaction(step, len(self._calldata(sent)), gas, sent, block)

    def _calldata(self, sent: Hash) -> bytes:
        return from_hex(_found(self._chain, "eth_getTransactionByHash", sent)["input"])


def _found(chain: Chain, method: str, sent: Hash) -> Any:
    if (found := chain.request(method, sent)) is None:
        raise RefusedError(
            f"The node does not have transaction {sent}. Try again, or use a node that keeps "
            "old transactions."
        )
    return found


def _posted_bids(calldata: bytes) -> bytes:
    # A contract wallet wraps the call in one of its own.
    call = calldata[calldata.index(MARKET.selector("postBook")) :]
    return bytes(MARKET.arguments(call)["bids"])


def _offers(log: RoundLog) -> tuple[SignedOffer, ...]:
    """The contract checks an offer's signer and not its content. A malformed one is no offer."""
    offers = []
    for packed in log.offers:
        with suppress(ValueError):
            offers.append(packing.unpack_offer(log.state.round, packed))
    return tuple(offers)


def _outcome(log: RoundLog) -> Outcome | None:
    if log.fixed_outcome is None:
        return None
    fields, paid = log.fixed_outcome.fields, b"".join(log.payment_chunks)
    return Outcome(
        log.state.round,
        to_hash(log.transcript),
        to_hash(fields["resultHash"]),
        to_hash(fields["statementsRoot"]),
        tuple(Payment(*payment) for payment in packing.unpack_payments(paid)),
    )
