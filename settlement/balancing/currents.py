"""Phase currents in whole milliamperes, and the intervals for which they hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isqrt

from phaseledger.settlement.slots import Slots

# Active current on phases A, B and C, then reactive; positive when consumed.
Currents = tuple[int, int, int, int, int, int]
Series = tuple[Currents, ...]

NO_CURRENT: Currents = (0, 0, 0, 0, 0, 0)
MAX_CURRENT_MA = 10**8
SECONDS_PER_DAY = 86_400
MILLIJOULES_PER_WH = 3_600_000  # A milliampere at a volt for a second is a millijoule.


@dataclass(frozen=True)
class Period:
    """Intervals that follow one another: when each starts, and then when the last one ends."""

    edges: tuple[int, ...]

    @classmethod
    def of(cls, slots: Slots) -> "Period":
        return cls(tuple(range(slots.start, slots.end + 1, slots.seconds)))

    @cached_property
    def seconds(self) -> tuple[int, ...]:
        return tuple(end - start for start, end in pairwise(self.edges))

    @cached_property
    def days(self) -> list[list[int]]:
        """The intervals of each 24 hours from the start.

        Less than half a day at the end joins the day before, so 25 hours are one day.
        """
        length = self.edges[-1] - self.edges[0]
        last = max(0, (length - SECONDS_PER_DAY // 2) // SECONDS_PER_DAY)
        days: dict[int, list[int]] = {}
        for interval, start in enumerate(self.edges[:-1]):
            day = min(last, (start - self.edges[0]) // SECONDS_PER_DAY)
            days.setdefault(day, []).append(interval)
        return list(days.values())


def currents_of(values: Iterable[int]) -> Currents:
    pa, pb, pc, qa, qb, qc = values
    return pa, pb, pc, qa, qb, qc


def total(parts: Iterable[Currents]) -> Currents:
    return currents_of(map(sum, zip(NO_CURRENT, *parts, strict=True)))


def minus(whole: Currents, part: Currents) -> Currents:
    return currents_of(a - b for a, b in zip(whole, part, strict=True))


def net_ma(currents: Currents) -> int:
    """The active current of the three phases together."""
    return currents[0] + currents[1] + currents[2]


def square_sum(values: Sequence[int]) -> int:
    return sum(value * value for value in values)


def apparent_ma(currents: Currents) -> tuple[int, int, int]:
    """Each phase's apparent current, rounded down."""
    pa, pb, pc, qa, qb, qc = currents
    return isqrt(pa * pa + qa * qa), isqrt(pb * pb + qb * qb), isqrt(pc * pc + qc * qc)
