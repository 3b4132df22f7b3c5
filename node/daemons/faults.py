"""What is failing in a node, and when to try it again."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.errors import InputError, RefusedError

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1, 30

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fault:
    """A task that is failing.

    ``detail`` is for anyone to read.
    """

    round: int | None
    detail: str
    since: float
    pause_seconds: float
    retry_at: float


@dataclass(frozen=True)
class Notice:
    """Something unusual that anyone may read. It is ``pressing`` until the node has caught up."""

    round: int | None
    detail: str
    since: float
    pressing: bool


@dataclass
class Progress:
    """What the last tick saw on the chain, and when."""

    rounds: int = 0
    running: int = 0
    seen_at: float = 0.0
    notices: tuple[Notice, ...] = ()

    def note(self, ledger: Ledger) -> None:
        self.rounds, self.running = len(ledger.rounds()), len(ledger.running())
        self.seen_at = time.time()


class Faults:
    """One thread attempts tasks; any may look at their faults."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._faults: dict[tuple[str, int | None], Fault] = {}

    def current(self) -> list[Fault]:
        return list(self._faults.copy().values())

    def attempt(self, name: str, round: int | None, task: Callable[[], object]) -> None:
        """Run a task, unless it failed a moment ago. The pause doubles with each failure."""
        earlier = self._faults.get((name, round))
        if earlier and self._clock() < earlier.retry_at:
            return
        subject = name.capitalize() + ("" if round is None else f" round {round}")
        try:
            task()
        except Exception as error:
            # Other errors may name the node's files, or quote a private record.
            cause = str(error) if isinstance(error, RefusedError) else "see the node's log."
            detail, now = f"{subject} failed: {cause}", self._clock()
            pause = 2 * earlier.pause_seconds if earlier else FIRST_PAUSE_SECONDS
            pause = min(pause, LONGEST_PAUSE_SECONDS)
            since = earlier.since if earlier else now
            self._faults[name, round] = Fault(round, detail, since, pause, now + pause)
            if earlier is None or earlier.detail != detail:
                foreseen = isinstance(error, RefusedError | InputError)
                _log.error("%s failed: %s", subject, error, exc_info=not foreseen)
        else:
            if self._faults.pop((name, round), None):
                _log.info("%s works again.", subject)

    def forget(self, ended: Callable[[int], bool]) -> None:
        """Drop the faults of rounds that need nothing more."""
        self._faults = {k: f for k, f in self._faults.items() if not (f.round and ended(f.round))}
