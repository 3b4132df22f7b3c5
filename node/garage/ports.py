"""What a charger or a battery may be drawing, whatever it has been told."""

import math
from dataclasses import dataclass

from phaseledger.optimisation.garage.layout import Bay

SETTLE_SECONDS = 30  # A car has 5 s to follow its pilot, and its charger's sample may lag.
RETRY_SECONDS = 5
_PROOF_SECONDS = 12
_TOLERANCE_A = 1.0
_PARDON_SECONDS = 300


@dataclass
class Port:
    """One outlet's limit, and how far it can be trusted."""

    outlet: Bay
    default_a: int = 0
    limit_a: int = 0  # The last that it accepted.
    since: float = -math.inf
    pending_a: int | None = None  # Sent, and not answered yet.
    doubt_a: tuple[int, int] = (0, 0)  # The lowest and highest that failed, yet may have arrived.
    told: bool = True  # False: it must be sent a limit, even an unchanged one.
    retry_at: float = -math.inf
    reserved_until: float | None = None
    connected: bool = True
    failing: bool = False
    measured_a: float | None = None
    measured_at: float = -math.inf
    disobeys: bool = False
    _excess_at: float = -math.inf
    _lowered_at: float = -math.inf
    _unproven_until: float | None = None  # A lowering waits so long for a sample to bear it out.

    @property
    def silent(self) -> bool:
        return self.failing or not self.connected

    @property
    def steerable(self) -> bool:
        return not (self.failing or self.disobeys or self.reserved_until) and self.connected

    @property
    def most_a(self) -> int:
        """The most that it may be drawing."""
        if self.disobeys:
            return max(self.outlet.max_a, math.ceil(self.measured_a or 0))
        fallback_a = self.default_a if self.silent or self.reserved_until else 0
        return max(self.limit_a, self.pending_a or 0, self.doubt_a[1], fallback_a)

    @property
    def most_returned_a(self) -> int:
        return -min(self.limit_a, self.pending_a or 0, self.doubt_a[0])

    def drawn_a(self, now: float) -> tuple[float, float]:
        """The least and the most that it draws, as far as its samples tell."""
        if self.measured_a is None or now - self.measured_at > 3 * SETTLE_SECONDS:
            return -self.most_returned_a, self.most_a
        if self.disobeys or (self.pending_a is None and self.measured_at > self.since):
            return self.measured_a, self.measured_a
        low = min(
            self.measured_a,
            self.limit_a,
            self.limit_a if self.pending_a is None else self.pending_a,
        )
        return low, max(self.measured_a, self.most_a)

    def accept(self, now: float, limit_a: int, sampled: bool) -> None:
        """``sampled``: a sample can be had soon, to show that a lowering was obeyed."""
        if limit_a < self.most_a and not self.disobeys:
            self._lowered_at = now
            is_recent = sampled and now - self.measured_at < SETTLE_SECONDS
            if is_recent and (self.measured_a or 0) > max(limit_a, 0) + _TOLERANCE_A:
                self._unproven_until = now + _PROOF_SECONDS
        if limit_a != self.limit_a:
            self.since = now
        self.limit_a, self.pending_a, self.doubt_a = limit_a, None, (0, 0)
        self.told, self.failing = True, False

    def fail(self, now: float) -> None:
        sent_a = self.pending_a or 0
        self.doubt_a = min(self.doubt_a[0], sent_a), max(self.doubt_a[1], sent_a)
        self.pending_a, self.told, self.failing = None, False, True
        self.retry_at = now + RETRY_SECONDS

    def measure(self, now: float, current_a: float) -> None:
        """Too much for a limit that has had time to act, or more than before, is disobedience."""
        allowed_a = max(self.limit_a, self.pending_a or 0, self.doubt_a[1])
        has_risen = (
            current_a > (self.measured_a or 0) + _TOLERANCE_A and self.measured_a is not None
        )
        self.measured_a, self.measured_at, self._unproven_until = current_a, now, None
        if current_a > allowed_a * 1.05 + _TOLERANCE_A:
            self._excess_at = now
            if self.told and (has_risen or now - self._lowered_at >= SETTLE_SECONDS):
                self.disobeys = True
        elif now - self._excess_at >= _PARDON_SECONDS:
            self.disobeys = False

    @property
    def lagging_a(self) -> int:
        """Its last sample, while that is above a lowered limit. It holds back others' raises."""
        lags = self._unproven_until or self._excess_at == self.measured_at
        return math.ceil(self.measured_a or 0) if lags else 0

    def age(self, now: float) -> None:
        if self.reserved_until and now > self.reserved_until:
            self.reserved_until = None
        if self._unproven_until and now > self._unproven_until:
            self._unproven_until = None
        if self._excess_at == self.measured_at < now - 3 * SETTLE_SECONDS and self.measured_a:
            self.disobeys = True  # Its last word was too much.

    def vacate(self, now: float) -> None:
        """A limit ends with its stay."""
        self.limit_a, self.since, self.doubt_a, self.pending_a = 0, now, (0, 0), None
        self.measured_a, self._excess_at = None, -math.inf
        self.told, self.failing, self.disobeys = True, False, False
