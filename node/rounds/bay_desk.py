"""Taking what a garage hands in: drivers' mandates, their stays, and the limits that were sent."""

from collections import Counter

from phaseledger.node.rounds.authority import signs_for
from phaseledger.node.rounds.inbox import MAX_CHANGES, METERS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import REFUSED, HeldMandate, bare, same_stay, sweep
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.entries import SetAside, Standing, clash
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.receipts import MandateReceipt
from phaseledger.settlement.rulebook2.statements import Spending
from phaseledger.settlement.rulebook2.stays import DAY_SECONDS, BayReading, Mandate
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

_NO_ROUND = 0  # Where the inbox keeps mandates, which outlast rounds.


class BayDesk:
    """The part of the intake for shared bays. Billing adds a stay's mandate and signs it."""

    def __init__(self, ledger: Ledger, state: NodeState, operator: Key) -> None:
        self._ledger, self._market, self._state = ledger, ledger.market, state
        self._operator = operator

    def accept_mandate(self, mandate: Mandate) -> MandateReceipt:
        market, member = self._market, mandate.member
        signers = (member, *self._ledger.delegates(None).get(member, ()))
        if mandate.signer(market.domain) not in signers:
            sentence = f"the signature is not that of {member} for this market."
            raise RejectedError(Reason.SIGNATURE, sentence)
        if member not in market.members():
            sentence = f"{member} is not a member. Ask the operator to enrol it."
            raise RejectedError(Reason.MEMBERSHIP, sentence)
        with self._state.transaction():
            held = held_mandates(self._state, member)
            if same := next((each for each in held if each.mandate.hash == mandate.hash), None):
                return same.receipt
            # No leap to the last nonce, or a stolen device key could leave its member none.
            due = held[-1].mandate.nonce + 1 if held else 0
            if not due <= mandate.nonce < due + MAX_CHANGES:
                why = "is used up" if mandate.nonce < due else "is too far ahead"
                sentence = f"the nonce {mandate.nonce} {why}. Sign with {due}."
                raise RejectedError(Reason.NONCE, sentence)
            since = market.chain.now() - DAY_SECONDS
            recent = sum(each.receipt.received_at > since for each in held)
            # A mandate that stands can always be revoked.
            if recent >= MAX_CHANGES and (mandate.cap_per_day or not held[-1].mandate.cap_per_day):
                raise RejectedError(Reason.LIMIT, f"{member} has sent {recent} mandates in a day.")
            receipt = MandateReceipt(
                market.round_count(), member, mandate.nonce, market.chain.now()
            )
            receipt = receipt.signed_by(self._operator, market.domain)
            kept = HeldMandate(mandate, receipt)
            self._state.receive(HeldMandate.KIND, _NO_ROUND, member, kept, mandate.nonce)
        return receipt

    def mandate(self, member: Address) -> Mandate | None:
        """The account's latest, which may have run out or have a cap of zero."""
        held = self._state.with_nonce(HeldMandate, HeldMandate.KIND, _NO_ROUND, member)
        return held.mandate if held else None

    def in_force(self, member: Address, moment: int) -> Mandate | None:
        """The latest, if it lets the account charge. A device key's ends when that is revoked."""
        market, mandate = self._market, self.mandate(member)
        if mandate is None or not (mandate.covers(moment) and mandate.cap_per_day):
            return None
        signer = mandate.signer(market.domain)
        return mandate if signs_for(market, member, signer, market.chain.now() + 1) else None

    def allowance(self, member: Address, moment: int) -> int:
        """What the mandate leaves of that day's cap, after the stays that were handed in."""
        ledger, day = self._ledger, moment // DAY_SECONDS
        if (mandate := self.in_force(member, moment)) is None:
            return 0
        sweep(ledger, self._state)
        newest, spent = self._market.round_count(), Counter[int]()
        if newest:
            spending = Spending.after(ledger.carry_before(newest + 1), ledger.terms(newest))
            spent[day] = spending.of(member, day)
        for round in ledger.rounds_within(day * DAY_SECONDS, (day + 1) * DAY_SECONDS):
            for stay in self._state.received(BayReading, BayReading.KIND, round, member):
                if isinstance(terms := ledger.terms(round), Terms2):
                    spent.update(stay.costs_by_day(terms, 0))
        return max(0, mandate.cap_per_day - spent[day])

    def accept_stay(self, stay: BayReading) -> None:
        """It replaces whatever the bay has for any of the same time, even if that was billed."""
        state, stay, round = self._state, bare(stay), stay.round
        rounds = self._ledger.rounds()
        if round not in rounds or 1 in (
            self._ledger.terms(n).rulebook for n in (round, rounds[-1])
        ):
            raise RejectedError(Reason.ROUND, f"round {round} does not bill stays.")
        past = PastRounds(self._ledger, self._market.round_count() + 1)
        judge = Judge(past.billing(self._market.chain.now()))
        fault = judge.round_fault(round) or next(iter(judge.figure_faults(stay)), None)
        with state.transaction():
            sweep(self._ledger, state)
            if fault is None:
                held = state.received(BayReading, BayReading.KIND, round)
                state.forget(record_hash(each) for each in held if clash(stay, each))
                state.receive(BayReading.KIND, round, stay.member, stay)
                return
            if fault.startswith("beyond the rating"):
                state.receive(
                    REFUSED, round, stay.member, SetAside(round, stay.member, stay.link, fault)
                )
        raise RejectedError(Reason.READING, f"{fault}.")

    def is_billed(self, stay: BayReading) -> bool:
        """Whether a round that billed this very part of the stay has been paid."""
        past = PastRounds(self._ledger, self._market.round_count() + 1)
        billed = Standing.after(past.batches(stay.round, stay.member)).readings
        return any(isinstance(each, BayReading) and same_stay(each, stay) for each in billed)

    def accept_limits(self, limits: SentLimits) -> None:
        """They replace the earlier ones, and are posted as they are, within the fuse or not."""
        state, round = self._state, limits.round
        if round not in self._ledger.running():
            raise RejectedError(Reason.ROUND, f"round {round} is not running.")
        if not (isinstance(terms := self._ledger.terms(round), Terms2) and terms.garage):
            raise RejectedError(Reason.ROUND, f"round {round} has no bays.")
        with state.transaction():
            if state.decision(round, METERS):
                raise RejectedError(Reason.DEADLINE, f"round {round} has been billed.")
            state.forget(map(record_hash, state.received(SentLimits, SentLimits.KIND, round)))
            state.receive(SentLimits.KIND, round, self._operator.address, limits)


def held_mandates(state: NodeState, member: Address) -> list[HeldMandate]:
    """In order of nonce, which is the order in which they came."""
    return state.received(HeldMandate, HeldMandate.KIND, _NO_ROUND, member)


def mandate_for(state: NodeState, stay: BayReading, judge: Judge) -> Mandate | None:
    """Of those that were not yet replaced when the stay's part began, the one that allows most."""
    held = held_mandates(state, stay.member)
    usable = [
        each.mandate
        for each, following in zip(held, [*held[1:], None], strict=False)
        if each.mandate.covers_part(stay)
        if following is None or stay.start <= following.receipt.received_at
        if judge.is_genuine(each.mandate, stay.round)
    ]
    return max(reversed(usable), key=lambda mandate: mandate.cap_per_day, default=None)
