"""The auditor at work: it follows the chain, recomputes each round, and signs or says why not."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from phaseledger.node.audit.judging import private_records, verdict_on
from phaseledger.node.audit.receipts import AnyReceipt, receipt_fault
from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.audit.verdicts import Verdict, Verdicts
from phaseledger.node.chain import Market, Market2, Phase, RoundHistory
from phaseledger.node.client import models
from phaseledger.node.client.connection import Connection, NodeError
from phaseledger.node.client.records import RemoteRecords
from phaseledger.node.daemons.auditor.mirror import Mirror, NotYetError
from phaseledger.node.daemons.auditor.rescue import Rescue
from phaseledger.node.daemons.faults import Faults, Progress
from phaseledger.node.rounds import holdings
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordStore
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, MeterReceipt, ReadingReceipt
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash

# A refusal can be mended, as by restoring a record, so a running round is then tried again.
RETRY_SECONDS = 30

# The auditor's inbox topic, and its notes on a round.
_RECEIPTS, _PROPOSED, _JUDGED, _TOLD = "receipts", "proposed", "judged", "told"

_log = logging.getLogger(__name__)


class Follower:
    """An auditor that follows one market.

    ``nodes`` are the operator's and then any other auditors', which serve records and, on
    contract 2, what it takes to end a round without the operator.
    """

    def __init__(
        self,
        market: Market,
        key: Key,
        store: RecordStore,
        state: NodeState,
        nodes: Sequence[Connection],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.address = key.address
        self.own = Ledger(market, store)
        self.verdicts, self.faults, self.progress = Verdicts(state), Faults(clock), Progress()
        self._market, self._key, self._state, self._clock = market, key, state, clock
        self._operator = nodes[0]
        self._nodes, self._sources = list(nodes), [RemoteRecords(node) for node in nodes]
        self._ledger = Ledger(market, Mirror(store, self._sources))
        self.rescue: Rescue | None = None
        if isinstance(market, Market2):
            self.rescue = Rescue(market, key, self._ledger, store, state, self._nodes)
        self._receiving = threading.Lock()
        self._finished: set[int] = set()
        self._retry_at: dict[int, float] = {}

    def add_peer(self, peer: Connection) -> None:
        self._nodes.append(peer)
        self._sources.append(RemoteRecords(peer))

    def tick(self) -> None:
        """Never raises."""
        self.faults.attempt("reading the chain", None, self._tick)

    def proposed(self, round: int) -> Hash | None:
        if own := self.rescue and self.rescue.proposal(round):
            return own.outcome.result_hash
        kept = self._state.decision(round, _PROPOSED)
        return Hash(kept) if kept else None

    def take_receipt(self, receipt: AnyReceipt) -> None:
        """It is on disk when this returns, and nothing is signed from then on without it."""
        if isinstance(receipt, StandingReceipt):
            self._take_standing_receipt(receipt)
            return
        if not isinstance(receipt, Receipt):
            self._take_meter_receipt(receipt)
            return
        if (fault := receipt_fault(self.own, receipt)) or not (subject := receipt.subject):
            raise RejectedError(Reason.SIGNATURE, f"the receipt proves nothing: {fault}.")
        with self._receiving:
            held = self._state.received(Receipt, _RECEIPTS, subject.round, subject.member)
            if all(each.acknowledgement.message_hash != subject.hash for each in held):
                self._state.receive(_RECEIPTS, subject.round, subject.member, receipt)
                self._finished.discard(subject.round)

    def take_reading(self, reading: Reading) -> None:
        """It is billed if the auditors have to settle its round, or a later one."""
        if self.rescue is None:
            raise RejectedError(Reason.CONTRACT, "auditors hold readings only on contract 2.")
        holdings.keep_reading(self._ledger, self._state, reading)

    def holdings(self, round: int) -> holdings.Holdings:
        return holdings.auditors_holdings(self._state, round)

    def _take_standing_receipt(self, receipt: StandingReceipt) -> None:
        if fault := receipt_fault(self.own, receipt):
            raise RejectedError(Reason.SIGNATURE, f"the receipt proves nothing: {fault}.")
        word, newest = receipt.subject, receipt.acknowledgement.round
        with self._receiving:
            held = self._state.received(StandingReceipt, receipt.KIND, newest, word.member)
            if all(each.subject.hash != word.hash for each in held):
                self._state.receive(receipt.KIND, newest, word.member, receipt)

    def _take_meter_receipt(self, receipt: MeterReceipt) -> None:
        if fault := receipt_fault(self.own, receipt):
            raise RejectedError(Reason.SIGNATURE, f"the receipt proves nothing: {fault}.")
        with self._receiving:
            held = self._state.received(type(receipt), receipt.KIND, receipt.round, receipt.member)
            if all(each.hash != receipt.hash for each in held):
                self._state.receive(receipt.KIND, receipt.round, receipt.member, receipt)
                self._finished -= {round for round in self._finished if round >= receipt.round}

    def _topics(self, round: int) -> list[tuple[type[AnyReceipt], str, int]]:
        """Where the receipts are that bind a round. A void round hands those of readings on."""
        gate = self._market.round(round).gate_closes_at
        since, rounds_with = self.own.last_paid(round) or 0, self._state.rounds_with
        return [
            (Receipt, _RECEIPTS, round),
            *(
                (StandingReceipt, StandingReceipt.KIND, n)
                for n in rounds_with(StandingReceipt.KIND)
                if n <= round or (n in self.own.rounds() and self._market.round(n).opened_at < gate)
            ),
            *((ReadingReceipt, ReadingReceipt.KIND, n) for n in range(since + 1, round + 1)),
            *(
                (MandateReceipt, MandateReceipt.KIND, n)
                for n in rounds_with(MandateReceipt.KIND)
                if n <= round
            ),
        ]

    def _receipt_count(self, round: int) -> int:
        return sum(self._state.count(topic, number) for _, topic, number in self._topics(round))

    def _tick(self) -> None:
        self._market.chain.head(fresh=True)
        self.progress.note(self.own)
        # Running rounds come first, so that a long history does not make them miss a deadline.
        running = self.own.running()
        past = [round for round in self.own.rounds() if round not in {*running} | self._finished]
        for round in running:
            self.faults.attempt("auditing", round, partial(self._follow, round))
            if self.rescue:
                self.faults.attempt(
                    "copying readings", round, partial(self.rescue.copy_readings, round)
                )
                self.faults.attempt("ending it", round, partial(self.rescue.step, round))
        self.faults.forget(lambda round: round in self._finished)
        for round in past:
            started = self._clock()
            self.faults.attempt("auditing", round, partial(self._follow, round))
            if self._clock() > started + 1:
                break

    def _follow(self, round: int) -> None:
        history = self._market.history(round)
        receipts = self._receipt_count(round)
        if history.state.phase is not Phase.VOID:
            result = self._result(history)
            basis = f"{history.transcript} {result} {receipts}"
            retry = self._clock() >= self._retry_at.get(round, 0) and self._refused(round)
            if basis != self._state.decision(round, _JUDGED) or retry:
                self._judge(history, result, basis)
            if not history.state.deputy:  # That one asks for the verdicts.
                self._tell(round)
            elif self.rescue:
                self.rescue.hand_back(round)
        with self._receiving:
            if history.state.phase.ended and receipts == self._receipt_count(round):
                self._finished.add(round)

    def _result(self, history: RoundHistory) -> Hash | None:
        """The one that was paid, or else the one proposed for the chain as this node sees it."""
        if history.outcome:
            return history.outcome.result_hash
        if history.book is None:
            return None
        if (proposal := self._proposal(history)) is None:
            return None
        if proposal.transcript != history.transcript or proposal.block > history.block:
            raise NotYetError("the proposed result rests on blocks that this node has not seen.")
        return proposal.result_hash

    def _proposal(self, history: RoundHistory) -> models.ProposalView | None:
        round = history.state.round
        if self.rescue and history.state.deputy:
            return self.rescue.deputys_proposal(round)
        try:
            return self._operator.get(models.ProposalView, f"/v1/rounds/{round}/proposal")
        except NodeError as error:
            if error.status == 404:
                return None
            raise

    def _judge(self, history: RoundHistory, result: Hash | None, basis: str) -> None:
        round = history.state.round
        receipts: list[Any] = [
            r for topic in self._topics(round) for r in self._state.received(*topic)
        ]
        audit = audit_round(self._ledger, round, result, receipts)
        self._retry_at[round] = self._clock() + RETRY_SECONDS
        if basis != self._state.decision(round, _JUDGED):
            for finding in audit.findings:
                _log.warning("Finding: %r", str(finding))
        seated = self.address in history.state.panel.auditors
        verdict = verdict_on(self._ledger, audit, result, self._key) if seated else None
        with self._receiving:
            if len(receipts) != self._receipt_count(round):
                raise NotYetError("a receipt came in during the audit.")
            if result:
                self._state.revise(round, _PROPOSED, result)
            if verdict:
                self.verdicts.keep(verdict)
        if result and audit.findings:
            self._copy_rest(history, result)
        self._state.revise(round, _JUDGED, basis)

    def _copy_rest(self, history: RoundHistory, result: Hash) -> None:
        """An audit stops at its first findings, and others will want to see the evidence."""
        for record in {entry.hash for entry in history.commitments} | {result}:
            with suppress(RefusedError):
                self._ledger.records.fetch(record)
        for record in private_records(self.own, history, result):
            with suppress(RefusedError):
                self._ledger.records.fetch(record)

    def _refused(self, round: int) -> bool:
        verdict = self.verdicts.of(round, self.address)
        return verdict is not None and not verdict.approves

    def _tell(self, round: int) -> None:
        verdict = self.verdicts.of(round, self.address)
        if verdict and verdict.signature != self._state.decision(round, _TOLD):
            self._send(verdict)
            self._state.revise(round, _TOLD, verdict.signature)
            _log.info("Round %d is %s.", round, "signed" if verdict.approves else "refused")

    def _send(self, verdict: Verdict) -> None:
        try:
            self._operator.post(models.Accepted, f"/v1/rounds/{verdict.round}/verdicts", verdict)
        except NodeError as error:
            if error.status != 409:  # The operator has moved on from the result that was signed.
                raise
