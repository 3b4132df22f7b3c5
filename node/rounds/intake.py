"""The operator's door: what members and meters send is checked, stored, and only then answered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from typing import ClassVar

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.reading_faults import reading_faults
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.balancing.checks import enrolment_fault
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import balancing_round
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Acknowledgement, Receipt
from phaseledger.settlement.signing import Key, recover
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash, cost_of, scaled

MAX_OFFERS = 1000  # a member, a round
MAX_CHANGES = 1000  # to a member's bid, or to its enrolment, a round
MAX_READINGS = 8  # that differ, of one meter for one round

# The inbox's topics. Bids and cancellations share one, since they share their nonces.
BIDS, OFFERS, ENROLMENTS = "bids", "offers", "enrolments"
# Decisions after which the door is shut for a round.
GATE, METERS = "gate", "meters"

Sendable = SignedBid | Cancellation | SignedOffer
MeterRecord = Reading | OfferReading | ConverterReading


class Reason(StrEnum):
    ROUND = "round"
    SIGNATURE = "signature"
    MEMBERSHIP = "membership"
    DEADLINE = "deadline"
    DELIVERABILITY = "deliverability"
    DEPOSIT = "deposit"
    NONCE = "nonce"
    READING = "reading"
    LIMIT = "limit"


class RejectedError(RefusedError):
    """A message that the node does not take."""

    def __init__(self, reason: Reason, sentence: str) -> None:
        super().__init__(sentence)
        self.reason = reason


@dataclass(frozen=True)
class Enrolled:
    """An enrolment while it waits for the dispatch."""

    KIND: ClassVar[str] = "enrolment"

    enrolment: Enrolment


class _Sight:
    """The chain, read once for a whole group of messages."""

    def __init__(self, ledger: Ledger) -> None:
        market = ledger.market
        self.now, self.rounds, self.running = market.chain.now(), ledger.rounds(), ledger.running()
        self.state, self.members = cache(market.round), cache(market.members)
        self.direct_messages, self._terms = cache(market.direct_messages), cache(ledger.terms)

    def terms(self, round: int) -> Terms:
        if round not in self.rounds:
            raise RejectedError(Reason.ROUND, f"there is no round {round}.")
        return self._terms(round)

    def check_member(self, round: int, member: Address) -> None:
        if member not in self.members(round):
            raise RejectedError(
                Reason.MEMBERSHIP, f"{member} is not a member. Ask the operator to enrol it."
            )


class Intake:
    """Sending anything twice is harmless, and a message's receipt is the same each time.

    With ``arrived_in_time`` the operator vouches that it had the messages before the gate. They
    are then taken until the book is drawn.
    """

    def __init__(
        self, directory: MarketDirectory, operator: Key, *, arrived_in_time: bool = False
    ) -> None:
        self._market, self._state = directory.market, directory.state
        self._ledger = Ledger(directory.market, directory.records)
        self._operator, self._arrived_in_time = operator, arrived_in_time

    def accept(self, message: Sendable) -> Receipt:
        [answer] = self.accept_all([message])
        if isinstance(answer, RejectedError):
            raise answer
        return answer

    def accept_all(self, messages: Sequence[Sendable]) -> list[Receipt | RejectedError]:
        """Each message's receipt or rejection, for one write to disk."""
        answers: list[Receipt | RejectedError] = []
        sight = _Sight(self._ledger)
        with self._state.transaction():
            for message in messages:
                try:
                    answers.append(self._accept(message, sight))
                except RejectedError as rejection:
                    answers.append(rejection)
        return answers

    def accept_enrolment(self, enrolment: Enrolment) -> None:
        round, member, sight = enrolment.round, enrolment.member, _Sight(self._ledger)
        terms = self._authenticate(enrolment, enrolment.hash, sight)
        context = balancing_round(self._market.domain, terms, sight.members(round))
        if context is None:
            raise RejectedError(Reason.ROUND, f"round {round} has no converter balancing.")
        if fault := enrolment_fault(context, enrolment):
            raise RejectedError(Reason.MEMBERSHIP, f"the enrolment of {member} {fault}.")
        with self._state.transaction():
            last = self._state.with_nonce(Enrolled, ENROLMENTS, round, member)
            if last and last.enrolment.hash == enrolment.hash:
                return
            self._check_gate(terms, sight)
            if last:
                _check_nonce(enrolment.nonce, last.enrolment.nonce)
                self._check_count(ENROLMENTS, round, member)
            self._state.receive(ENROLMENTS, round, member, Enrolled(enrolment), enrolment.nonce)

    def accept_reading(self, reading: MeterRecord) -> None:
        """A meter's record. Energy registers that miss their round correct it in a later one."""
        round, member = reading.round, reading.member
        if round not in self._ledger.rounds():
            raise RejectedError(Reason.ROUND, f"there is no round {round}.")
        if faults := reading_faults(self._ledger, reading):
            raise RejectedError(Reason.READING, "; ".join(f.rstrip(".") for f in faults) + ".")
        with self._state.transaction():
            held = self._state.received(type(reading), reading.KIND, round, member)
            # Anyone can turn a signature into a second valid one, which is no further reading.
            if replace(reading, signature="0x") in (replace(r, signature="0x") for r in held):
                return
            if not isinstance(reading, Reading) and self._state.decision(round, METERS):
                raise RejectedError(Reason.DEADLINE, f"round {round} has been billed.")
            if len(held) >= (MAX_OFFERS if isinstance(reading, OfferReading) else MAX_READINGS):
                raise RejectedError(Reason.LIMIT, f"{member} has sent {len(held)} such readings.")
            self._state.receive(reading.KIND, round, member, reading)

    def standing(self, round: int, member: Address) -> SignedBid | Cancellation | None:
        """The member's last word in a round, whether sent here or straight to the contract."""
        return self._standing(round, member, _Sight(self._ledger))

    def last_receipt(self, round: int, member: Address) -> Receipt | None:
        return self._state.with_nonce(Receipt, BIDS, round, member)

    def backing(self, member: Address) -> int:
        """The most that the member's bids in the running rounds can cost."""
        return self._backing(member, _Sight(self._ledger))

    def check_bid(self, round: int, bid: Bid) -> None:
        """Refuse, before it is signed, a bid that would be rejected for what it says."""
        sight = _Sight(self._ledger)
        terms = sight.terms(round)
        sight.check_member(round, bid.id)
        self._check_bid(bid, terms, sight)

    def _accept(self, message: Sendable, sight: _Sight) -> Receipt:
        round, member, message_hash = message.round, message.member, message.hash
        terms = self._authenticate(message, message_hash, sight)
        topic, nonce = (
            (OFFERS, message.number) if isinstance(message, SignedOffer) else (BIDS, message.nonce)
        )
        same = self._state.with_nonce(Receipt, topic, round, member, nonce)
        if same and same.acknowledgement.message_hash == message_hash:
            return same
        self._check_gate(terms, sight)
        if isinstance(message, SignedOffer):
            _check_offer(message, terms, taken=same is not None)
        elif last := self._standing(round, member, sight):
            _check_nonce(nonce, last.nonce)
            # A bid that stands can always be cancelled.
            if isinstance(message, SignedBid) or isinstance(last, Cancellation):
                self._check_count(BIDS, round, member)
        if isinstance(message, SignedBid):
            self._check_bid(message.bid, terms, sight)
        receipt = self._receipt(message, Acknowledgement(round, message_hash, sight.now))
        self._state.receive(topic, round, member, receipt, nonce)
        return receipt

    def _receipt(self, message: Sendable, acknowledgement: Acknowledgement) -> Receipt:
        return Receipt(
            acknowledgement.signed_by(self._operator, self._market.domain),
            bid=message if isinstance(message, SignedBid) else None,
            cancellation=message if isinstance(message, Cancellation) else None,
            offer=message if isinstance(message, SignedOffer) else None,
        )

    def _authenticate(self, message: Sendable | Enrolment, hash: Hash, sight: _Sight) -> Terms:
        """It comes first, so that no answer tells a stranger anything about a member."""
        terms = sight.terms(message.round)
        if recover(self._market.domain.digest(hash), message.signature) != message.member:
            raise RejectedError(
                Reason.SIGNATURE, f"the signature is not that of {message.member} for this market."
            )
        sight.check_member(message.round, message.member)
        return terms

    def _standing(
        self, round: int, member: Address, sight: _Sight
    ) -> SignedBid | Cancellation | None:
        receipt = self.last_receipt(round, member)
        sent = (receipt.bid or receipt.cancellation) if receipt else None
        return last_word(sight.direct_messages(round).get(member), sent)

    def _backing(self, member: Address, sight: _Sight, but: int | None = None) -> int:
        words = (self._standing(round, member, sight) for round in sight.running if round != but)
        return sum(backing(w.bid, self._market.decimals) for w in words if isinstance(w, SignedBid))

    def _check_gate(self, terms: Terms, sight: _Sight) -> None:
        # Called inside a transaction, so no receipt is given for a book that was already drawn.
        if (
            (not self._arrived_in_time and sight.now >= terms.gate_closes_at)
            or sight.state(terms.round).phase is not Phase.OPEN
            or self._state.decision(terms.round, GATE)
        ):
            raise RejectedError(Reason.DEADLINE, f"the gate of round {terms.round} has closed.")

    def _check_count(self, topic: str, round: int, member: Address) -> None:
        if (count := self._state.count(topic, round, member)) >= MAX_CHANGES:
            raise RejectedError(Reason.LIMIT, f"{member} has sent {count} of these in this round.")

    def _check_bid(self, bid: Bid, terms: Terms, sight: _Sight) -> None:
        try:
            check_deliverable(bid, terms.site.slots)
        except InputError as error:
            raise RejectedError(Reason.DELIVERABILITY, f"{error.problem}. {error.mend}") from None
        decimals = terms.token_decimals
        needed, held = backing(bid, decimals), self._backing(bid.id, sight, but=terms.round)
        free = max(0, self._market.account(bid.id).chargeable_by(terms.round) - held)
        if needed > free:
            raise RejectedError(
                Reason.DEPOSIT,
                f"the bid can cost {scaled(needed, decimals):f}, and {scaled(free, decimals):f} of "
                "the deposit is free to back it. Deposit more, or bid for less.",
            )


def last_word(
    direct: SignedBid | Cancellation | None, sent: SignedBid | Cancellation | None
) -> SignedBid | Cancellation | None:
    """The higher nonce stands, and of equal ones that which went straight to the contract."""
    return sent if direct is None or (sent and sent.nonce > direct.nonce) else direct


def backing(bid: Bid, token_decimals: int) -> int:
    """The most that a bid's own trades can cost. A seller pays only at a negative price."""
    prices = (bid.price_micro, bid.fallback_price_micro or 0)
    return cost_of(bid.energy_wh, max(0, *(bid.side.sign * p for p in prices)), token_decimals)


def _check_nonce(nonce: int, last: int) -> None:
    if nonce <= last:
        raise RejectedError(Reason.NONCE, f"the nonce {nonce} is used up. Sign with {last + 1}.")


def _check_offer(offer: SignedOffer, terms: Terms, taken: bool) -> None:
    if terms.flexibility is None:
        raise RejectedError(Reason.ROUND, f"round {terms.round} has no flexibility market.")
    if not terms.flexibility.admits(offer.member, offer.offer.bus):
        raise RejectedError(
            Reason.MEMBERSHIP,
            f"the terms of round {terms.round} do not register {offer.member} as an aggregator at "
            f"bus {offer.offer.bus!r}. Ask the operator to register it for later rounds.",
        )
    if taken:
        raise RejectedError(Reason.NONCE, f"another offer has the number {offer.number}.")
    if offer.number > MAX_OFFERS:
        raise RejectedError(Reason.LIMIT, f"offers are numbered up to {MAX_OFFERS}.")
