"""The operator's door: what members and meters send is checked, stored, and only then answered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.balancing.checks import enrolment_fault, reading_fault
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import CORRECTION_ROUNDS, balancing_round
from phaseledger.settlement.flexibility import OfferReading
from phaseledger.settlement.flexibility_rules import check_offer_readings
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Acknowledgement, Receipt
from phaseledger.settlement.signing import Key
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash, cost_of, scaled

MAX_OFFERS = 1000  # a member, a round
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


class Intake:
    """Sending anything twice is harmless, and a message's receipt is the same each time.

    With ``arrived_in_time`` the operator vouches that it had the messages before the gate. They
    are then taken until the book is drawn.
    """

    def __init__(
        self, directory: MarketDirectory, operator: Key, *, arrived_in_time: bool = False
    ) -> None:
        self._arrived_in_time = arrived_in_time
        self._market, self._state = directory.market, directory.state
        self._ledger = Ledger(directory.market, directory.records)
        self._operator = operator

    def accept(self, message: Sendable) -> Receipt:
        [answer] = self.accept_all([message])
        if isinstance(answer, RejectedError):
            raise answer
        return answer

    def accept_all(self, messages: Sequence[Sendable]) -> list[Receipt | RejectedError]:
        """Each message's receipt or rejection, for one write to disk."""
        answers: list[Receipt | RejectedError] = []
        running = self._ledger.running()
        with self._state.transaction():
            for message in messages:
                try:
                    answers.append(self._accept(message, running))
                except RejectedError as rejection:
                    answers.append(rejection)
        return answers

    def accept_enrolment(self, enrolment: Enrolment) -> None:
        round, member = enrolment.round, enrolment.member
        terms = self._authenticate(enrolment)
        context = balancing_round(self._market.domain, terms, self._market.members(round))
        if context is None:
            raise RejectedError(Reason.ROUND, f"round {round} has no converter balancing.")
        if fault := enrolment_fault(context, enrolment):
            raise RejectedError(Reason.MEMBERSHIP, f"the enrolment of {member} {fault}.")
        with self._state.transaction():
            last = self._state.with_nonce(Enrolled, ENROLMENTS, round, member)
            if last and last.enrolment.hash == enrolment.hash:
                return
            self._check_gate(terms)
            if last:
                _check_nonce(enrolment.nonce, last.enrolment.nonce)
            self._state.receive(ENROLMENTS, round, member, Enrolled(enrolment), enrolment.nonce)

    def accept_reading(self, reading: MeterRecord) -> None:
        """A meter's record. Energy registers that miss their round correct it in a later one."""
        round, member = reading.round, reading.member
        if faults := self._reading_faults(reading):
            raise RejectedError(Reason.READING, "; ".join(f.rstrip(".") for f in faults) + ".")
        with self._state.transaction():
            held = self._state.received(type(reading), reading.KIND, round, member)
            if reading in held:
                return
            if not isinstance(reading, Reading) and self._state.decision(round, METERS):
                raise RejectedError(Reason.DEADLINE, f"round {round} has been billed.")
            if len(held) >= (MAX_OFFERS if isinstance(reading, OfferReading) else MAX_READINGS):
                raise RejectedError(Reason.LIMIT, f"{member} has sent {len(held)} such readings.")
            self._state.receive(reading.KIND, round, member, reading)

    def standing(self, round: int, member: Address) -> SignedBid | Cancellation | None:
        """The member's last word in a round, whether sent here or straight to the contract."""
        receipt = self.last_receipt(round, member)
        sent = (receipt.bid or receipt.cancellation) if receipt else None
        return last_word(self._market.direct_messages(round).get(member), sent)

    def last_receipt(self, round: int, member: Address) -> Receipt | None:
        return self._state.with_nonce(Receipt, BIDS, round, member)

    def backing(self, member: Address, rounds: Iterable[int]) -> int:
        """The most that the member's bids in these rounds can cost."""
        words = (self.standing(round, member) for round in rounds)
        return sum(backing(w.bid, self._market.decimals) for w in words if isinstance(w, SignedBid))

    def check_bid(self, round: int, bid: Bid) -> None:
        """Refuse, before it is signed, a bid that would be rejected for what it says."""
        self._check_member(round, bid.id)
        self._check_bid(bid, self._terms(round), self._ledger.running())

    def _accept(self, message: Sendable, running: Sequence[int]) -> Receipt:
        round, member = message.round, message.member
        terms = self._authenticate(message)
        topic, nonce = (
            (OFFERS, message.number) if isinstance(message, SignedOffer) else (BIDS, message.nonce)
        )
        same = self._state.with_nonce(Receipt, topic, round, member, nonce)
        if same and same.acknowledgement.message_hash == message.hash:
            return same
        self._check_gate(terms)
        if isinstance(message, SignedOffer):
            _check_offer(message, terms, taken=same is not None)
        elif last := self.standing(round, member):
            _check_nonce(nonce, last.nonce)
        if isinstance(message, SignedBid):
            self._check_bid(message.bid, terms, running)
        receipt = self._receipt(message, message.hash)
        self._state.receive(topic, round, member, receipt, nonce)
        return receipt

    def _receipt(self, message: Sendable, message_hash: Hash) -> Receipt:
        acknowledgement = Acknowledgement(message.round, message_hash, self._market.chain.now())
        return Receipt(
            acknowledgement.signed_by(self._operator, self._market.domain),
            bid=message if isinstance(message, SignedBid) else None,
            cancellation=message if isinstance(message, Cancellation) else None,
            offer=message if isinstance(message, SignedOffer) else None,
        )

    def _terms(self, round: int) -> Terms:
        if round not in self._ledger.rounds():
            raise RejectedError(Reason.ROUND, f"there is no round {round}.")
        return self._ledger.terms(round)

    def _authenticate(self, message: Sendable | Enrolment) -> Terms:
        terms = self._terms(message.round)
        if message.signer(self._market.domain) != message.member:
            raise RejectedError(
                Reason.SIGNATURE, f"the signature is not that of {message.member} for this market."
            )
        self._check_member(message.round, message.member)
        return terms

    def _check_member(self, round: int, member: Address) -> None:
        if member not in self._market.members(round):
            raise RejectedError(
                Reason.MEMBERSHIP, f"{member} is not a member. Ask the operator to enrol it."
            )

    def _check_gate(self, terms: Terms) -> None:
        # Called inside a transaction, so no receipt is given for a book that was already drawn.
        if (
            (not self._arrived_in_time and self._market.chain.now() >= terms.gate_closes_at)
            or self._market.round(terms.round).phase is not Phase.OPEN
            or self._state.decision(terms.round, GATE)
        ):
            raise RejectedError(Reason.DEADLINE, f"the gate of round {terms.round} has closed.")

    def _check_bid(self, bid: Bid, terms: Terms, running: Sequence[int]) -> None:
        try:
            check_deliverable(bid, terms.site.slots)
        except InputError as error:
            raise RejectedError(Reason.DELIVERABILITY, f"{error.problem}. {error.mend}") from None
        decimals = terms.token_decimals
        needed = backing(bid, decimals)
        held = self.backing(bid.id, (round for round in running if round != terms.round))
        free = max(0, self._market.account(bid.id).chargeable_by(terms.round) - held)
        if needed > free:
            raise RejectedError(
                Reason.DEPOSIT,
                f"the bid can cost {scaled(needed, decimals):f}, and {scaled(free, decimals):f} of "
                "the deposit is free to back it. Deposit more, or bid for less.",
            )

    def _reading_faults(self, reading: MeterRecord) -> Sequence[str]:
        terms, domain = self._terms(reading.round), self._market.domain
        members = self._market.members(reading.round)
        if self._market.round(reading.round).phase is Phase.VOID:
            return [f"round {reading.round} is void"]
        if isinstance(reading, Reading):
            paid_since = self._ledger.rounds()[reading.round :]
            if (
                sum(self._market.round(n).phase is Phase.SETTLED for n in paid_since)
                >= CORRECTION_ROUNDS
            ):
                return [f"round {reading.round} is too old to be corrected"]
            return check_reading(reading, domain, terms, members.get(reading.member)).faults
        if isinstance(reading, OfferReading):
            keys = {member: key for member, key in members.items() if key}
            slots = terms.site.slots
            return check_offer_readings(
                [reading], terms.round, slots, terms.simulated, keys, domain
            )
        context = balancing_round(domain, terms, members)
        dispatch = self._ledger.dispatch(self._market.history(terms.round))
        if context is None or dispatch is None:
            return [f"no converters were dispatched in round {terms.round}"]
        fault = reading_fault(context, dispatch, reading)
        return [f"the converter reading {fault}"] if fault else []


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
    if taken:
        raise RejectedError(Reason.NONCE, f"another offer has the number {offer.number}.")
    if offer.number > MAX_OFFERS:
        raise RejectedError(Reason.LIMIT, f"offers are numbered up to {MAX_OFFERS}.")
