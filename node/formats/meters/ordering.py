"""Samples in time order, each once, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.metering.metrics import Floats
from phaseledger.settlement.metering.registers import Integers
from phaseledger.settlement.slots import iso_time

BLOCK_SAMPLES = 40_000
_BUCKET_S = 2**18  # three days


@dataclass(frozen=True)
class Samples:
    """Unix seconds, origins, and a column of ``values`` for each sample. NaN is "not given"."""

    times: Integers
    origins: Integers
    values: Floats

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Any) -> "Samples":
        return Samples(self.times[which], self.origins[which], self.values[:, which])


class DisorderError(Exception):
    """Samples are too far out of order to sort in passing. Read again, sorting on disk."""


def joined(blocks: Sequence[Samples]) -> Samples:
    if len(blocks) == 1:
        return blocks[0]
    return Samples(
        np.concatenate([block.times for block in blocks]),
        np.concatenate([block.origins for block in blocks]),
        np.concatenate([block.values for block in blocks], axis=1),
    )


def in_time_order(blocks: Iterable[Samples], run: ReadContext) -> Iterator[Samples]:
    """Blocks with rising times. Different values for one time are refused."""
    blocks = _noting_disorder(blocks, run)
    last: list[Samples] = []
    for block in _gathered(_by_bucket(blocks, run) if run.sort_on_disk else blocks):
        if last and block.times.min() < last[0].times[0]:
            raise DisorderError
        fresh = sorted_once(joined([*last, block]), run)[len(last) :]
        if len(fresh):
            last = [fresh[-1:]]
            yield fresh


def sorted_once(block: Samples, run: ReadContext) -> Samples:
    """One block in time order, without its repeated samples."""
    if (np.diff(block.times) > 0).all():
        return block
    block = block[np.argsort(block.times, kind="stable")]
    again = np.flatnonzero(np.diff(block.times) == 0) + 1
    first, second = block.values[:, again - 1], block.values[:, again]
    differs = ((first != second) & ~(np.isnan(first) & np.isnan(second))).any(axis=0)
    if differs.any():
        index = again[np.argmax(differs)]
        raise run.error(
            block.origins[index],
            f"conflicting rows: {iso_time(int(block.times[index]))} has other values at "
            f"{run.place(block.origins[index - 1])}",
            "Remove the wrong one. Times count in whole seconds.",
        )
    if again.size:
        run.remark(Remark.REPEATED, block.origins[again].min(), again.size)
    return block[np.delete(np.arange(len(block)), again)]


def _noting_disorder(blocks: Iterable[Samples], run: ReadContext) -> Iterator[Samples]:
    before = 0
    for block in filter(len, blocks):
        earlier = np.diff(block.times, prepend=before) < 0
        run.remark_where(Remark.OUT_OF_ORDER, block.origins, earlier)
        before = block.times[-1]
        yield block


def _gathered(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Small blocks joined, so that short files are sorted and judged as a whole."""
    waiting, count = [], 0
    for block in blocks:
        waiting.append(block)
        count += len(block)
        if count >= BLOCK_SAMPLES:
            yield joined(waiting)
            waiting, count = [], 0
    if waiting:
        yield joined(waiting)


def _by_bucket(blocks: Iterable[Samples], run: ReadContext) -> Iterator[Samples]:
    """Spread the samples over temporary files by time, and read those back in order."""
    with TemporaryDirectory(prefix="phaseledger-") as name:
        folder, width = Path(name), 0
        for block in blocks:
            rows = np.vstack([block.times, block.origins, block.values]).T  # exact below 2**53
            width, buckets = rows.shape[1], block.times // _BUCKET_S
            for bucket in np.unique(buckets):
                with (folder / f"{bucket:010}").open("ab") as file:
                    file.write(rows[buckets == bucket].tobytes())
        for path in sorted(folder.iterdir()):
            yield _read_bucket(path, width, run)


def _read_bucket(path: Path, width: int, run: ReadContext) -> Samples:
    """Repeats go as it is read, so a bucket never holds more than a sample a second."""
    kept: list[Samples] = []
    with path.open("rb") as file:
        while (rows := np.fromfile(file, count=width * _BUCKET_S).reshape(-1, width).T).size:
            more = Samples(rows[0].astype(np.int64), rows[1].astype(np.int64), rows[2:])
            kept = [sorted_once(joined([*kept, more]), run)]
    return kept[0]
