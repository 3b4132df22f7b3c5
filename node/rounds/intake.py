"""The operator's writer: what members and meters send is checked, stored, and then answered."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from phaseledger.node.chain import Phase
from phaseledger.node.rounds import books
from phaseledger.node.rounds.authority import signs_for
from phaseledger.node.rounds.bay_desk import BayDesk
from phaseledger.node.rounds.committer import Committer
from phaseledger.node.rounds.holdings import Holdings, operators_holdings
from phaseledger.node.rounds.inbox import (
    BIDS,
    ENROLMENTS,
    GATE,
    MAX_CHANGES,
    MAX_READINGS,
    METERS,
    OFFERS,
    ORDERS,
    MeterRecord,
    Reason,
    RejectedError,
    Sendable,
)
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.meter_desk import MeterDesk
from phaseledger.node.rounds.relayer import Relayer
from phaseledger.node.rounds.services import balancing, flexibility, service_of
from phaseledger.node.rounds.services.balancing import Enrolled
from phaseledger.node.rounds.standing import StandingDesk
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.bids import Bid, backing, check_deliverable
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
        self.membership = cache(market.membership)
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
        self.standing_orders = StandingDesk(self._ledger, self._state, operator)
        self.relayer = Relayer(self._market, self._state, operator)
        self._salt = Committer(directory, operator, False, lambda job: job()).salt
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

    def standing(
        self, round: int, member: Address, number: int = 0
    ) -> SignedBid | Cancellation | None:
        """An order's last word in a round, whether sent here or straight to the contract."""
        return self.orders(round, member).get(number)

    def orders(self, round: int, member: Address) -> dict[int, SignedBid | Cancellation]:
        """The last word of each of the member's orders, by number."""
        return self._orders(round, member, ChainSnapshot(self._ledger))

    def last_receipt(self, round: int, member: Address, number: int = 0) -> Receipt | None:
        receipts = books.last_receipts(self._market, self._state, round, member)
        return next((r for r in receipts if r.subject and r.subject.number == number), None)

    def holdings(self, round: int) -> Holdings:
        """What auditors keep, in case they have to settle the round themselves."""
        salt_of = partial(self._salt, round)
        return operators_holdings(self._ledger, self._state, round, self._operator, salt_of)

    def backing(self, member: Address) -> int:
        """The most that the member's bids in the running rounds can cost."""
        return self._backing(member, ChainSnapshot(self._ledger))

    def check_bid(self, round: int, bid: Bid) -> None:
        """Refuse, before it is signed, a bid that would be rejected for what it says."""
        snapshot = ChainSnapshot(self._ledger)
        terms = snapshot.terms(round)
        unsigned = SignedBid(round, bid, 0)
        snapshot.check_member(round, unsigned.member)
        self._check_order(unsigned, snapshot)
        self._check_bid(unsigned, terms, snapshot)

    def _accept(self, message: Sendable, snapshot: ChainSnapshot) -> Receipt:
        round, member, message_hash = message.round, message.member, message.hash
        terms = self._authenticate(message, message_hash, snapshot)
        if isinstance(message, SignedOffer):
            topic, nonce = OFFERS, message.number
        else:
            topic, nonce = ORDERS if message.number else BIDS, message.nonce
        same = self._with_nonce(topic, message, nonce, snapshot)
        if same and same.acknowledgement.message_hash == message_hash:
            return same
        self._check_gate(terms, snapshot)
        self._check_order(message, snapshot)
        if isinstance(message, SignedOffer):
            flexibility.check_offer(message, terms, number_taken=same is not None)
        else:
            if last := self._orders(round, member, snapshot).get(message.number):
                _check_nonce(nonce, last.nonce)
            # A bid that stands can always be cancelled.
            if (last or message.number) and not (
                isinstance(message, Cancellation) and isinstance(last, SignedBid)
            ):
                self._check_count(topic, round, member)
        if isinstance(message, SignedBid):
            self._check_bid(message, terms, snapshot)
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
        key = recover(self._market.domain.digest(hash), message.signature)
        gate = min(terms.gate_closes_at, snapshot.now + 1)
        by_device = not isinstance(message, Enrolment) and key != message.member
        if not (
            signs_for(self._market, message.member, key, gate)
            if by_device
            else key == message.member
        ):
            raise RejectedError(
                Reason.SIGNATURE, f"the signature is not that of {message.member} for this market."
            )
        snapshot.check_member(message.round, message.member)
        return terms

    def _with_nonce(
        self, topic: str, message: Sendable, nonce: int, snapshot: ChainSnapshot
    ) -> Receipt | None:
        """The receipt for a message of the same order and nonce, if that still counts."""
        round, member = message.round, message.member
        if topic != ORDERS and not snapshot.membership(member).devices:
            return self._state.with_nonce(Receipt, topic, round, member, nonce)
        named = (message.number, nonce)
        alike = [
            receipt
            for receipt in self._state.received(Receipt, topic, round, member)
            if (word := receipt.subject) and (word.number, getattr(word, "nonce", nonce)) == named
        ]
        return next(iter(books.held(self._market, round, alike)), None)

    def _orders(
        self, round: int, member: Address, snapshot: ChainSnapshot
    ) -> dict[int, SignedBid | Cancellation]:
        receipts = books.last_receipts(self._market, self._state, round, member)
        words = {word.number: word for r in receipts if (word := r.bid or r.cancellation)}
        for direct in snapshot.direct_messages(round).values():
            if direct.member == member:
                words[direct.number] = (
                    books.latest_message(direct, words.get(direct.number)) or direct
                )
        return words

    def _bids(self, member: Address, snapshot: ChainSnapshot) -> list[SignedBid]:
        """In all running rounds."""
        words = (w for n in snapshot.running for w in self._orders(n, member, snapshot).values())
        return [word for word in words if isinstance(word, SignedBid)]

    def _backing(self, member: Address, snapshot: ChainSnapshot) -> int:
        bids = self._bids(member, snapshot)
        return sum(_backing_of(each.bid, snapshot.terms(each.round)) for each in bids)

    def _check_order(self, message: Sendable, snapshot: ChainSnapshot) -> None:
        if message.number and not isinstance(message, SignedOffer) and self._market.version == 1:
            raise RejectedError(Reason.CONTRACT, "a second order needs a market on contract 2.")
        if snapshot.membership(message.member).suspended and not isinstance(message, Cancellation):
            sentence = f"{message.member} is suspended. It can withdraw, and cannot bid."
            raise RejectedError(Reason.MEMBERSHIP, sentence)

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

    def _check_bid(self, signed: SignedBid, terms: Terms, snapshot: ChainSnapshot) -> None:
        bid, member = signed.bid, signed.member
        try:
            check_deliverable(bid, terms.site.slots)
            if isinstance(terms, Terms2):
                check_rated(terms, bid, member)
        except InputError as error:
            raise RejectedError(Reason.DELIVERABILITY, f"{error.problem}. {error.mend}") from None
        decimals = terms.token_decimals
        replaced = (terms.round, bid.id)
        others = [w for w in self._bids(member, snapshot) if (w.round, w.order_id) != replaced]
        needed = _backing_of(bid, terms)
        held = sum(_backing_of(word.bid, snapshot.terms(word.round)) for word in others)
        # A round may take free money first, so an earlier one can use up what backs a later one.
        last = max([terms.round, *(word.round for word in others)])
        free = max(0, self._market.account(member).chargeable_by(last) - held)
        if needed > free:
            raise RejectedError(
                Reason.DEPOSIT,
                f"the bid can cost {scaled(needed, decimals):f}, and {scaled(free, decimals):f} of "
                "the deposit is free to back it. Deposit more, or bid for less.",
            )


def _backing_of(bid: Bid, terms: Terms) -> int:
    most = backing(bid, terms.token_decimals)
    if not isinstance(terms, Terms2):
        return most
    worst_micro = max(0, *(bid.side.sign * price for price in terms.posted_micro[bid.side]))
    return min(most, cost_of(bid.energy_wh, worst_micro, terms.token_decimals))


def _check_nonce(nonce: int, last: int) -> None:
    if nonce <= last:
        raise RejectedError(Reason.NONCE, f"the nonce {nonce} is used up. Sign with {last + 1}.")
