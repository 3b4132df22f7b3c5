"""Taking meters' readings under rulebook 2, and the operator's word that one is wrong."""

from phaseledger.node.rounds.inbox import MAX_READINGS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import FLAGGED, REFUSED, ruling_step, sweep, unbilled_rounds
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.entries import AnyReading, SetAside, Standing
from phaseledger.settlement.rulebook2.receipts import ReadingReceipt
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

MAX_REASON = 500
_IMPOSSIBLE = ("beyond the rating", "out of range", "running backwards", "contradiction")


class MeterDesk:
    """The part of the intake that answers a reading with a receipt, or with the reason why not."""

    def __init__(self, ledger: Ledger, state: NodeState, operator: Key) -> None:
        self._ledger, self._market, self._state = ledger, ledger.market, state
        self._operator = operator

    def bills(self, round: int) -> bool:
        """Whether a reading for this round will be billed under rulebook 2."""
        ledger = self._ledger
        others = () if ledger.terms(round).rulebook > 1 else ledger.running()
        return all(ledger.terms(number).rulebook > 1 for number in (ledger.rounds()[-1], *others))

    def accept(self, reading: Reading) -> ReadingReceipt:
        """An impossible reading is refused, and the next bill says so."""
        state, round, member, link = self._state, reading.round, reading.member, reading.link
        with state.transaction():
            sweep(self._ledger, state)
            receipts = state.received(ReadingReceipt, ReadingReceipt.KIND, round, member)
            same = next((each for each in receipts if each.reading == link), None)
            if same and not self._ruling(reading):
                return same
            due, faults = self._judged(reading)
            if not faults:
                return self._take(reading, due, len(receipts))
            sentence = "; ".join(fault.rstrip(".") for fault in faults)
            # Each note costs the operator gas, so a member gets only a few into one bill.
            noted = sum(state.count(REFUSED, n, member) for n in state.rounds_with(REFUSED))
            if faults[0].startswith(_IMPOSSIBLE) and noted < MAX_READINGS:
                state.receive(REFUSED, round, member, SetAside(round, member, link, sentence))
        raise RejectedError(Reason.READING, f"{sentence}.")

    def set_aside(self, round: int, member: Address, reason: str) -> list[AnyReading]:
        """Rule that the member's meter read this round wrongly, and return the readings concerned.

        Those not yet billed never are. One that was billed stands until its meter signs another.
        """
        ledger, state = self._ledger, self._state
        check_reason(reason)
        if ledger.terms(round).rulebook == 1:
            raise RefusedError(f"round {round} follows rulebook 1, which sets nothing aside.")
        with state.transaction():
            sweep(ledger, state)
            past = PastRounds(ledger, ledger.market.round_count() + 1)
            billed = Standing.after(past.batches(round, member)).readings
            held = state.received(Reading, Reading.KIND, round, member)
            # Of several that wait, the first would be billed, and a later one is its correction.
            first = {each.meter: each for each in reversed(held) if not self._ruling(each)}
            first |= {each.meter: each for each in billed if isinstance(each, Reading)}
            if not first:
                raise RefusedError(f"{member} has no reading for round {round}.")
            for reading in first.values():
                if not self._ruling(reading):
                    note = SetAside(round, member, reading.link, f"the operator says: {reason}")
                    state.receive(FLAGGED, round, member, note)
                    state.revise(round, ruling_step(reading.link), reason)
        return list(first.values())

    def reinstate(self, round: int, member: Address) -> int:
        """Take back the rulings on a member's round, and say how many there were."""
        state, past = self._state, PastRounds(self._ledger, self._market.round_count() + 1)
        with state.transaction():
            notes = state.received(SetAside, FLAGGED, round, member)
            posted = [e for batch in past.batches(round, member) for e in batch]
            steps = {ruling_step(n.reading) for n in (*notes, *posted) if isinstance(n, SetAside)}
            ruled = [step for step in steps if state.decision(round, step)]
            state.forget(map(record_hash, notes))
            for step in ruled:
                state.revise(round, step, "")
        return len(ruled)

    def _ruling(self, reading: Reading) -> str | None:
        return self._state.decision(reading.round, ruling_step(reading.link))

    def _judged(self, reading: Reading) -> tuple[int, list[str]]:
        """The round that will bill the reading, or why none will.

        A key that was accepted, or a rating that was raised, counts from the rounds opened since.
        """
        ledger, market, state = self._ledger, self._market, self._state
        newest, now = market.round_count(), market.chain.now()
        flagged = [
            n.reading for n in state.received(SetAside, FLAGGED, reading.round, reading.member)
        ]
        for due in (*unbilled_rounds(ledger, state, reading.round), newest + 1):
            past = PastRounds(ledger, due)
            billing = past.billing(now)
            judge = Judge(billing, flagged)
            if not (faults := judge.faults(reading)):
                reason = self._ruling(reading)
                return due, [f"set aside: the operator says: {reason}"] if reason else []
            if faults[0].startswith("already billed"):
                if any(each.link == reading.link for each in judge.billed(reading)):
                    return 0, []
                return due, [
                    f"{faults[0]}. The operator can set that one aside, for a newly signed one"
                ]
        return due, faults

    def _take(self, reading: Reading, due: int, held: int) -> ReadingReceipt:
        """With no ``due`` round it has been billed, and sending it again changes nothing."""
        state, round, member = self._state, reading.round, reading.member
        promised = due or self._ledger.last_paid(self._market.round_count() + 1) or round
        receipt = ReadingReceipt(promised, member, round, reading.link)
        receipt = receipt.signed_by(self._operator, self._market.domain)
        if not due:
            return receipt
        if held >= MAX_READINGS * (1 + len(getattr(self._ledger.terms(round), "added_meters", ()))):
            raise RejectedError(Reason.LIMIT, f"{member} has sent {held} such readings.")
        notes = state.received(SetAside, REFUSED, round, member)
        state.forget(record_hash(note) for note in notes if note.reading == reading.link)
        state.receive(Reading.KIND, round, member, reading)
        state.receive(ReadingReceipt.KIND, round, member, receipt)
        return receipt


def check_reason(reason: str) -> None:
    if not (reason.strip() and reason.isprintable() and len(reason) <= MAX_REASON):
        raise InputError("the reason will not do", f"Give one line of up to {MAX_REASON} letters.")
