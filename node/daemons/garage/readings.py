"""Readings that make themselves: from the journal's stays and limits into the rounds."""

import logging
from dataclasses import replace

from phaseledger.node.daemons.garage.cutting import salt
from phaseledger.node.garage.evidence import sent_limits
from phaseledger.node.garage.stays import LimitChange
from phaseledger.node.rounds.bay_desk import BayDesk
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.garage import Journal, PartState
from phaseledger.settlement.rulebook2.garage import BaseLoad, Garage, SentLimits, limit_faults
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.versions import decode_record

_KEPT_SECONDS = 62 * 86_400  # Twice as long as a round may run.

_log = logging.getLogger(__name__)


class Readings:
    """Hands in the parts that have been cut and the limits that were sent, and sees them paid."""

    def __init__(self, journal: Journal, ledger: Ledger, desk: BayDesk) -> None:
        self._journal, self._ledger, self._desk = journal, ledger, desk
        self._with_limits: set[int] = set()
        self._running: list[int] | None = None

    def hand_in(self) -> None:
        if made := [part for part in self._journal.open_parts() if part.state is PartState.MADE]:
            self._journal.sync()  # Or a power cut could have the same energy cut again.
        for part in made:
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

    def hand_in_limits(self, now: int, garage: Garage) -> None:
        """Those of each round that is over, for the audit to hold against the fuse.

        ``garage`` is what the controller goes by.
        """
        running = self._ledger.running()
        self._with_limits &= set(running)
        for round in running:
            terms = self._ledger.terms(round)
            if round in self._with_limits or now < terms.site.slots.end:
                continue
            if isinstance(terms, Terms2) and terms.garage and not terms.simulated:
                try:
                    self._hand_in_limits_of(terms, garage)
                except RejectedError as error:
                    if error.reason is not Reason.DEADLINE:  # They went in before a restart.
                        raise
            self._with_limits.add(round)
            self._journal.forget_limits(now - _KEPT_SECONDS)

    def _hand_in_limits_of(self, terms: Terms2, garage: Garage) -> None:
        """A fuse or a bay that was changed meanwhile must not cost the round its quorum.

        A round that opened late has today's plan, and its limits may have followed an older one.
        """
        assert terms.garage is not None
        limits = self._limits_of(terms)
        may_differ = terms.opens_late or _wiring(garage) != _wiring(terms.garage)
        if may_differ and limit_faults(limits, terms.garage, terms.site.slots):
            _log.warning(
                "Round %d records no limits: they pass the fuses or bays that it opened with, and "
                "may have followed another plan.",
                terms.round,
            )
        else:
            self._desk.accept_limits(limits)

    def _limits_of(self, terms: Terms2) -> SentLimits:
        assert terms.garage is not None
        slots, changes = terms.site.slots, []
        bases: dict[int, tuple[int, int, int]] = {}
        for time, bay, limit_a, *base_ma in self._journal.limits(slots.start, slots.end):
            if bay in terms.garage.by_id:
                changes.append(LimitChange(time, bay, limit_a))
                if base_ma[0] is not None:  # Raises of one second count together.
                    known = [each or 0 for each in base_ma]
                    a, b, c = map(min, zip(known, bases.get(time, known), strict=True))
                    bases[time] = a, b, c
        base_load = (BaseLoad(time, current_ma) for time, current_ma in bases.items())
        return replace(sent_limits(terms, changes, base_load), salt=salt())


def _wiring(garage: Garage) -> tuple[object, ...]:
    """All of a garage that its limits are held against."""
    return garage.fuse_a, garage.circuits, {replace(bay, signing_key=None) for bay in garage.bays}
