"""Readings that make themselves: from the journal's stays and limits into the rounds."""

import json
import logging
import secrets
from collections.abc import Sequence

from phaseledger.node.daemons.garage.parts import EXPORT, IMPORT, slot_energies, total_at
from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.rounds.bay_desk import BayDesk
from phaseledger.node.rounds.chargers import signed_stay, stay_fault
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.garage import Journal, Part, PartState, StayRow, Total
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.rulebook2.garage import BaseLoad, Bay, LimitChange, SentLimits
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import Address, Hash, kilo
from phaseledger.settlement.versions import decode_record

_log = logging.getLogger(__name__)


class Readings:
    """Each stay is cut at the rounds' ends. A part is cut once, and the next goes on from it.

    Nothing is estimated: what a charger reports late is billed late, at its own hours' prices.
    """

    def __init__(self, journal: Journal, roster: Roster, ledger: Ledger, desk: BayDesk) -> None:
        self._journal, self._roster, self._ledger, self._desk = journal, roster, ledger, desk
        self._with_limits: set[int] = set()
        self._running: list[int] | None = None

    def cut(self, now: int) -> None:
        for stay in self._journal.pending_stays():
            while self._cut_next(stay, now):
                pass

    def hand_in(self) -> None:
        for part in self._journal.open_parts():
            if part.state is PartState.MADE:
                try:
                    self._desk.accept_stay(decode_record(BayReading, part.body))
                except RejectedError as error:
                    _log.warning("A reading of stay %d is set aside: %s", part.stay, error)
                    self._journal.refuse_part(part, f"A reading is set aside: {error}")
                else:
                    self._journal.mark_part(part, PartState.HANDED_IN)

    def note_payments(self) -> None:
        if (running := self._ledger.running()) == self._running:
            return
        for part in self._journal.open_parts():
            may_be = part.state is PartState.HANDED_IN and part.round not in running
            if may_be and self._desk.is_billed(decode_record(BayReading, part.body)):
                self._journal.mark_part(part, PartState.PAID)
        self._running = running

    def hand_in_limits(self, now: int) -> None:
        """Those of each round that is over, for the audit to hold against the fuse."""
        running = self._ledger.running()
        self._with_limits &= set(running)
        for round in running:
            terms = self._ledger.terms(round)
            if round in self._with_limits or now < terms.site.slots.end:
                continue
            if isinstance(terms, Terms2) and terms.garage and not terms.simulated:
                try:
                    self._desk.accept_limits(self._limits_of(terms))
                except RejectedError as error:
                    if error.reason is not Reason.DEADLINE:  # They went in before a restart.
                        raise
            self._with_limits.add(round)

    def _limits_of(self, terms: Terms2) -> SentLimits:
        assert terms.garage is not None
        slots, changes = terms.site.slots, []
        bases: dict[int, tuple[int, int, int]] = {}
        for time, bay, limit_a, *base_ma in self._journal.limits(slots.start, slots.end):
            if bay in terms.garage.by_id and (limit_a or time >= slots.start):
                changes.append(LimitChange(time, bay, limit_a))
                if base_ma[0] is not None:
                    known = [each or 0 for each in base_ma]
                    a, b, c = map(min, zip(known, bases.get(time, known), strict=True))
                    bases[time] = a, b, c
        base_load = tuple(BaseLoad(time, current_ma) for time, current_ma in bases.items())
        return SentLimits(terms.round, tuple(changes), base_load, _salt())

    def _cut_next(self, stay: StayRow, now: int) -> bool:
        """Whether a part was cut, after which another may be due."""
        journal, parts = self._journal, self._journal.parts(stay.id)
        start = parts[-1].end if parts else stay.arrival
        before = sum(part.import_wh for part in parts), sum(part.export_wh for part in parts)
        left_wh = stay.import_mwh // 1000 - before[0], stay.export_mwh // 1000 - before[1]
        # A last part without energy may still have to carry the charger's signature.
        has_more = any(left_wh) or (parts and stay.stopped and start < (stay.departure or 0))
        if stay.departure is not None and (stay.verified or not has_more):
            return self._close(stay)
        if stay.driver is None or stay.bay is None:
            return stay.departure is not None and self._close(stay, "No known tag began it.")
        if (round := self._ledger.round_at(start)) is None:
            return self._skip_to_first_round(stay, start, before)
        if now < (slots := self._ledger.market.round(round).slots).end:
            return False
        terms, member = (
            self._ledger.terms(round),
            stay.account or self._roster.account_of(stay.driver),
        )
        totals = journal.totals(stay.id, start)
        if not (isinstance(terms, Terms2) and terms.garage and stay.bay in terms.garage.by_id):
            return self._leave_out(
                stay, totals, (start, slots.end), before, f"Round {round} has no such bay."
            )
        if member is None or (span := self._span(stay, totals, start, terms, now)) is None:
            return False
        if span[0] >= span[1]:
            return self._close(
                stay, f"{kilo(left_wh[0])} kWh came too late to be billed." if any(left_wh) else ""
            )
        return self._cut(stay, member, terms, totals, span, parts)

    def _span(
        self, stay: StayRow, totals: Sequence[Total], start: int, terms: Terms2, now: int
    ) -> tuple[int, int] | None:
        """The time that the next part covers, or None while more may yet be reported of it."""
        round_end, known_until = terms.site.slots.end, totals[-1][0]
        start = max(start, min(self._journal.read_until(stay), round_end - 1))
        if stay.stopped:
            known_until = max(start + 1, stay.departure or 0)
        elif known_until <= round_end:
            # What a silent charger has told so far goes in while it can still be local energy.
            is_time = now >= (round_end + terms.readings_due_at) // 2 or stay.departure is not None
            has_more = stay.import_mwh // 1000 + stay.export_mwh // 1000 > sum(
                part.import_wh + part.export_wh for part in self._journal.parts(stay.id)
            )
            if not (is_time and has_more):
                return None if stay.departure is None else (start, start)
            known_until = max(known_until, start + 1)
        return start, min(round_end, known_until, self._journal.next_arrival(stay) or round_end)

    def _cut(
        self,
        stay: StayRow,
        member: Address,
        terms: Terms2,
        totals: Sequence[Total],
        span: tuple[int, int],
        parts: Sequence[Part],
    ) -> bool:
        assert terms.garage is not None
        bay, slots = terms.garage.by_id[stay.bay or ""], terms.site.slots
        before_wh = [sum(part.import_wh for part in parts), sum(part.export_wh for part in parts)]
        until_wh = [total_at(totals, way, span[1]) for way in (IMPORT, EXPORT)]
        values: tuple[str, ...] = ()
        leaves_at = min(stay.departure or 0, self._journal.next_arrival(stay) or 2**62)
        is_last = bool(stay.stopped) and span[1] >= leaves_at
        if is_last:
            until_wh = [stay.import_mwh // 1000, stay.export_mwh // 1000]
            values = _signed_values(
                stay, bay, (parts[0].start if parts else span[0], span[1]), before_wh, until_wh
            )
        most_wh = terms.garage.most_wh(bay, slots.seconds)
        drawn, given = (
            slot_energies(totals, way, slots, span, before_wh[n], until_wh[n], most_wh[n])
            for n, way in enumerate((IMPORT, EXPORT))
        )
        reading = BayReading(
            terms.round, member, bay.id, str(stay.id), *span, drawn, given,
            signed_values=values, salt=_salt(),
        )  # fmt: skip
        prices = terms.posted_micro[Side.BUY]
        cost_micro = sum(wh * price for wh, price in zip(drawn, prices, strict=True)) // 1000
        part = Part(
            stay.id,
            terms.round,
            *span,
            sum(drawn),
            sum(given),
            cost_micro,
            body=encode_record(reading),
        )
        if is_last and (lost_wh := until_wh[0] - before_wh[0] - part.import_wh) > 0:
            stay.note = f"{kilo(lost_wh)} kWh are beyond the bay's rating, and are not billed."
        with self._journal.transaction(durable=True):
            self._journal.add_part(part)
            self._journal.mark_stay(stay, pending=not is_last)
        return not is_last

    def _skip_to_first_round(self, stay: StayRow, start: int, before: tuple[int, int]) -> bool:
        """Other hours without a round get one. Those before the first never do."""
        if self._ledger.rounds_within(0, start + 1) or not self._ledger.rounds():
            return False
        first = min(self._ledger.market.round(n).slots.start for n in self._ledger.rounds())
        totals = self._journal.totals(stay.id, start)
        return self._leave_out(
            stay, totals, (start, first), before, "It began before the first round."
        )

    def _leave_out(
        self,
        stay: StayRow,
        totals: Sequence[Total],
        span: tuple[int, int],
        before: tuple[int, int],
        why: str,
    ) -> bool:
        if stay.departure is None and totals[-1][0] < span[1]:
            return False
        drawn_wh, given_wh = (
            total_at(totals, way, span[1]) - before[way - 1] for way in (IMPORT, EXPORT)
        )
        stay.note = f"{why} Some of its energy is not billed."
        with self._journal.transaction():
            self._journal.add_part(
                Part(stay.id, 0, *span, drawn_wh, given_wh, 0, PartState.REFUSED)
            )
            self._journal.mark_stay(stay, pending=True)
        return True

    def _close(self, stay: StayRow, note: str = "") -> bool:
        stay.note = stay.note or note
        self._journal.mark_stay(stay, pending=False)
        return False


def _signed_values(
    stay: StayRow, bay: Bay, span: tuple[int, int], before_wh: list[int], until_wh: list[int]
) -> tuple[str, ...]:
    """The charger's records if they bear the stay out. No more than they give is then billed."""
    if not (values := tuple(json.loads(stay.signed))) or bay.signing_key is None:
        return ()
    try:
        signed = signed_stay(values, bay.signing_key)
        held_wh = [
            max(before, min(until, most))
            for before, until, most in zip(before_wh, until_wh, signed[2:], strict=True)
        ]
        if fault := stay_fault(signed, *span, *held_wh):
            raise RefusedError(fault)
    except RefusedError as error:
        stay.note = f"The charger's signed values do not hold: {str(error).rstrip('.')}."
        _log.warning(
            "Stay %d in %s is billed on the operator's word. %s", stay.id, bay.id, stay.note
        )
        return ()
    stay.verified, until_wh[:] = True, held_wh
    return values


def _salt() -> Hash:
    return Hash(to_hex(secrets.token_bytes(32)))
