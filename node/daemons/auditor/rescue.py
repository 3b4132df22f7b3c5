"""How auditors end a round on contract 2 that its operator has left: they settle it, or void it.

The auditors take turns. The one whose turn it is gathers the others' votes, has the contract name
it deputy, and takes the operator's steps from the readings that they all hold. The others audit its
result as they would the operator's.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from phaseledger.node.audit.verdicts import Verdict, Verdicts
from phaseledger.node.chain import Kind, Market2, Phase, RoundState
from phaseledger.node.client import models
from phaseledger.node.client.connection import Connection, NodeError
from phaseledger.node.client.member_models import Votes
from phaseledger.node.rounds import holdings
from phaseledger.node.rounds.billing import Proposal, current_proposal
from phaseledger.node.rounds.holdings import Holdings
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.pending import sweep
from phaseledger.node.rounds.steps import LONGEST_GRACE_SECONDS, Step
from phaseledger.node.store.directory import Manifest, MarketDirectory
from phaseledger.node.store.records import RecordStore, checked_bytes
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.attestation import Deputation, Voiding
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key, Signature
from phaseledger.settlement.units import Hash

T = TypeVar("T")

COPY_SECONDS = 300
LEAST_TURN_SECONDS = 600
# The chain names records, and some of those name others.
RECORD_DEPTH = 2

_log = logging.getLogger(__name__)


class Rescue:
    """One auditor's part. ``ledger`` copies from other nodes the records that ``store`` lacks."""

    def __init__(
        self,
        market: Market2,
        key: Key,
        ledger: Ledger,
        store: RecordStore,
        state: NodeState,
        nodes: Sequence[Connection],
    ) -> None:
        self._market, self._key, self._ledger, self._state = market, key, ledger, state
        self._nodes = nodes
        self._verdicts = Verdicts(state)
        manifest = Manifest(market.chain.chain_id, market.address, embedded=False)
        directory = MarketDirectory(store.folder.parent, manifest, market, ExitStack())
        directory.state = state
        self._deputy = Operator(directory, key)
        self._copied_at: dict[int, int] = {}
        self._told: set[int] = set()

    def copy_readings(self, round: int) -> None:
        """From the operator, now and then from delivery on, and once more when they are due."""
        history, now = self._market.history(round), self._market.chain.now()
        state, terms = history.state, self._ledger.terms(round)
        if not self._is_seated(state) or state.deputy or history.committed(Kind.METERS):
            return
        last = self._copied_at.get(round, 0)
        pause = min(COPY_SECONDS, state.slots.seconds)
        is_due = now >= last + pause or last < terms.readings_due_at <= now
        if terms.rulebook > 1 and is_due and now >= max(state.slots.start, state.gate_closes_at):
            self._copied_at[round] = now
            held = self._nodes[0].get(Holdings, f"/v1/rounds/{round}/holdings")
            sweep(self._ledger, self._state)
            holdings.keep_from_operator(self._ledger, self._state, round, held)

    def votes(self, round: int) -> Votes:
        """They follow from the time and this auditor's own audit, and from nobody's asking."""
        state, domain = self._market.round(round), self._market.domain
        if not (self._is_seated(state) and state.phase in (Phase.OPEN, Phase.CLEARED)):
            return Votes()
        now, begins = self._market.chain.now(), self._begins_at(state)
        verdict = self._verdicts.of(round, self._key.address)
        # A deputy's mistake is no ground for it, since the next one may do better.
        refused = verdict is not None and not verdict.approves and not state.deputy
        if now > begins and (refused or now > state.settle_by + state.grace_seconds // 2):
            return Votes(voiding=Voiding(round).signed_by(self._key, domain))
        if now <= begins or round != self._ledger.running()[0]:
            return Votes()
        turn = (now - begins) // max(begins - state.settle_by, LEAST_TURN_SECONDS)
        deputy = state.panel.auditors[turn % len(state.panel.auditors)]
        if deputy == state.deputy:
            return Votes()
        return Votes(
            deputation=Deputation(round, deputy, state.deputies).signed_by(self._key, domain)
        )

    def proposal(self, round: int) -> Proposal | None:
        """This auditor's own, while it is the deputy."""
        history = self._market.history(round)
        is_deputy = history.state.deputy == self._key.address
        return current_proposal(self._state, history) if is_deputy else None

    def deputys_proposal(self, round: int) -> models.ProposalView | None:
        if own := self.proposal(round):
            return proposal_view(own)
        found = self._from_peers(models.ProposalView, f"/v1/rounds/{round}/proposal")
        return next(found, None)

    def step(self, round: int) -> None:
        """Do what falls to this auditor now."""
        state, votes = self._market.round(round), self.votes(round)
        if state.phase is Phase.PAYING and self._market.chain.now() > self._begins_at(state):
            self._market.finish_payment(self._key, round)
        elif votes.voiding:
            self._void(votes.voiding)
        elif votes.deputation and votes.deputation.deputy == self._key.address:
            self._take_over(votes.deputation)
        state = self._market.round(round)
        if state.deputy == self._key.address and state.phase in (Phase.OPEN, Phase.CLEARED):
            self._settle(round)

    def hand_back(self, round: int) -> None:
        """Give the operator the records of a round paid without it, which its next one needs."""
        history, path = self._market.history(round), f"/v1/rounds/{round}/records"
        if not (history.state.deputy and history.outcome and self._is_seated(history.state)):
            return
        for _ in range(RECORD_DEPTH):
            for record in self._nodes[0].get(list[Hash], f"{path}/missing"):
                self._nodes[0].request("POST", path, checked_bytes(self._ledger.records, record))

    def _void(self, vote: Voiding) -> None:
        round = vote.round
        if round not in self._told:
            with suppress(NodeError):  # An operator that is there sends it, and pays for that.
                self._nodes[0].post(models.Accepted, f"/v1/rounds/{round}/void-votes", vote)
                self._told.add(round)
                return
        signatures = self._quorum(vote, lambda votes: votes.voiding)
        if signatures and self._market.void(self._key, round, signatures):
            _log.warning("Round %d is void, on the auditors' votes.", round)

    def _take_over(self, vote: Deputation) -> None:
        if signatures := self._quorum(vote, lambda votes: votes.deputation):
            self._market.appoint_deputy(self._key, vote, signatures)
            _log.warning("Round %d is overdue, and this auditor settles it.", vote.round)

    def _quorum(
        self, own: Voiding | Deputation, pick: Callable[[Votes], Voiding | Deputation | None]
    ) -> list[Signature]:
        """None until there are enough."""
        panel = self._market.round(own.round).panel
        others = map(pick, self._from_peers(Votes, f"/v1/rounds/{own.round}/votes"))
        signatures = [own.signature, *(vote.signature for vote in others if vote)]
        found = self._market.signatures_of(panel.auditors, own.hash, signatures)
        return list(found.values()) if len(found) >= panel.quorum else []

    def _settle(self, round: int) -> None:
        deputy, warn = self._deputy, partial(_log.warning, "%s")
        deputy.advance(round, {Step.POST_BOOK})
        if self.proposal(round) is None:
            self._copy_evidence(round)
            if self._ledger.meter_hashes(history := self._market.history(round)) or (
                history.committed(Kind.METERS)
            ):
                deputy.propose(round)
            else:
                self._gather_readings(round)
                deputy.bill(round, warn)
        own = self._verdicts.all(round, [self._key.address])
        for verdicts in (own, *self._from_peers(list[Verdict], f"/v1/rounds/{round}/verdicts")):
            for verdict in verdicts:
                with suppress(RefusedError):  # It refuses, or is of another result.
                    deputy.add_signature(round, verdict.signature)
        if deputy.advance(round, {Step.PAY}).taken:
            _log.warning("Round %d is paid without its operator.", round)

    def _copy_evidence(self, round: int) -> None:
        history = self._market.history(round)
        self._ledger.public_evidence(round, history)
        self._ledger.meter_evidence(history)
        self._ledger.carry_before(round)

    def _gather_readings(self, round: int) -> None:
        for held in self._from_peers(Holdings, f"/v1/rounds/{round}/holdings"):
            holdings.keep_from_peer(self._ledger, self._state, round, held)
        if self._ledger.limits(self._market.history(round)):  # A round has one such record.
            own = holdings.auditors_holdings(self._state, round)
            holdings.keep_from_operator(self._ledger, self._state, round, replace(own, limits=None))

    def _from_peers(self, kind: type[T], path: str) -> Iterator[T]:
        for peer in self._nodes[1:]:
            try:
                yield peer.get(kind, path)
            except NodeError:
                continue

    def _begins_at(self, state: RoundState) -> int:
        """An operator that is only late has the time to catch up, and as long again.

        It goes by the chain alone, so that all auditors agree whatever records they have.
        """
        return state.settle_by + 2 * min(
            state.settle_by - state.gate_closes_at, LONGEST_GRACE_SECONDS
        )

    def _is_seated(self, state: RoundState) -> bool:
        return self._key.address in state.panel.auditors


def proposal_view(proposal: Proposal) -> models.ProposalView:
    outcome = proposal.outcome
    return models.ProposalView(
        round=outcome.round,
        result_hash=outcome.result_hash,
        transcript=outcome.transcript,
        block=proposal.funds_block,
    )
