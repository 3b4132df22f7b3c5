"""How long each sample lasts: until the next one, unless that would bridge a gap.

Three like steps in a row establish an interval. Any other step that is more than one and a half
times the interval in force is a gap, and the sample before it lasts one interval.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from phaseledger.node.formats.meters.ordering import Samples, joined
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.metering.registers import Integers

GAP_FACTOR = 1.5
LIKE_FACTOR = 1.25
_LONGEST_BEAT_S = 900
_CONTEXT = 2  # steps on each side that decide whether a step is steady


def with_seconds(blocks: Iterable[Samples], run: ReadContext) -> Iterator[tuple[Samples, Integers]]:
    """Ordered samples with their lengths. The last is as long as the one before."""
    pace = _Pace(run)
    held: list[Samples] = []
    for block in blocks:
        block = joined([*held, block])
        ready = len(block) - _CONTEXT - 1
        if ready > 0:
            yield block[:ready], pace.seconds(block, ready)
        held = [block[max(ready, 0) :]]
    for block in held:
        if len(block) > 1:
            seconds = pace.seconds(block, len(block) - 1)
            yield block, np.append(seconds, seconds[-1])
        else:
            if run.options.interval_s is None:
                run.remark(Remark.SINGLE_SAMPLE, block.origins[0])
            yield block, np.array([run.options.interval_s or 0])


class _Pace:
    """The interval in force, carried from block to block."""

    def __init__(self, run: ReadContext) -> None:
        self._run = run
        self._interval = run.options.interval_s
        self._earlier: Integers = np.empty(0, dtype=np.int64)

    def seconds(self, block: Samples, count: int) -> Integers:
        """The lengths of the block's first ``count`` samples."""
        steps = np.diff(block.times)
        interval = self._run.options.interval_s or self._intervals(steps, block.origins[:count])
        gaps = steps[:count] > GAP_FACTOR * interval
        self._run.remark_where(Remark.GAP, block.origins, gaps)
        return np.where(gaps, interval, steps[:count])

    def _intervals(self, steps: Integers, origins: Integers) -> Integers:
        count = len(origins)
        steady = _steady(np.concatenate([self._earlier, steps]))[len(self._earlier) :]
        if self._interval is None:
            self._interval = int(steps[np.argmax(steady)]) if steady.any() else _usual(steps)
        latest = np.maximum.accumulate(np.where(steady[:count], np.arange(count), -1))
        interval = np.where(latest < 0, self._interval, steps[latest])
        if least_s := self._run.least_interval_s:
            interval, self._interval = np.maximum(interval, least_s), max(self._interval, least_s)
        changed = ~_like(interval, np.append(self._interval, interval[:-1]))
        self._run.remark_where(Remark.INTERVAL_CHANGE, origins, changed)
        self._interval = int(interval[-1])
        self._earlier = np.concatenate([self._earlier, steps[:count]])[-_CONTEXT:]
        return interval


def _usual(steps: Integers) -> int:
    """The median, or a longer step that keeps coming back between extra samples."""
    ordered = np.sort(steps)
    alike = np.searchsorted(ordered, ordered, "right") - np.searchsorted(
        ordered, ordered / LIKE_FACTOR
    )
    recurs = (alike >= max(2, len(steps) / 5)) & (ordered <= _LONGEST_BEAT_S)
    return int(ordered[recurs].max(initial=ordered[len(steps) // 2]))


def _steady(steps: Integers) -> NDArray[np.bool_]:
    pairs = _like(steps[:-1], steps[1:])
    begins_three = pairs[:-1] & pairs[1:]
    steady = np.zeros(len(steps), dtype=bool)
    for offset in range(3):
        steady[offset : offset + len(begins_three)] |= begins_three
    return steady


def _like(one: Integers, other: Integers) -> NDArray[np.bool_]:
    return np.maximum(one, other) <= LIKE_FACTOR * np.minimum(one, other)
