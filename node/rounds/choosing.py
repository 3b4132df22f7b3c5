"""What a round posts under rulebook 2: each reading that waits is billed or set aside."""

from collections.abc import Callable
from dataclasses import replace

from phaseledger.node.rounds.bay_desk import mandate_for
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import FLAGGED, REFUSED, same_stay, sweep, waiting
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.admission import Judge, in_order
from phaseledger.settlement.rulebook2.entries import AnyReading, Entry, SetAside
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.receipts import ReadingReceipt
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.signing import UNSIGNED, Key
from phaseledger.settlement.units import Hash, kilo

_REPLACED = "a later reading of the bay replaces it"


class Chooser:
    """Goes once through the inbox for one round."""

    def __init__(
        self,
        ledger: Ledger,
        state: NodeState,
        round: int,
        key: Key,
        salt_of: Callable[[str], Hash],
        warn: Callable[[str], None],
    ) -> None:
        sweep(ledger, state)
        self._ledger, self._state, self._round = ledger, state, round
        self._key, self._salt_of, self._warn = key, salt_of, warn
        sent = state.received(SentLimits, SentLimits.KIND, round)
        self.limits = replace(sent[0], salt=salt_of(SentLimits.KIND)) if sent else None
        self._flagged = {note.reading: note for note in waiting(state, SetAside, FLAGGED, round)}
        self._notes = {note.reading: note for note in waiting(state, SetAside, REFUSED, round)}
        billing = PastRounds(ledger, round).billing(ledger.market.chain.now(), self.limits)
        self._judge, self._members = Judge(billing, self._flagged), billing.public.members
        receipts = waiting(state, ReadingReceipt, ReadingReceipt.KIND, round)
        self._not_yet = {receipt.reading for receipt in receipts if receipt.round > round}

    def entries(self) -> list[Entry]:
        state, round, judge = self._state, self._round, self._judge
        held: list[Entry] = [*waiting(state, Reading, Reading.KIND, round)]
        held += waiting(state, BayReading, BayReading.KIND, round)
        taken = [chosen for reading in in_order(held) if (chosen := self._choose(reading))]
        for old in judge.replaced:
            note = self._flagged.get(old.link) or SetAside(
                old.round, old.member, old.link, _REPLACED
            )
            self._notes[old.link] = note
        notes = [note for note in self._notes.values() if not judge.set_aside_fault(note)]
        return [*taken, *(replace(note, salt=self._salt_of(note.reading)) for note in notes)]

    def _choose(self, reading: AnyReading) -> AnyReading | None:
        if reading.member not in self._members:
            return None  # It joined after this round's gate, so a later round bills it.
        judge, link = self._judge, reading.link
        subject = f"The reading of {reading.member} for round {reading.round}"
        billable = judge.round_fault(reading.round) is None
        billed = judge.billed(reading) if billable else []
        if any(_same(reading, each) for each in billed):
            self._state.forget([record_hash(reading)])
            return None
        if link in self._flagged:
            if link not in self._not_yet:
                self._notes[link] = self._flagged[link]
            return None
        if billable and isinstance(reading, BayReading) and not judge.bay_faults(reading):
            judge.allow_replacing(each.link for each in billed)
            # An auditor who settles the round holds stays that the operator has signed.
            reading = self._signed(reading) if reading.signature == UNSIGNED else reading
        if faults := judge.take(reading):
            if link not in self._not_yet and not faults[0].startswith("from the future"):
                self._notes[link] = SetAside(reading.round, reading.member, link, "; ".join(faults))
                self._warn(f"{subject} is set aside: {'; '.join(faults)}.")
            return None
        if isinstance(reading, BayReading) and reading.waived_wh:
            waived = kilo(sum(reading.waived_wh))
            self._warn(f"{subject} has {waived} kWh that no mandate covers. The CSO bears it.")
        return reading

    def _signed(self, stay: BayReading) -> BayReading:
        """Signed values that do not hold are dropped, which leaves the operator's word."""
        judge, domain = self._judge, self._ledger.market.domain
        mandate = mandate_for(self._state, stay, judge)
        stay = judge.within_cap(replace(stay, mandate=mandate, salt=self._salt_of(stay.link)))
        if faults := judge.charger_faults(stay):
            self._warn(f"Stay {stay.stay!r} is billed on the operator's word: {faults[0]}.")
            stay = replace(stay, signed_values=())
        return stay.signed_by(self._key, domain)


def _same(held: AnyReading, billed: AnyReading) -> bool:
    if isinstance(held, BayReading) and isinstance(billed, BayReading):
        return same_stay(held, billed)
    return held.link == billed.link
