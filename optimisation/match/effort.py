"""How long the solver may go on."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """A limit on work, on wall time, or on both.

    Work is counted in steps, each about the cost of one vehicle's best response. Under a work
    limit alone, the same input and seed give the same schedule however busy the machine is.
    """

    work: float = math.inf
    seconds: float = math.inf
    seed: int = 0

    def __post_init__(self) -> None:
        if not min(self.work, self.seconds) < math.inf:
            raise ValueError("an effort needs a limit on work or on seconds")


ROUND_EFFORT = Effort(work=20_000)
REPLAN_EFFORT = Effort(work=4_000)


class Budget:
    """An effort as it is spent."""

    def __init__(self, effort: Effort) -> None:
        self._effort = effort
        self.seed = effort.seed
        self._started = time.monotonic()
        self._seconds = effort.seconds
        self._work = 0.0

    def spend(self, work: float) -> None:
        self._work += work

    def keep_back(self, factor: float) -> None:
        """Set time aside for finishing, in proportion to what setting up has taken."""
        self._seconds -= factor * self._elapsed

    @property
    def spent(self) -> float:
        """The share that is gone of whichever limit is nearer."""
        used = ((self._work, self._effort.work), (self._elapsed, self._seconds))
        return max(amount / limit if limit > 0 else 1.0 for amount, limit in used)

    @property
    def work_left(self) -> float:
        return max(0, self._effort.work - self._work)

    def seconds_until(self, share: float) -> float:
        """The time left until this share of the time limit is gone."""
        return share * self._seconds - self._elapsed

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started
