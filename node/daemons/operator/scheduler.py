"""The round scheduler: it takes each round's next step when its deadline comes.

What is due is read from the chain at every tick, so a restart or an outage loses nothing.
"""

import logging
import threading
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial

from phaseledger.node.audit.verdicts import Verdict, Verdicts
from phaseledger.node.config.plan import Opening
from phaseledger.node.config.prices import NotPublishedError
from phaseledger.node.daemons.faults import Faults, Progress
from phaseledger.node.daemons.operator.noticeboard import Noticeboard
from phaseledger.node.daemons.operator.openings import CatchUp, Openings
from phaseledger.node.daemons.operator.participants import Participants, Voters
from phaseledger.node.rounds.billing import Proposal, current_proposal
from phaseledger.node.rounds.operator import Advance, Operator
from phaseledger.node.rounds.relayer import PayOuts
from phaseledger.node.rounds.steps import CLOSING, Step
from phaseledger.node.rounds.summary import exposure_words
from phaseledger.node.rounds.voiding import add_vote
from phaseledger.optimisation.match.effort import ROUND_EFFORT
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.rulebook2.terms import opens_late
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.signing import Key
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, Hash

# The contract runs 64 rounds at once, and the usual ones need their room.
MOST_CATCHING_UP = 56

_DONE = {
    Step.SCHEDULE: "cleared and scheduled",
    Step.BILL: "billed, and waits for its auditors",
    Step.PAY: "paid",
}

_log = logging.getLogger(__name__)


class RoundScheduler:
    """Opens rounds, and takes each through its steps unattended.

    Without ``openings`` it opens no round, and looks after those that the operator opens.
    """

    def __init__(
        self,
        operator: Operator,
        key: Key,
        openings: Openings | None,
        participants: Participants | None,
        faults: Faults,
        catch_up: CatchUp | None = None,
    ) -> None:
        self.verdicts = Verdicts(operator.state)
        self.progress = Progress()
        self.before_billing: list[Callable[[], None]] = []  # Each hands in what it has.
        self._operator, self._key = operator, key
        self._market, self._ledger = operator.market, operator.ledger
        self._openings, self._participants, self._faults = openings, participants, faults
        self._catch_up, self._noticeboard = catch_up, Noticeboard(operator.ledger)
        self._pay_outs = PayOuts(operator.market, operator.state, key)
        self._stepping = threading.Lock()

    def tick(self) -> None:
        """Never raises. A round that fails holds up only the payment of later ones."""
        self._faults.attempt("reading the chain", None, self._tick)

    def open_if_due(self) -> None:
        """Open rounds for missed periods, and the next if none takes bids. Never raises."""
        self._faults.attempt("catching up", None, self._open_missed)
        self._faults.attempt("opening a round", None, self._open)

    def proposal(self, round: int) -> Proposal | None:
        """What the auditors are to sign, unless something has been posted since."""
        return current_proposal(self._operator.state, self._market.history(round))

    def proposed(self, round: int) -> Hash | None:
        proposal = self.proposal(round)
        return proposal.outcome.result_hash if proposal else None

    def take_verdict(self, verdict: Verdict) -> None:
        if verdict.approves:
            self._operator.add_signature(verdict.round, verdict.signature)
        if self.verdicts.of(verdict.round, verdict.auditor) != verdict:
            self.verdicts.keep(verdict)
            for finding in verdict.findings:
                _log.warning("The auditor %s refuses: %r", verdict.auditor, finding)

    def replan(self, round: int, from_slot: int, stays: Mapping[Address, Stay]) -> None:
        with self._stepping:
            self._operator.replan(round, from_slot, stays)

    def dispatch(self, round: int, network: Series, baselines: Mapping[Address, Series]) -> None:
        with self._stepping:
            self._operator.dispatch(round, network, baselines)

    def void(self, round: int, reason: str) -> None:
        self._ask_for_votes(round)
        if self._operator.void(round):
            _log.warning("Round %d is void: %s.", round, reason)

    def _tick(self) -> None:
        self.progress.note(self._ledger)
        self.open_if_due()
        for round in (running := self._ledger.running()):
            with self._stepping:
                self._faults.attempt("keeping", round, partial(self._keep, round))
        self._faults.attempt("paying out withdrawals", None, self._pay_outs.pay_due)
        self._faults.forget(lambda round: self._market.round(round).phase.ended)
        self.progress.notices = self._noticeboard.update(running)

    def _open_missed(self) -> None:
        while self._catch_up and len(self._ledger.running()) < MOST_CATCHING_UP:
            if (opening := self._catch_up.next_opening()) is None:
                return
            self._open_round(opening)

    def _open(self) -> None:
        now = self._market.chain.now()
        bidding = [n for n in self._ledger.running() if now < self._market.round(n).gate_closes_at]
        if self._openings and all(opens_late(self._ledger.terms(round)) for round in bidding):
            with suppress(NotPublishedError):
                self._open_round(self._openings(self._market.round_count() + 1, now))

    def _open_round(self, opening: Opening) -> None:
        for note in opening.notes:
            _log.warning("%s", note)
        self._operator.open(opening.terms, opening.attachments)
        terms = opening.terms
        _log.info("Round %d is open until %s.", terms.round, iso_time(terms.gate_closes_at))

    def _ask_for_votes(self, round: int) -> None:
        if self._market.version > 1 and isinstance(self._participants, Voters):
            for vote in self._participants.void_votes(round):
                add_vote(self._market, self._operator.state, vote)

    def _keep(self, round: int) -> None:
        if self._market.chain.now() > self._market.round(round).settle_by:
            self._ask_for_votes(round)
        local, due = self._participants, self._advance(round, ()).next
        if due.step is Step.VOID:
            with suppress(RefusedError):
                self._hear_auditors(round)
            due = self._advance(round, ()).next
        reason = due.reason if due.step is Step.VOID else None
        if local and not reason and not self._market.history(round).outcome:
            reason = local.why_void(self._ledger.terms(round), self._market.chain.now())
        if reason:
            return self.void(round, reason)
        if local and due.step is Step.AWAIT_GATE:
            local.join(round)
        step = self._advance(round, CLOSING).next.step if due.step in CLOSING else due.step
        if step is Step.BILL:
            if local:
                local.deliver(round)
            for hand_in in self.before_billing:
                hand_in()
            step = self._advance(round, {Step.BILL}).next.step
        if step is Step.AWAIT_SIGNATURES:
            self._hear_auditors(round)
        if step in (Step.AWAIT_SIGNATURES, Step.PAY):
            self._advance(round, {Step.PAY})
        return None

    def _advance(self, round: int, steps: Collection[Step]) -> Advance:
        effort = (self._participants and self._participants.effort) or ROUND_EFFORT
        warn = partial(_log.warning, "%s")
        advance = self._operator.advance(round, steps, effort=effort, warn=warn, unattended=True)
        for step in advance.taken:
            if step in _DONE:
                _log.info("Round %d is %s.", round, _DONE[step])
        public = self._ledger.public_evidence(round) if Step.SCHEDULE in advance.taken else None
        if public and (sentence := exposure_words(public)):
            warn(sentence)
        return advance

    def _hear_auditors(self, round: int) -> None:
        if (proposal := self.proposal(round)) is None:
            return
        outcome, panel = proposal.outcome, self._market.round(round).panel
        signatures = partial(self._operator.state.signatures, outcome.hash)
        if self._participants:
            for verdict in self._participants.verdicts(round, outcome.result_hash, signatures()):
                self.take_verdict(verdict)
        refusers = [
            verdict.auditor
            for verdict in self.verdicts.all(round, panel.auditors)
            if verdict.result_hash == outcome.result_hash and not verdict.approves
        ]
        if refusers and len(signatures()) < panel.quorum:
            # A reorganisation can make a proposal stale and leave its transcript the same.
            if self._operator.propose(round).outcome == outcome:
                raise RefusedError(f"its result is refused by {', '.join(refusers)}.")
            _log.info("Round %d is billed again, since the chain has changed.", round)
