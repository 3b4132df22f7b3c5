"""What a telegram or a message says about one instant, and the best basis that many allow."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from phaseledger.node.formats.meters.ordering import Samples, in_time_order, joined
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source
from phaseledger.node.formats.meters.windows import (
    REGISTERS,
    estimated_sequences,
    power_values,
    power_windows,
    register_windows,
    too_steep,
)
from phaseledger.settlement.metering.metrics import Grade

_BATCH = 10_000
# How far the phases may stray from the total: this share of their throughput, plus some watts.
_TOTAL_SHARE, _TOTAL_SLACK_W = 0.05, 10


class Snapshot(NamedTuple):
    """Signed powers, consumption positive. NaN stands for what was not given."""

    time: int
    origin: int
    phase_w: Sequence[float]
    reactive_var: Sequence[float]
    volts: Sequence[float]
    total_w: float
    import_wh: float
    export_wh: float


def netted(drawn: float | None, returned: float | None) -> float:
    """A signed value from two directions, of which a meter may send only one."""
    if drawn is None and returned is None:
        return nan
    return (drawn or 0.0) - (returned or 0.0)


def three_phases(values: Sequence[tuple[float | None, float | None]]) -> list[float]:
    """Each phase netted. A meter that names only some phases has nothing on the others."""
    if all(pair == (None, None) for pair in values):
        return [nan] * 3
    return [(drawn or 0.0) - (returned or 0.0) for drawn, returned in values]


def source_of(
    snapshots: Iterable[Snapshot], run: ReadContext, basis: Basis | None = None
) -> Source:
    """The first snapshots choose the basis, unless it is given, and the rest are streamed."""
    rest = iter(snapshots)
    head = list(islice(rest, _BATCH))
    if not head:
        return Source(Basis.REGISTERS, Grade.UNAVAILABLE, ())
    basis = basis or basis_of(head, run)
    peaks_w = [abs(watts) for s in head for watts in (sum(s.phase_w), s.total_w)]
    run.rating.learn(float(np.nan_to_num(peaks_w).max()))
    estimable = basis.phases_metered and _mostly(sum(s.reactive_var) + sum(s.volts) for s in head)
    grade = Grade.ESTIMATED if estimable else Grade.UNAVAILABLE
    ordered = in_time_order(_blocks(chain(head, rest), basis, estimable, run), run)
    if basis.from_registers:
        return Source(basis, grade, register_windows(ordered, run, basis.phases_metered))
    return Source(basis, grade, power_windows(_following_registers(ordered, run), run, estimable))


def basis_of(head: Sequence[Snapshot], run: ReadContext) -> Basis:
    given = {
        Basis.PHASE_POWERS: [sum(snapshot.phase_w) for snapshot in head],
        Basis.REGISTERS: [snapshot.import_wh for snapshot in head],
        Basis.TOTAL_POWER: [snapshot.total_w for snapshot in head],
    }
    if run.options.from_registers:
        given = {Basis.REGISTERS: given[Basis.REGISTERS]}
    usual = (basis for basis, values in given.items() if _mostly(values))
    rare = (basis for basis, values in given.items() if not all(map(isnan, values)))
    if (basis := next(chain(usual, rare), None)) is None:
        wanted = "energy register" if run.options.from_registers else "active power or energy"
        raise run.error(head[0].origin, f"the meter sends no {wanted}", "Set it to send that.")
    return basis


def _mostly(values: Iterable[float]) -> bool:
    return bool(np.isnan(list(values)).mean() < 0.5)


def _blocks(
    snapshots: Iterator[Snapshot], basis: Basis, estimable: bool, run: ReadContext
) -> Iterator[Samples]:
    while batch := list(islice(snapshots, _BATCH)):
        times, origins, phase_w, var, volts, total_w, *registers_wh = (
            np.array(column).T for column in zip(*batch, strict=True)
        )
        if basis.phases_metered:
            slack_w = _TOTAL_SHARE * np.abs(phase_w).sum(axis=0) + _TOTAL_SLACK_W
            astray = np.abs(phase_w.sum(axis=0) - total_w) > slack_w
            run.remark_where(Remark.PHASES_DISAGREE, origins, astray)
        else:
            phase_w = np.vstack([total_w, np.zeros((2, len(batch)))])
        sequences = estimated_sequences(phase_w, var, volts, origins, run) if estimable else None
        registers_mwh = np.rint(np.array(registers_wh) * 1000)
        lacking = np.isnan(registers_mwh if basis.from_registers else phase_w).any(axis=0)
        run.remark_where(Remark.INCOMPLETE, origins, lacking)
        values = np.vstack([power_values(phase_w, sequences), registers_mwh])
        yield Samples(times, origins, values)[~lacking]


def _following_registers(ordered: Iterable[Samples], run: ReadContext) -> Iterator[Samples]:
    """Pass samples on, and note how far the meter's own registers rise, as a cross-check."""
    last: list[Samples] = []
    for block in ordered:
        known = joined([*last, block[~np.isnan(block.values[REGISTERS]).any(axis=0)]])
        last = [known[-1:]]
        if (rise_mwh := np.diff(known.values[REGISTERS])).size:
            origins = known.origins[1:]
            run.remark_where(Remark.REGISTER_BACKWARDS, origins, (rise_mwh < 0).any(axis=0))
            jumps = too_steep(rise_mwh, np.diff(known.times), run.rating.register_w)
            run.remark_where(Remark.REGISTER_JUMP, origins, jumps)
            imported, exported = rise_mwh.sum(axis=1) / 1000 + (run.own_registers_wh or 0)
            run.own_registers_wh = float(imported), float(exported)
        yield block
