"""The operator's writer: what members and meters send is checked, stored, and then answered."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.bay_desk import BayDesk
from phaseledger.node.rounds.inbox import (
    BIDS,
    ENROLMENTS,
    GATE,
    MAX_CHANGES,
    MAX_READINGS,
    METERS,
    OFFERS,
    MeterRecord,
    Reason,
    RejectedError,
    Sendable,
)
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.meter_desk import MeterDesk
from phaseledger.node.rounds.services import balancing, flexibility, service_of
from phaseledger.node.rounds.services.balancing import Enrolled
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import CORRECTION_ROUNDS
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Acknowledgement, Receipt
from phaseledger.settlement.rulebook2.receipts import ReadingReceipt
from phaseledger.settlement.rulebook2.terms import Terms2, check_rated, opens_late
from phaseledger.settlement.signing import Key, recover
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash, cost_of, scaled


class ChainSnapshot:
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
    """Takes members' messages and meters' readings into the inbox.

    Sending anything twice is harmless, and a message's receipt is the same each time.

    With ``arrived_in_time`` the operator vouches that it had the messages before the gate. They
    are then taken until the book is drawn.
    """

    def __init__(
        self, directory: MarketDirectory, operator: Key, *, arrived_in_time: bool = False
    ) -> None:
        self._market, self._state = directory.market, directory.state
        self._ledger = Ledger(directory.market, directory.records)
        self._operator, self._arrived_in_time = operator, arrived_in_time
        self.meters = MeterDesk(self._ledger, self._state, operator)
        self.bays = BayDesk(self._ledger, self._state, operator)

    def accept(self, message: Sendable) -> Receipt:
        [answer] = self.accept_all([message])
        if isinstance(answer, RejectedError):
            raise answer
        return answer

    def accept_all(self, messages: Sequence[Sendable]) -> list[Receipt | RejectedError]:
        """Each message's receipt or rejection, for one write to disk."""
        answers: list[Receipt | RejectedError] = []
        snapshot = ChainSnapshot(self._ledger)
        with self._state.transaction():
            for message in messages:
                try:
                    answers.append(self._accept(message, snapshot))
                except RejectedError as rejection:
                    answers.append(rejection)
        return answers

    def accept_any(
        self, messages: Sequence[Sendable | Enrolment]
    ) -> list[Receipt | RejectedError | None]:
        """As ``accept_all``, with enrolments too. One that is taken gets no receipt."""
        answers = iter(self.accept_all([m for m in messages if not isinstance(m, Enrolment)]))
        return [self._try(m) if isinstance(m, Enrolment) else next(answers) for m in messages]

    def accept_enrolment(self, enrolment: Enrolment) -> None:
        round, member, snapshot = enrolment.round, enrolment.member, ChainSnapshot(self._ledger)
        terms = self._authenticate(enrolment, enrolment.hash, snapshot)
        balancing.check_enrolment(self._ledger, enrolment)
        with self._state.transaction():
            last = self._state.with_nonce(Enrolled, ENROLMENTS, round, member)
            if last and last.enrolment.hash == enrolment.hash:
                return
            self._check_gate(terms, snapshot)
            if last:
                _check_nonce(enrolment.nonce, last.enrolment.nonce)
                self._check_count(ENROLMENTS, round, member)
            self._state.receive(ENROLMENTS, round, member, Enrolled(enrolment), enrolment.nonce)

    def accept_reading(self, reading: MeterRecord) -> ReadingReceipt | None:
        """A meter's record. Energy registers that miss their round are billed in a later one.

        Under rulebook 2 they get a receipt.
        """
        round, member, service = reading.round, reading.member, service_of(reading)
        if round not in self._ledger.rounds():
            raise RejectedError(Reason.ROUND, f"there is no round {round}.")
        if isinstance(reading, Reading) and self.meters.bills(round):
            return self.meters.accept(reading)
        if faults := self._reading_faults(reading):
            raise RejectedError(Reason.READING, "; ".join(f.rstrip(".") for f in faults) + ".")
        with self._state.transaction():
            held = self._state.received(type(reading), reading.KIND, round, member)
            # Anyone can turn a signature into a second valid one, which is no further reading.
            if replace(reading, signature="0x") in (replace(r, signature="0x") for r in held):
                return None
            if service and self._state.decision(round, METERS):
                raise RejectedError(Reason.DEADLINE, f"round {round} has been billed.")
            if len(held) >= (service.most_measurements if service else MAX_READINGS):
                raise RejectedError(Reason.LIMIT, f"{member} has sent {len(held)} such readings.")
            self._state.receive(reading.KIND, round, member, reading)
        return None

    def standing(self, round: int, member: Address) -> SignedBid | Cancellation | None:
        """The member's last word in a round, whether sent here or straight to the contract."""
        return self._standing(round, member, ChainSnapshot(self._ledger))

    def last_receipt(self, round: int, member: Address) -> Receipt | None:
        return self._state.with_nonce(Receipt, BIDS, round, member)

    def backing(self, member: Address) -> int:
        """The most that the member's bids in the running rounds can cost."""
        return self._backing(member, ChainSnapshot(self._ledger))

    def check_bid(self, round: int, bid: Bid) -> None:
        """Refuse, before it is signed, a bid that would be rejected for what it says."""
        snapshot = ChainSnapshot(self._ledger)
        terms = snapshot.terms(round)
        snapshot.check_member(round, Address(bid.id))
        self._check_bid(bid, terms, snapshot)

    def _accept(self, message: Sendable, snapshot: ChainSnapshot) -> Receipt:
        round, member, message_hash = message.round, message.member, message.hash
        terms = self._authenticate(message, message_hash, snapshot)
        topic, nonce = (
            (OFFERS, message.number) if isinstance(message, SignedOffer) else (BIDS, message.nonce)
        )
        same = self._state.with_nonce(Receipt, topic, round, member, nonce)
        if same and same.acknowledgement.message_hash == message_hash:
            return same
        self._check_gate(terms, snapshot)
        if isinstance(message, SignedOffer):
            flexibility.check_offer(message, terms, number_taken=same is not None)
        elif last := self._standing(round, member, snapshot):
            _check_nonce(nonce, last.nonce)
            # A bid that stands can always be cancelled.
            if isinstance(message, SignedBid) or isinstance(last, Cancellation):
                self._check_count(BIDS, round, member)
        if isinstance(message, SignedBid):
            self._check_bid(message.bid, terms, snapshot)
        receipt = self._receipt(message, Acknowledgement(round, message_hash, snapshot.now))
        self._state.receive(topic, round, member, receipt, nonce)
        return receipt

    def _try(self, enrolment: Enrolment) -> RejectedError | None:
        try:
            self.accept_enrolment(enrolment)
        except RejectedError as rejection:
            return rejection
        return None

    def _reading_faults(self, reading: MeterRecord) -> Sequence[str]:
        ledger, market, round = self._ledger, self._market, reading.round
        if market.round(round).phase is Phase.VOID:
            return [f"round {round} is void"]
        if service := service_of(reading):
            return service.measurement_faults(ledger, reading)
        assert isinstance(reading, Reading)
        later = ledger.rounds()[round:]
        if sum(market.round(n).phase is Phase.SETTLED for n in later) >= CORRECTION_ROUNDS:
            return [f"round {round} is too old to be corrected"]
        key = market.members(round).get(reading.member)
        return check_reading(reading, market.domain, ledger.terms(round), key).faults

    def _receipt(self, message: Sendable, acknowledgement: Acknowledgement) -> Receipt:
        return Receipt(
            acknowledgement.signed_by(self._operator, self._market.domain),
            bid=message if isinstance(message, SignedBid) else None,
            cancellation=message if isinstance(message, Cancellation) else None,
            offer=message if isinstance(message, SignedOffer) else None,
        )

    def _authenticate(
        self, message: Sendable | Enrolment, hash: Hash, snapshot: ChainSnapshot
    ) -> Terms:
        """It comes first, so that no answer tells a stranger anything about a member."""
        terms = snapshot.terms(message.round)
        if recover(self._market.domain.digest(hash), message.signature) != message.member:
            raise RejectedError(
                Reason.SIGNATURE, f"the signature is not that of {message.member} for this market."
            )
        snapshot.check_member(message.round, message.member)
        return terms

    def _standing(
        self, round: int, member: Address, snapshot: ChainSnapshot
    ) -> SignedBid | Cancellation | None:
        receipt = self.last_receipt(round, member)
        sent = (receipt.bid or receipt.cancellation) if receipt else None
        return latest_message(snapshot.direct_messages(round).get(member), sent)

    def _backing(self, member: Address, snapshot: ChainSnapshot, but: int | None = None) -> int:
        words = (
            self._standing(round, member, snapshot) for round in snapshot.running if round != but
        )
        bids = (word for word in words if isinstance(word, SignedBid))
        return sum(_backing_of(each.bid, snapshot.terms(each.round)) for each in bids)

    def _check_gate(self, terms: Terms, snapshot: ChainSnapshot) -> None:
        if opens_late(terms):
            raise RejectedError(Reason.DEADLINE, f"round {terms.round} has no auction.")
        # Called inside a transaction, so no receipt is given for a book that was already drawn.
        if (
            (not self._arrived_in_time and snapshot.now >= terms.gate_closes_at)
            or snapshot.state(terms.round).phase is not Phase.OPEN
            or self._state.decision(terms.round, GATE)
        ):
            raise RejectedError(Reason.DEADLINE, f"the gate of round {terms.round} has closed.")

    def _check_count(self, topic: str, round: int, member: Address) -> None:
        if (count := self._state.count(topic, round, member)) >= MAX_CHANGES:
            raise RejectedError(Reason.LIMIT, f"{member} has sent {count} of these in this round.")

    def _check_bid(self, bid: Bid, terms: Terms, snapshot: ChainSnapshot) -> None:
        try:
            check_deliverable(bid, terms.site.slots)
            if isinstance(terms, Terms2):
                check_rated(terms, bid, Address(bid.id))
        except InputError as error:
            raise RejectedError(Reason.DELIVERABILITY, f"{error.problem}. {error.mend}") from None
        decimals = terms.token_decimals
        needed = _backing_of(bid, terms)
        held = self._backing(Address(bid.id), snapshot, but=terms.round)
        # A round takes free money first, so an earlier one can use up what backs a later one.
        words = ((n, self._standing(n, Address(bid.id), snapshot)) for n in snapshot.running)
        last = max([terms.round, *(n for n, word in words if isinstance(word, SignedBid))])
        free = max(0, self._market.account(Address(bid.id)).chargeable_by(last) - held)
        if needed > free:
            raise RejectedError(
                Reason.DEPOSIT,
                f"the bid can cost {scaled(needed, decimals):f}, and {scaled(free, decimals):f} of "
                "the deposit is free to back it. Deposit more, or bid for less.",
            )


def latest_message(
    direct: SignedBid | Cancellation | None, sent: SignedBid | Cancellation | None
) -> SignedBid | Cancellation | None:
    """The higher nonce stands, and of equal ones that which went straight to the contract."""
    return sent if direct is None or (sent and sent.nonce > direct.nonce) else direct


def backing(bid: Bid, token_decimals: int) -> int:
    """The most that a bid's own trades can cost. A seller pays only at a negative price."""
    prices = (bid.price_micro, bid.fallback_price_micro or 0)
    return cost_of(bid.energy_wh, max(0, *(bid.side.sign * p for p in prices)), token_decimals)


def _backing_of(bid: Bid, terms: Terms) -> int:
    most = backing(bid, terms.token_decimals)
    if not isinstance(terms, Terms2):
        return most
    worst_micro = max(0, *(bid.side.sign * price for price in terms.posted_micro[bid.side]))
    return min(most, cost_of(bid.energy_wh, worst_micro, terms.token_decimals))


def _check_nonce(nonce: int, last: int) -> None:
    if nonce <= last:
        raise RejectedError(Reason.NONCE, f"the nonce {nonce} is used up. Sign with {last + 1}.")
