"""Standing orders: taking them, and what they bid in a round."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from phaseledger.node.chain import Market
from phaseledger.node.rounds.authority import is_members_word, signs_for
from phaseledger.node.rounds.inbox import GATE, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.bids import Bid, backing
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.orders import (
    StandingBid,
    StandingCancellation,
    StandingOrder,
    StandingReceipt,
    StandingWord,
)
from phaseledger.settlement.receipts import Acknowledgement
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address, scaled

MAX_CHANGES_A_DAY = 100
_DAY_SECONDS = 86_400
# A round ends within 33 days of opening, and with it all need of an order that has run out.
_KEPT_SECONDS = 40 * _DAY_SECONDS
_TOPIC, _NO_ROUND = StandingReceipt.KIND, 0


class StandingDesk:
    """The part of the intake for standing orders. Sending one twice is harmless."""

    def __init__(self, ledger: Ledger, state: NodeState, operator: Key) -> None:
        self._ledger, self._market, self._state = ledger, ledger.market, state
        self._operator = operator

    def accept(self, word: StandingWord) -> StandingReceipt:
        market, state, member = self._market, self._state, word.member
        if market.version == 1:
            raise RejectedError(Reason.CONTRACT, "standing orders need a market on contract 2.")
        if not signs_for(market, member, word.signer(market.domain), market.chain.now() + 1):
            sentence = f"the signature is not that of {member} for this market."
            raise RejectedError(Reason.SIGNATURE, sentence)
        if member not in market.members():
            sentence = f"{member} is not a member. Ask the operator to enrol it."
            raise RejectedError(Reason.MEMBERSHIP, sentence)
        with state.transaction():
            held, now = self._receipts(member), self._now()
            same = (r for r in held if r.subject.hash == word.hash and self._holds(r.subject))
            if receipt := next(same, None):
                return receipt
            self._check(word, held, now)
            taken = Acknowledgement(market.round_count(), word.hash, now)
            receipt = StandingReceipt(
                taken.signed_by(self._operator, market.domain),
                order=word if isinstance(word, StandingOrder) else None,
                cancellation=word if isinstance(word, StandingCancellation) else None,
            )
            state.forget(record_hash(r) for r in held if _is_spent(r, word, now))
            state.receive(_TOPIC, _NO_ROUND, member, receipt, word.nonce)
        return receipt

    def orders(self, member: Address) -> dict[int, StandingReceipt]:
        """Those that bid in rounds to come, by number."""
        now, membership = self._market.chain.now(), self._market.membership(member)
        last = {receipt.subject.number: receipt for receipt in self._receipts(member)}
        return {
            number: receipt
            for number, receipt in sorted(last.items())
            if (order := receipt.order) and now < order.valid_until
            if order.nonce >= membership.ended_below(number) and self._holds(order)
        }

    def next_nonces(self, member: Address) -> dict[int, int]:
        """For each number that has been used. Any other starts at 0."""
        used = [(r.subject.number, r.subject.nonce) for r in self._receipts(member)]
        used += [ending[:2] for ending in self._market.membership(member).endings]
        return {number: nonce + 1 for number, nonce in sorted(used)}

    def check_order(self, order: StandingOrder) -> None:
        """Refuse, also before it is signed, one that would be rejected for what it says."""
        market, ledger, member = self._market, self._ledger, order.member
        if market.membership(member).suspended:
            raise RejectedError(Reason.MEMBERSHIP, f"{member} is suspended, and cannot bid.")
        if order.valid_until <= market.chain.now():
            raise RejectedError(Reason.DEADLINE, "the order's range is over.")
        try:
            order.check_deliverable()
            if ledger.rounds() and isinstance(terms := ledger.terms(ledger.rounds()[-1]), Terms2):
                order.check_deliverable(terms.rated(order.whole_stay, member).max_power_w)
        except InputError as error:
            raise RejectedError(Reason.DELIVERABILITY, f"{error.problem}. {error.mend}") from None
        needed, free = _backing(order.whole_stay, market.decimals), market.account(member).free
        if needed > free:
            needs, has = (scaled(amount, market.decimals) for amount in (needed, free))
            raise RejectedError(
                Reason.DEPOSIT,
                f"a stay can cost {needs:f}, and {has:f} of the deposit is free to back it. "
                "Deposit more, or bid for less.",
            )

    def _check(self, word: StandingWord, held: list[StandingReceipt], now: int) -> None:
        if word.nonce < (least := self.next_nonces(word.member).get(word.number, 0)):
            sentence = f"the nonce {word.nonce} is used up. Sign with {least}."
            raise RejectedError(Reason.NONCE, sentence)
        if word.nonce >= now:  # Or it could never be cancelled on chain.
            sentence = f"a standing order's nonce must be below the time, {now}. Sign with {least}."
            raise RejectedError(Reason.NONCE, sentence)
        recent = sum(r.acknowledgement.received_at > now - _DAY_SECONDS for r in held)
        # An order that stands can always be cancelled.
        ends = isinstance(word, StandingCancellation) and word.number in self.orders(word.member)
        if recent >= MAX_CHANGES_A_DAY and not ends:
            raise RejectedError(Reason.LIMIT, f"{word.member} has sent {recent} of these in a day.")
        if isinstance(word, StandingOrder):
            self.check_order(word)

    def _now(self) -> int:
        """Never before a gate whose book has been drawn, however stale the chain's clock is."""
        drawn = (n for n in self._ledger.running() if self._state.decision(n, GATE))
        gates = (self._market.round(number).gate_closes_at for number in drawn)
        return max([self._market.chain.now(), *gates])

    def _holds(self, word: StandingWord) -> bool:
        market = self._market
        return signs_for(market, word.member, word.signer(market.domain), market.chain.now() + 1)

    def _receipts(self, member: Address) -> list[StandingReceipt]:
        return self._state.received(StandingReceipt, _TOPIC, _NO_ROUND, member)


def standing_bids(
    ledger: Ledger, state: NodeState, round: int, set_aside: Collection[str]
) -> tuple[list[StandingBid], list[StandingWord]]:
    """What the standing orders bid, but for the ids ``set_aside``, and what excuses the others."""
    market, gate = ledger.market, ledger.market.round(round).gate_closes_at
    by_order: defaultdict[str, list[StandingWord]] = defaultdict(list)
    for receipt in state.received(StandingReceipt, _TOPIC, _NO_ROUND):
        if receipt.acknowledgement.received_at < gate and receipt.subject.order_id not in set_aside:
            by_order[receipt.subject.order_id].append(receipt.subject)
    bids, later = [], []
    for *earlier, last in by_order.values():
        bid = bid_of(ledger, last, round) if isinstance(last, StandingOrder) else None
        if bid and (is_owed(market, bid) or _is_welcome(market, bid)):
            bids.append(bid)
        elif any(isinstance(old, StandingOrder) and bid_of(ledger, old, round) for old in earlier):
            later.append(last)
    return bids, later


def bid_of(ledger: Ledger, order: StandingOrder, round: int) -> StandingBid | None:
    """What the order bids in a round, if the contract and the rules let it stand there."""
    market, terms, member = ledger.market, ledger.terms(round), order.member
    if not isinstance(terms, Terms2) or terms.opens_late or member not in market.members(round):
        return None
    if order.nonce < market.membership(member).ended_below(order.number, terms.gate_closes_at):
        return None
    bid = order.in_round(round, terms.site.slots, terms.timezone)
    return bid if bid and is_members_word(market, order, round) else None


def is_owed(market: Market, bid: StandingBid) -> bool:
    """Whether the book must have it. That goes by the round's opening, which all see alike."""
    opened = market.account(bid.member, market.round(bid.round).opened_block)
    backed = opened.chargeable_by(bid.round) >= _backing(bid.bid, market.decimals)
    return backed and not market.membership(bid.member).was_suspended(bid.round)


def _is_welcome(market: Market, bid: StandingBid) -> bool:
    """As after a deposit since the round opened."""
    funds = market.account(bid.member).chargeable_by(bid.round)
    return (
        funds >= _backing(bid.bid, market.decimals) and not market.membership(bid.member).suspended
    )


def _backing(bid: Bid, token_decimals: int) -> int:
    """At its limit price, since the posted ones are not known when it is signed."""
    return backing(replace(bid, fallback_price_micro=None), token_decimals)


def _is_spent(receipt: StandingReceipt, later: StandingWord, now: int) -> bool:
    until = receipt.order.valid_until if receipt.order else receipt.acknowledgement.received_at
    return receipt.subject.number == later.number and until + _KEPT_SECONDS < now
