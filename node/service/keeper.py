"""The round keeper: it takes each round's next step when its deadline comes.

What is due is read from the chain at every tick, so a restart or an outage loses nothing.
"""

import logging
import threading
from collections.abc import Mapping
from functools import partial

from phaseledger.node.auditor.verdicts import Verdict, Verdicts
from phaseledger.node.chain import Kind, Phase, RoundHistory
from phaseledger.node.rounds.billing import Proposal, standing_proposal
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.progress import is_closed
from phaseledger.node.service.faults import Faults, Progress
from phaseledger.node.service.openings import Openings
from phaseledger.node.service.playground import Playground
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.signing import Key
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash

SHORT_ROUND_EFFORT = Effort(work=500)

_log = logging.getLogger(__name__)


class Keeper:
    """Without ``openings`` it opens no round, and looks after those that the operator opens."""

    def __init__(
        self,
        operator: Operator,
        key: Key,
        openings: Openings | None,
        playground: Playground | None,
        faults: Faults,
    ) -> None:
        self.verdicts = Verdicts(operator.state)
        self.progress = Progress()
        self._operator, self._key = operator, key
        self._market, self._ledger = operator.market, operator.ledger
        self._openings, self._playground, self._faults = openings, playground, faults
        self._short_seconds = playground.settings.round_seconds if playground else None
        self._stepping = threading.Lock()

    def tick(self) -> None:
        """Never raises. A round that fails holds up only the payment of later ones."""
        self._faults.attempt("reading the chain", None, self._tick)

    def open_if_due(self) -> None:
        """Open the next round if none takes bids. Never raises."""
        self._faults.attempt("opening a round", None, self._open)

    def proposal(self, round: int) -> Proposal | None:
        """What the auditors are to sign, unless something has been posted since."""
        proposal = standing_proposal(self._operator.state, round)
        current = proposal and proposal.outcome.transcript == self._market.history(round).transcript
        return proposal if current else None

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
        if self._market.void(self._key, round):
            _log.warning("Round %d is void: %s.", round, reason)

    def _tick(self) -> None:
        self.progress.note(self._ledger)
        self.open_if_due()
        for round in self._ledger.running():
            with self._stepping:
                self._faults.attempt("keeping", round, partial(self._keep, round))
        self._faults.forget(lambda round: self._market.round(round).phase.ended)

    def _open(self) -> None:
        now = self._market.chain.now()
        gates = [self._market.round(round).gate_closes_at for round in self._ledger.running()]
        if self._openings is None or any(now < gate for gate in gates):
            return
        opening = self._openings(self._market.round_count() + 1, now)
        for note in opening.notes:
            _log.warning("%s", note)
        self._operator.open(opening.terms, opening.attachments)
        terms = opening.terms
        _log.info("Round %d is open until %s.", terms.round, iso_time(terms.gate_closes_at))

    def _keep(self, round: int) -> None:
        history, terms = self._market.history(round), self._ledger.terms(round)
        now = self._market.chain.now()
        if history.state.phase is Phase.PAYING:
            self._pay(round)
        elif reason := self._why_void(history, terms, now):
            self.void(round, reason)
        elif now < terms.gate_closes_at:
            if self._playground:
                self._playground.join(round)
        else:
            if not is_closed(self._market, terms):
                self._close(round)
            if now >= terms.readings_due_at and self._ledger.running()[0] == round:
                self._settle(round)

    def _why_void(self, history: RoundHistory, terms: Terms, now: int) -> str | None:
        if now > terms.settle_by:
            return "it was not paid by its deadline"
        if now >= last_moment_to_plan(terms, 0) and not history.committed(Kind.SCHEDULE):
            return "its delivery began without a schedule"
        if self._short_seconds and terms.readings_due_at > now + max(self._short_seconds, 3600):
            return "it is a long round, for which short ones would have to wait"
        return None

    def _close(self, round: int) -> None:
        self._operator.close(round)
        self._operator.schedule(round, SHORT_ROUND_EFFORT if self._short_seconds else ROUND_EFFORT)
        self._operator.clear_flexibility(round)
        _log.info("Round %d is cleared and scheduled.", round)

    def _settle(self, round: int) -> None:
        outcome = (self.proposal(round) or self._bill(round)).outcome
        panel, signatures = self._market.round(round).panel, self._operator.state.signatures
        if self._playground:
            signed = signatures(outcome.hash)
            for verdict in self._playground.verdicts(round, outcome.result_hash, signed):
                self.take_verdict(verdict)
        if len(signatures(outcome.hash)) >= panel.quorum:
            self._pay(round)
        elif refusers := [
            verdict.auditor
            for verdict in self.verdicts.all(round, panel.auditors)
            if verdict.result_hash == outcome.result_hash and not verdict.approves
        ]:
            # A reorganisation can make a proposal stale and leave its transcript the same.
            if self._operator.propose(round).outcome == outcome:
                raise RefusedError(f"its result is refused by {', '.join(refusers)}.")
            _log.info("Round %d is billed again, since the chain has changed.", round)

    def _bill(self, round: int) -> Proposal:
        if self._playground:
            self._playground.deliver(round)
        self._operator.post_readings(round, partial(_log.warning, "%s"))
        proposal = self._operator.propose(round)
        _log.info("Round %d is billed, and waits for its auditors.", round)
        return proposal

    def _pay(self, round: int) -> None:
        self._operator.pay(round)
        _log.info("Round %d is paid.", round)
