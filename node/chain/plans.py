"""The calls that a round's writes still need, given what the chain already holds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import eth_abi.abi

from phaseledger.node.chain import packing
from phaseledger.node.chain.abi import MARKET
from phaseledger.node.chain.calls import Batch, Call
from phaseledger.node.chain.round_log import RoundLog
from phaseledger.node.chain.state import Kind, Phase, Step
from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, keccak, to_hex
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.signing import Signature, recover
from phaseledger.settlement.units import Address, Hash

# The most in a transaction, which a `Batch` lowers to what the chain takes.
BIDS_PER_CHUNK = 1024
OFFERS_PER_CHUNK = 512
METER_HASHES_PER_CHUNK = 2048


def quorum_signatures(panel: Panel, digest: bytes, signatures: Iterable[Signature]) -> bytes:
    """The panel's signatures as the contract takes them. Others are left out, to block nothing."""
    by_signer = {recover(digest, signature): signature for signature in signatures}
    valid = [from_hex(by_signer[auditor]) for auditor in panel.auditors if auditor in by_signer]
    if len(valid) < panel.quorum:
        raise too_few(panel, len(valid))
    return b"".join(valid)


def too_few(panel: Panel, count: int) -> RefusedError:
    return RefusedError(
        f"The quorum is {panel.quorum} of {len(panel.auditors)} auditors, and {count} signed this."
    )


def needs_contract_2(feature: str) -> RefusedError:
    return RefusedError(
        f"{feature} needs contract 2, and this market is on contract 1. `phaseledger move` moves "
        "a market over."
    )


@dataclass(frozen=True)
class PackedBook:
    """The bids in the contract's order and form, and the claim about them."""

    bids: list[bytes]
    root: bytes
    price_micro: int
    volume_wh: int

    @classmethod
    def of(
        cls,
        bids: Iterable[SignedBid],
        clearing: Clearing,
        pack: Callable[[SignedBid], bytes] = packing.pack_bid,
    ) -> "PackedBook":
        book = sorted(bids, key=lambda signed: (signed.member, signed.number))
        price_micro = clearing.price_micro
        if price_micro is None:
            # Where nothing crosses, the contract wants a price at which nothing would trade.
            prices = {
                side: [s.bid.price_micro for s in book if s.bid.side is side] for side in Side
            }
            price_micro = max(prices[Side.BUY], default=min(prices[Side.SELL], default=0))
        root = from_hex(merkle_root([signed.hash for signed in book]))
        return cls([pack(bid) for bid in book], root, price_micro, clearing.volume_wh)

    @property
    def claim(self) -> tuple[int, bytes, int, int]:
        return len(self.bids), self.root, self.price_micro, self.volume_wh


@dataclass(frozen=True)
class RoundPlanner:
    """Works out the calls that one round still needs."""

    market: Address
    log: RoundLog
    batch: Batch = field(default_factory=Batch)

    def direct(self, message: SignedBid | Cancellation) -> list[Call]:
        standing = self.log.direct.get(message.order_id)
        return [] if standing and standing.hash == message.hash else [self._direct(message)]

    def book(self, book: PackedBook, cancellations: Iterable[Cancellation]) -> list[Call]:
        if accepted := self.log.accepted_book:
            claimed = book.root, book.price_micro if book.volume_wh else 0, book.volume_wh
            if claimed != tuple(accepted.fields[name] for name in ("root", "price", "volumeWh")):
                raise RefusedError(f"Round {self._round} has accepted another book or result.")
            return []
        relays = self._relays(cancellations)
        # The contract wants chunks of one power of two, so a draft goes on in the size it has.
        size, start = 1 << (self.batch.size(self._most_bids).bit_length() - 1), 0
        if not relays and (draft := self._draft_of(book)) and draft[0] <= size:
            size, start = draft[0], sum(draft)

        def posting(offset: int, bids: Sequence[bytes]) -> Call:
            return self._call(Step.BOOK, "postBook", book.claim, offset, b"".join(bids))

        return relays + (self.batch.calls(book.bids, size, posting, start) or [posting(0, [])])

    def offers(self, offers: list[bytes]) -> list[Call]:
        posted = self.log.offers
        if self.log.offers_accepted:
            if posted != offers:
                raise RefusedError(f"Round {self._round} has accepted other offers.")
            return []
        continues = self.log.offer_count == len(offers) and offers[: len(posted)] == posted

        def posting(offset: int, chunk: Sequence[bytes]) -> Call:
            return self._call(Step.OFFERS, "postOffers", len(offers), offset, b"".join(chunk))

        start = len(posted) if continues else 0
        return self.batch.calls(offers, OFFERS_PER_CHUNK, posting, start) or [posting(0, [])]

    def commitments(self, kind: Kind, record_hashes: Sequence[Hash]) -> list[Call]:
        return [
            self._call(Step.COMMIT, "commit", list(Kind).index(kind), digest)
            for digest in self._uncommitted(kind, record_hashes)
        ]

    def meter_hashes(self, entries: Sequence[bytes]) -> list[Call]:
        posted = {packing.pack_meter_hash(*old) for old in self.log.meter_hashes}
        missing = [entry for entry in dict.fromkeys(entries) if entry not in posted]
        return self.batch.calls(
            missing,
            METER_HASHES_PER_CHUNK,
            lambda _, chunk: self._call(Step.METERS, "postMeterHashes", b"".join(chunk)),
        )

    def payment(self, outcome: Outcome, signatures: bytes) -> list[Call]:
        if self.log.outcome_hash == outcome.hash:
            return self.rest_of_payment()
        if self.log.outcome_hash:
            raise RefusedError(f"Round {self._round} was settled with another outcome.")
        chunks = outcome.chunks()
        hashes = (outcome.transcript, outcome.result_hash, outcome.statements_root)
        signed = (self._round, *map(from_hex, hashes), [keccak(chunk) for chunk in chunks])
        checked = len(self.log.checked_payments.get(outcome.hash, []))
        checks = [
            self._encoded(Step.PAY, "settle", signed, signatures, chunk)
            for chunk in chunks[checked:]
        ]
        return checks + self._applications(chunks[:-1])

    def rest_of_payment(self) -> list[Call]:
        return self._applications(self.log.payment_chunks[: self.log.unapplied_chunks])

    def voiding(self) -> list[Call]:
        return [] if self.log.state.phase is Phase.VOID else [self._call(Step.VOID, "voidRound")]

    @property
    def _most_bids(self) -> int:
        return BIDS_PER_CHUNK

    @property
    def _round(self) -> int:
        return self.log.state.round

    def _call(self, step: Step, function: str, *arguments: object) -> Call:
        return self._encoded(step, function, self._round, *arguments)

    def _encoded(self, step: Step, function: str, *arguments: object) -> Call:
        return Call(step, self.market, MARKET.encode(function, *arguments))

    def _direct(self, message: SignedBid | Cancellation) -> Call:
        if message.number:
            raise needs_contract_2("A second order")
        if isinstance(message, SignedBid):
            return self._call(Step.DIRECT, "sendBid", packing.pack_bid(message))
        signature = packing.exact(message.signature, 65, "the cancellation's signature")
        return self._call(Step.DIRECT, "sendCancellation", message.member, message.nonce, signature)

    def _uncommitted(self, kind: Kind, record_hashes: Sequence[Hash]) -> list[bytes]:
        digests = dict.fromkeys(packing.exact(h, 32, "the record's hash") for h in record_hashes)
        return [each for each in digests if (kind, to_hex(each)) not in self.log.commitments]

    def _applications(self, chunks: list[bytes]) -> list[Call]:
        return [self._call(Step.PAY, "applyPayments", chunk) for chunk in reversed(chunks)]

    def _relays(self, cancellations: Iterable[Cancellation]) -> list[Call]:
        """The contract must see a cancellation before it lets the book drop a direct bid."""
        newest = {c.order_id: c for c in sorted(cancellations, key=lambda each: each.nonce)}
        return [
            call
            for order, standing in self.log.direct.items()
            if isinstance(standing, SignedBid)
            and order in newest
            and newest[order].nonce > standing.nonce
            for call in self.direct(newest[order])
        ]

    def _draft_of(self, book: PackedBook) -> list[int]:
        """The sizes of the chunks that are posted, if they are this book's."""
        chunks = [event.fields for event in self.log.bid_chunks]
        return [chunk["count"] for chunk in chunks if chunk["claimHash"] == claim_hash(book.claim)]


def claim_hash(claim: Sequence[object]) -> bytes:
    """How the contract's events name a book's count, root, price and volume."""
    return keccak(eth_abi.abi.encode(["uint32", "bytes32", "int256", "int256"], claim))
