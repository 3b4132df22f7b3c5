"""What the node's health says beside its faults: outages, shortages and an old rulebook."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from phaseledger.node.chain import Phase
from phaseledger.node.daemons.faults import Notice
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.notices import OLD_RULEBOOK, round_notice, unmetered_words
from phaseledger.node.rounds.summary import shortage_words
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.rulebook2.terms import opens_late
from phaseledger.settlement.units import Hash

KEPT_SECONDS = 86_400  # after a round has ended

_log = logging.getLogger(__name__)


class Noticeboard:
    """Keeps a notice for each round that has not gone the usual way."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._started = ledger, time.time()
        self._notices: dict[int, Notice] = {}
        self._seen: dict[int, tuple[Hash, Phase, bool]] = {}
        self._ended_at: dict[int, float] = {}

    def update(self, rounds: Iterable[int]) -> tuple[Notice, ...]:
        """Look at these rounds, and at those that were running the last time."""
        ledger, now, old = self._ledger, time.time(), []
        for round in sorted({*rounds, *self._seen}):
            with suppress(RecordError):  # The round's own step reports that.
                self._look_at(round, now)
        for round in [n for n, at in self._ended_at.items() if at < now - KEPT_SECONDS]:
            del self._ended_at[round], self._notices[round]
        with suppress(RecordError):
            if ledger.rounds() and ledger.terms(ledger.rounds()[-1]).rulebook == 1:
                old.append(Notice(None, OLD_RULEBOOK, self._started, pressing=False))
        return (*old, *self._notices.values())

    def _look_at(self, round: int, now: float) -> None:
        ledger, history = self._ledger, self._ledger.market.history(round)
        phase, missed = history.state.phase, ledger.missed_auction(history)
        if self._seen.get(round) == (history.transcript, phase, missed):
            return
        self._seen[round] = (history.transcript, phase, missed)
        detail = round_notice(ledger, round)
        # A garage's first round opens late by design.
        pressing = bool(detail) and not (round == 1 and opens_late(ledger.terms(round)))
        if detail is None and history.book:
            public = ledger.public_evidence(round, history)
            detail = " ".join(filter(None, (shortage_words(public), unmetered_words(public))))
        known = self._notices.get(round)
        if detail and not (known and known.detail == detail):
            _log.warning("%s", detail)
            known = self._notices[round] = Notice(round, detail, now, pressing)
        if phase.ended:
            del self._seen[round]
            if known:
                self._notices[round], self._ended_at[round] = replace(known, pressing=False), now
