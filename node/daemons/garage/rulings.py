"""The operator's word that a stay's reading is wrong, so that none of it is billed."""

from phaseledger.node.daemons.garage.cutting import salt
from phaseledger.node.rounds.bay_desk import BayDesk
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.meter_desk import check_reason
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import FLAGGED
from phaseledger.node.store.garage import Journal, Part, PartState, StayRow
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.rulebook2.entries import SetAside, Standing
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.versions import decode_record

SET_ASIDE = "The operator has set this stay aside: "

_RULED, _APPLIED = "stay ruling", "applied stay ruling"


def stay_numbered(journal: Journal, id: int) -> StayRow | None:
    return next((stay for stay in journal.stays(1, id + 1) if stay.id == id), None)


def rule_on_stay(journal: Journal, stay: StayRow, reason: str) -> None:
    """It is only noted here, since readings are made on the scheduler's thread."""
    check_reason(reason)
    if stay.departure is None:
        raise RefusedError("this stay is still running. Stop it first.")
    with journal.transaction(durable=True):
        if ruling_on(journal, stay) is None:
            journal.keep(_RULED, str(stay.id), reason.encode())


def ruling_on(journal: Journal, stay: StayRow) -> str | None:
    reason = journal.note(_RULED, str(stay.id)) or journal.note(_APPLIED, str(stay.id))
    return reason.decode() if reason else None


class Rulings:
    """Each part of the stay is replaced by a reading of nothing, so the next round pays back what
    was billed. Every step can be repeated after a crash."""

    def __init__(self, journal: Journal, ledger: Ledger, state: NodeState, desk: BayDesk) -> None:
        self._journal, self._ledger, self._state, self._desk = journal, ledger, state, desk

    def apply(self) -> None:
        """Before any reading is cut, for a charger may yet report more of such a stay."""
        journal = self._journal
        for id, reason in journal.notes(_RULED).items():
            if stay := stay_numbered(journal, int(id)):
                for part in journal.parts(stay.id):
                    if part.state is not PartState.REFUSED:
                        self._take_back(part, reason.decode())
                        journal.mark_part(part, PartState.REFUSED)
                self._close(stay, reason.decode())
            with journal.transaction(durable=True):
                journal.keep(_APPLIED, id, reason)
                journal.drop(_RULED, id)
        for stay in journal.pending_stays():
            if ruled := ruling_on(journal, stay):
                self._close(stay, ruled)

    def _close(self, stay: StayRow, reason: str) -> None:
        stay.note = SET_ASIDE + reason
        self._journal.mark_stay(stay, pending=False)

    def _take_back(self, part: Part, reason: str) -> None:
        if not (part.import_wh or part.export_wh):
            return
        past = PastRounds(self._ledger, self._ledger.market.round_count() + 1)
        billed = [
            each
            for each in Standing.after(past.batches(part.round)).readings
            if isinstance(each, BayReading)
            and (each.stay, each.start) == (str(part.stay), part.start)
        ]
        held = [decode_record(BayReading, part.body)] if part.body else []
        if (old := next(iter(billed + held), None)) is None:
            return
        if billed and (any(old.import_wh) or any(old.export_wh)):
            note = SetAside(old.round, old.member, old.link, f"the operator says: {reason}")
            self._state.receive(FLAGGED, old.round, old.member, note)
        nothing = (0,) * len(old.import_wh)
        place = old.round, old.member, old.bay, old.stay, old.start, old.end
        self._desk.accept_stay(BayReading(*place, nothing, nothing, salt=salt()))
