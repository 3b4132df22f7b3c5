"""One round, replayed from its events."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from phaseledger.node.chain import packing
from phaseledger.node.chain.events import Event, expect
from phaseledger.node.chain.state import (
    PHASES,
    Commitment,
    Kind,
    MeterHash,
    Phase,
    RoundState,
    Step,
)
from phaseledger.settlement.attestation import Outcome, Payment
from phaseledger.settlement.hashing import keccak, to_hash, to_hex
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Address, Hash

_STEPS = {
    "RoundOpened": Step.OPEN,
    "BidsPosted": Step.BOOK,
    "OffersPosted": Step.OFFERS,
    "Committed": Step.COMMIT,
    "MeterHashesPosted": Step.METERS,
    "PaymentsChecked": Step.PAY,
    "PaymentsApplied": Step.PAY,
    # A settled round ends inside a payment's transaction, which has its step by then.
    "RoundEnded": Step.VOID,
}


@dataclass
class RoundLog:
    """One round's state after the events so far.

    ``bid_chunks`` and ``offers`` are those of the newest posting, accepted or not.

    The transcript is computed here and not read from the contract. If a provider hides an event, an
    auditor's signature is then worthless, instead of covering something unseen.
    """

    state: RoundState
    transcript: bytes
    direct: dict[str, SignedBid | Cancellation] = field(default_factory=dict)
    bid_chunks: list[Event] = field(default_factory=list)
    accepted_book: Event | None = None
    offers: list[bytes] = field(default_factory=list)
    offer_count: int = 0
    offers_accepted: bool = False
    # What is posted twice counts once, at its first place and time.
    commitments: dict[tuple[Kind, Hash], Commitment] = field(default_factory=dict)
    meter_hashes: dict[tuple[Address, Hash], MeterHash] = field(default_factory=dict)
    checked_payments: dict[Hash, list[bytes]] = field(default_factory=dict)
    fixed_outcome: Event | None = None
    unapplied_chunks: int = 0
    transactions: dict[tuple[Hash, int], Step] = field(default_factory=dict)

    @property
    def outcome_hash(self) -> Hash | None:
        return to_hash(self.fixed_outcome.fields["outcomeHash"]) if self.fixed_outcome else None

    @property
    def payment_chunks(self) -> list[bytes]:
        """Those of the final outcome."""
        return self.checked_payments.get(self.outcome_hash or Hash(""), [])

    def outcome(self) -> Outcome | None:
        if self.fixed_outcome is None:
            return None
        fields, paid = self.fixed_outcome.fields, b"".join(self.payment_chunks)
        return Outcome(
            self.state.round,
            to_hash(self.transcript),
            to_hash(fields["resultHash"]),
            to_hash(fields["statementsRoot"]),
            tuple(sorted(Payment(*payment) for payment in self.unpack_payments(paid))),
        )

    def unpack_bids(self, data: bytes) -> Iterator[SignedBid]:
        return packing.unpack_bids(self.state.round, data)

    def unpack_payments(self, data: bytes) -> Iterator[tuple[Address, int]]:
        return packing.unpack_payments(data)

    def apply(self, event: Event) -> None:
        if event.name in _STEPS:
            self.transactions.setdefault((event.transaction, event.block), _STEPS[event.name])
        self._apply_bidding(event)
        self._apply_delivery(event)

    def _apply_bidding(self, event: Event) -> None:
        fields, round = event.fields, self.state.round
        match event.name:
            case "BidSent":
                [bid] = self.unpack_bids(fields["bid"])
                self.direct[bid.order_id] = bid
            case "CancellationSent":
                named = round, fields["member"], fields["nonce"], fields.get("number", 0)
                sent = Cancellation(*named, signature=Signature(to_hex(fields["signature"])))
                self.direct[sent.order_id] = sent
                self.bid_chunks = []
            case "BidsPosted":
                posted = sum(chunk.fields["count"] for chunk in self.bid_chunks)
                expect(fields["offset"] in (0, posted), "a chunk of bids")
                self.bid_chunks = [*self.bid_chunks, event] if fields["offset"] else [event]
            case "BookAccepted":
                expect(bool(self.bid_chunks), "a chunk of bids")
                self.accepted_book = event
                self.state = replace(self.state, phase=Phase.CLEARED)
                result = fields["root"] + _word(fields["price"]) + _word(fields["volumeWh"])
                self._transcribe(b"book", keccak(result))
            case "OffersPosted":
                expect(fields["offset"] in (0, len(self.offers)), "a chunk of offers")
                self.offers[fields["offset"] :] = packing.split_offers(fields["offers"])
                self.offer_count = fields["count"]
            case "OffersAccepted":
                self.offers_accepted = True
                self._transcribe(b"offers", fields["hash"])

    def _apply_delivery(self, event: Event) -> None:
        fields = event.fields
        match event.name:
            case "Committed":
                record = fields["recordHash"]
                # Contract 2 takes any kind, and one that no rule reads means nothing.
                if kind := dict(enumerate(Kind)).get(fields["kind"]):
                    entry = Commitment(kind, to_hash(record), fields["time"], event.block)
                    self.commitments.setdefault((kind, entry.hash), entry)
                self._transcribe(b"commitment", keccak(_word(fields["kind"]) + record))
            case "MeterHashesPosted":
                for posted in packing.unpack_meter_hashes(fields["entries"]):
                    self.meter_hashes.setdefault(
                        posted, MeterHash(*posted, fields["time"], event.block)
                    )
                self._transcribe(b"meters", keccak(fields["entries"]))
            case "PaymentsChecked":
                chunks = self.checked_payments.setdefault(to_hash(fields["outcomeHash"]), [])
                expect(fields["index"] == len(chunks), "a chunk of payments")
                chunks.append(fields["payments"])
            case "OutcomeFixed":
                self.fixed_outcome = event
                self.state = replace(self.state, phase=Phase.PAYING)
            case "PaymentsApplied":
                self.unapplied_chunks = fields["index"]
            case "RoundEnded":
                phase = PHASES[fields["phase"]]
                self.state = replace(self.state, phase=phase, ended_block=event.block)

    def _transcribe(self, label: bytes, digest: bytes) -> None:
        self.transcript = keccak(self.transcript + label.ljust(32, b"\0") + digest)


def _word(value: int) -> bytes:
    return value.to_bytes(32, signed=True)
