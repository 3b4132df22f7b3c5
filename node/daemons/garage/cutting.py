"""Cutting stays at the rounds' ends. A part is cut once, and the next goes on from it.

Nothing is estimated: what a charger reports late is billed late, at its own hours' prices.
"""

import json
import logging
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from phaseledger.node.daemons.garage.parts import EXPORT, IMPORT, slot_energies, total_at
from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.rounds.chargers import signed_stay, stay_fault
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.garage import Journal, Part, PartState, Progress, StayRow, Total
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.rulebook2.garage import Bay
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import Address, Hash, kilo

_NEVER = 2**62

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Rest:
    """A stay, what of it is in parts already, and its totals from there on."""

    stay: StayRow
    done: Progress
    totals: Sequence[Total]

    @property
    def has_energy(self) -> bool:
        return self.whole_wh != self.done[2:]

    @property
    def whole_wh(self) -> tuple[int, int]:
        return self.stay.import_mwh // 1000, self.stay.export_mwh // 1000

    def wh_at(self, moment: int) -> tuple[int, int]:
        return total_at(self.totals, IMPORT, moment), total_at(self.totals, EXPORT, moment)


class Cutter:
    """Writes each part that is due into the journal."""

    def __init__(self, journal: Journal, roster: Roster, ledger: Ledger) -> None:
        self._journal, self._roster, self._ledger = journal, roster, ledger

    def cut(self, now: int) -> None:
        over: dict[int | None, bool] = {None: True}
        for stay in self._journal.pending_stays():
            while True:
                done = self._journal.progress(stay.id) or Progress(stay.arrival, stay.arrival, 0, 0)
                if (round := self._ledger.round_at(done.end)) not in over:
                    over[round] = now >= self._ledger.market.round(round or 0).slots.end
                if not over[round]:
                    break
                rest = _Rest(stay, done, self._journal.totals(stay.id, done.end))
                if not self._cut_next(rest, round, now):
                    break

    def _cut_next(self, rest: _Rest, round: int | None, now: int) -> bool:
        """Whether a part was cut, after which another may be due."""
        stay, done = rest.stay, rest.done
        # A last part without energy may still have to carry the charger's signature.
        awaits_last = stay.stopped and done.start < done.end < (stay.departure or 0)
        if stay.departure is not None and (stay.verified or not (rest.has_energy or awaits_last)):
            return self._close(stay)
        if stay.driver is None or stay.bay is None:
            return stay.departure is not None and self._close(stay, "No known tag began it.")
        if round is None:
            return self._skip_to_first_round(rest)
        terms = self._ledger.terms(round)
        if not (isinstance(terms, Terms2) and terms.garage and stay.bay in terms.garage.by_id):
            return self._leave_out(rest, terms.site.slots.end, f"Round {round} has no such bay.")
        member = stay.account or self._roster.account_of(stay.driver)
        if member is None or (span := self._span(rest, terms, now)) is None:
            return False
        if span[0] >= terms.site.slots.end:  # The stay before has taken the round's last second.
            self._keep(stay, Part(stay.id, 0, done.end, span[0], 0, 0, 0, PartState.REFUSED))
            return True
        if span[0] >= span[1]:
            return self._close(stay, "Some of its energy came too late." if rest.has_energy else "")
        return self._cut(rest, member, terms, span)

    def _span(self, rest: _Rest, terms: Terms2, now: int) -> tuple[int, int] | None:
        """The time that the next part covers, or None while more may yet be reported of it.

        It keeps clear of the bay's other stays, since a reading replaces any that it overlaps.
        """
        stay, round_end, known_until = rest.stay, terms.site.slots.end, rest.totals[-1][0]
        start = max(rest.done.end, self._journal.read_until(stay))
        if stay.stopped:
            known_until = stay.departure or 0
        elif known_until <= round_end:
            # What a silent charger has told so far goes in while it can still be local energy.
            is_time = stay.departure is not None or now >= (round_end + terms.readings_due_at) // 2
            if not (is_time and rest.has_energy):
                return None
        end = min(max(known_until, start + 1), self._journal.next_arrival(stay) or _NEVER)
        return start, min(end, round_end)

    def _cut(self, rest: _Rest, member: Address, terms: Terms2, span: tuple[int, int]) -> bool:
        stay, done, slots, garage = rest.stay, rest.done, terms.site.slots, terms.garage
        assert garage is not None
        bay = garage.by_id[stay.bay or ""]
        leaves_at = min(stay.departure or 0, self._journal.next_arrival(stay) or _NEVER)
        is_last = bool(stay.stopped) and span[1] >= leaves_at
        values, until_wh = _signed(rest, bay, span[1]) if is_last else ((), rest.wh_at(span[1]))
        ways = zip(
            (IMPORT, EXPORT), done[2:], until_wh, garage.most_wh(bay, slots.seconds), strict=True
        )
        drawn, given = (slot_energies(rest.totals, way, slots, span, *wh) for way, *wh in ways)
        reading = BayReading(
            terms.round, member, bay.id, str(stay.id), *span, drawn, given,
            signed_values=values, salt=salt(),
        )  # fmt: skip
        prices = terms.posted_micro[Side.BUY]
        cost_micro = sum(wh * price for wh, price in zip(drawn, prices, strict=True)) // 1000
        if is_last and (lost_wh := until_wh[0] - done.import_wh - sum(drawn)) > 0:
            stay.note = f"{kilo(lost_wh)} kWh are beyond the bay's rating, and are not billed."
        sums = sum(drawn), sum(given), cost_micro
        self._keep(
            stay, Part(stay.id, terms.round, *span, *sums, body=encode_record(reading)), is_last
        )
        return not is_last

    def _skip_to_first_round(self, rest: _Rest) -> bool:
        """Other hours without a round get one. Those before the first never do."""
        ledger = self._ledger
        if not ledger.rounds() or ledger.rounds_within(0, rest.done.end + 1):
            return False
        first = min(ledger.market.round(n).slots.start for n in ledger.rounds())
        return self._leave_out(rest, first, "It began before the first round.")

    def _leave_out(self, rest: _Rest, until: int, why: str) -> bool:
        stay, done = rest.stay, rest.done
        if stay.departure is None and rest.totals[-1][0] < until:
            return False
        drawn_wh, given_wh = (
            wh - before for wh, before in zip(rest.wh_at(until), done[2:], strict=True)
        )
        if drawn_wh or given_wh:
            stay.note = f"{why} Some of its energy is not billed."
        cost_micro = stay.cost_micro * drawn_wh // max(1, rest.whole_wh[0])
        self._keep(
            stay,
            Part(stay.id, 0, done.end, until, drawn_wh, given_wh, cost_micro, PartState.REFUSED),
        )
        return True

    def _keep(self, stay: StayRow, part: Part, is_last: bool = False) -> None:
        with self._journal.transaction():
            self._journal.add_part(part)
            self._journal.mark_stay(stay, pending=not is_last)

    def _close(self, stay: StayRow, note: str = "") -> bool:
        stay.note = stay.note or note
        self._journal.mark_stay(stay, pending=False)
        return False


def _signed(rest: _Rest, bay: Bay, end: int) -> tuple[tuple[str, ...], tuple[int, int]]:
    """The charger's records if they bear the stay out, and then no more energy than they give."""
    stay = rest.stay
    if not (values := tuple(json.loads(stay.signed))) or bay.signing_key is None:
        return (), rest.whole_wh
    try:
        signed = signed_stay(values, bay.signing_key)
        drawn_wh, given_wh = map(max, rest.done[2:], map(min, rest.whole_wh, signed[2:]))
        if fault := stay_fault(signed, rest.done.start, end, drawn_wh, given_wh):
            raise RefusedError(fault)
    except RefusedError as error:
        stay.note = f"The charger's signed values do not hold: {str(error).rstrip('.')}."
        _log.warning("Stay %d in %s is the operator's word. %s", stay.id, bay.id, stay.note)
        return (), rest.whole_wh
    stay.verified = True
    return values, (drawn_wh, given_wh)


def salt() -> Hash:
    return Hash(to_hex(secrets.token_bytes(32)))
