"""A log of OCPP 1.6 or 2.0.1 messages as one meter: its transactions, registers and powers."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import isnan, nan
from statistics import median_high

from phaseledger.node.formats.meters.ocmf import source_of_records
from phaseledger.node.formats.meters.ocmf_records import embedded_records
from phaseledger.node.formats.meters.ocpp_events import (
    Logged,
    connectors_events,
    follow,
    refusal_of,
)
from phaseledger.node.formats.meters.ocpp_log import one_chargers_entries
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.snapshots import (
    Snapshot,
    basis_of,
    netted,
    source_of,
    three_phases,
)
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source
from phaseledger.node.formats.ocpp.messages import (
    ACTIVE,
    BILLED_UNITS,
    LINES,
    OUTLET,
    REACTIVE,
    REGISTERS,
    TOTAL,
    Stage,
    Value,
    by_quantity,
    total_of,
)
from phaseledger.node.formats.ocpp.transactions import Step

_PERIODIC = ("", "Sample.Periodic")
_NEAR_S = 1800  # Two samples of power this near say what flowed between them.


@dataclass
class _Instant:
    """All that was sampled at one time, perhaps in several entries or messages."""

    origin: int
    values: list[Value] = field(default_factory=list)


def read_ocpp(run: ReadContext) -> Source:
    logged, signed = connectors_events(one_chargers_entries(run), run)
    if run.options.public_key is not None:
        return source_of_records(embedded_records(signed, run), run)
    location = _keep_one_location(logged, run)
    instants = _instants(logged, run)
    sampled = [_snapshot(time, instant, location) for time, instant in instants.items()]
    run.rating.learn(max((abs(w) for w in map(_net_w, sampled) if not isnan(w)), default=0))
    followed = follow(logged, run)
    run.registers_held = True
    has_ends = any(each.event.stage is not Stage.SAMPLE for each in logged)
    counts = any(step.import_mwh or step.export_mwh for step in followed.steps)
    has_power = not all(isnan(_net_w(snapshot)) for snapshot in sampled)
    if signed and not (counts or has_power):
        return source_of_records(embedded_records(signed, run), run)
    if has_ends and (counts or followed.breaks or not has_power):
        basis = _basis_of_transactions(sampled, followed.steps, run)
    else:
        basis = basis_of(sampled, run) if sampled else Basis.REGISTERS
        if basis is Basis.REGISTERS and _powers_overrule(sampled, followed.steps, run):
            basis = Basis.TOTAL_POWER
    if followed.breaks and basis.from_registers:
        raise refusal_of(*followed.breaks[0], run)
    if has_ends and basis.from_registers:
        snapshots = _over_steps(followed.steps, sampled, logged)
    else:
        _expect_periodic_samples(instants, run)
        snapshots = _with_registers(sampled, followed.steps)
    return source_of(snapshots, run, basis)


def _keep_one_location(logged: Sequence[Logged], run: ReadContext) -> str:
    """A charger that meters at several places is read at one."""
    billed = [v for each in logged for v in each.event.values if v.measurand in BILLED_UNITS]
    places = {value.location for value in billed if value.measurand != "Voltage"}
    location = OUTLET if OUTLET in places else min(places, default="")
    for each in logged:
        values = each.event.values
        kept = [v for v in values if v.measurand in BILLED_UNITS and v.location == location]
        run.remark(Remark.UNUSED_VALUE, each.origin, len(values) - len(kept))
        each.event.values = kept
        each.was_sampled = bool(values)
    return location


def _instants(logged: Sequence[Logged], run: ReadContext) -> dict[int, _Instant]:
    """In the order of the files."""
    instants: dict[int, _Instant] = {}
    first: dict[tuple[int, str, str], float] = {}
    for each in logged:
        if each.was_sampled:
            instants.setdefault(each.time, _Instant(each.origin)).values.extend(each.event.values)
        for value in each.event.values:
            if isnan(value.amount):
                run.remark(Remark.EMPTY_VALUE, each.origin)
            elif (key := (each.time, value.measurand, value.phase)) in first:
                is_same = value.amount == first[key]
                run.remark(Remark.REPEATED if is_same else Remark.CONFLICT, each.origin)
            else:
                first[key] = value.amount
    return instants


def _snapshot(time: int, instant: _Instant, location: str) -> Snapshot:
    found = by_quantity(instant.values)

    def both(measurands: tuple[str, str], phase: str) -> tuple[float | None, float | None]:
        drawn, returned = (found.get((location, name, phase)) for name in measurands)
        return drawn, returned

    return Snapshot(
        time,
        instant.origin,
        three_phases([both(ACTIVE, line) for line in LINES]),
        [netted(*both(REACTIVE, line)) for line in LINES],
        [found.get((location, "Voltage", line), nan) for line in LINES],
        netted(*both(ACTIVE, TOTAL)),
        total_of(found, location, REGISTERS[0]),
        0.0,
    )


def _net_w(snapshot: Snapshot) -> float:
    return snapshot.total_w if isnan(sum(snapshot.phase_w)) else sum(snapshot.phase_w)


def _basis_of_transactions(
    sampled: Sequence[Snapshot], steps: Sequence[Step], run: ReadContext
) -> Basis:
    has_phases = not all(isnan(sum(snapshot.phase_w)) for snapshot in sampled)
    if _powers_overrule(sampled, steps, run):
        return Basis.PHASE_POWERS if has_phases else Basis.TOTAL_POWER
    is_shared = has_phases and not run.options.from_registers
    return Basis.SHARED_REGISTERS if is_shared else Basis.REGISTERS


def _powers_overrule(sampled: Sequence[Snapshot], steps: Sequence[Step], run: ReadContext) -> bool:
    """Whether they show that the registers stood still, or are in another unit."""
    powers = sorted((s.time, abs(_net_w(s))) for s in sampled if not isnan(_net_w(s)))
    least_wh = sum(
        min(before_w, after_w) * (after - before) / 3600
        for (before, before_w), (after, after_w) in pairwise(powers)
        if after - before <= _NEAR_S
    )
    counted_wh = sum(step.import_mwh + step.export_mwh for step in steps) / 1000
    if run.options.from_registers or least_wh <= 2 * counted_wh + 500:
        return False
    run.remark(Remark.REGISTER_DISAGREES, sampled[0].origin)
    return True


def _expect_periodic_samples(instants: dict[int, _Instant], run: ReadContext) -> None:
    """Triggered and clock-aligned samples fall between the periodic ones, and set no interval."""
    periodic = sorted(
        time for time, at in instants.items() if any(v.context in _PERIODIC for v in at.values)
    )
    if 2 < len(periodic) < len(instants):
        run.least_interval_s = median_high(later - earlier for earlier, later in pairwise(periodic))


def _with_registers(sampled: Sequence[Snapshot], steps: Sequence[Step]) -> list[Snapshot]:
    """The samples, with what had been counted by then in place of a raw register."""
    counted = _counted_wh(steps, [snapshot.time for snapshot in sampled])
    return [
        s
        if isnan(s.import_wh)
        else s._replace(import_wh=counted[s.time][0], export_wh=counted[s.time][1])
        for s in sampled
    ]


def _over_steps(
    steps: Sequence[Step], sampled: Sequence[Snapshot], logged: Sequence[Logged]
) -> list[Snapshot]:
    """A snapshot at each end of a step and each sample between, with the nearest powers."""
    drawing = sorted(s for s in sampled if any(s.phase_w) and not isnan(sum(s.phase_w)))
    times = [snapshot.time for snapshot in drawing]
    origins = {each.time: each.origin for each in logged}
    counted = _counted_wh(steps, [])
    first, last = min(counted, default=0), max(counted, default=0)
    counted = _counted_wh(steps, [time for time in times if first < time < last])
    snapshots = []
    for time, (import_wh, export_wh) in counted.items():
        at = bisect_left(times, time)
        near = min(drawing[max(0, at - 1) : at + 1], key=lambda s: abs(s.time - time), default=None)
        phase_w, var, volts = near[2:5] if near else ([nan] * 3,) * 3
        origin = origins.get(time, logged[0].origin)
        snapshots.append(Snapshot(time, origin, phase_w, var, volts, nan, import_wh, export_wh))
    return snapshots


def _counted_wh(steps: Sequence[Step], also: Sequence[int]) -> dict[int, tuple[float, float]]:
    """Import and export so far, in time order. A step's energy is spread over its time."""
    first = min((step.start for step in steps), default=0)
    # What was counted in no time belongs to the second before, or at the very start the one after.
    spans = [
        (s.start, s.end) if s.start < s.end else (max(first, s.end - 1), max(first + 1, s.end))
        for s in steps
    ]
    times = sorted({*also, *(time for span in spans for time in span)})
    rises = [[0] * len(times), [0] * len(times)]
    for step, (start, end) in zip(steps, spans, strict=True):
        for way, mwh in enumerate((step.import_mwh, step.export_mwh)):
            for at in range(bisect_left(times, start) + 1, bisect_left(times, end) + 1):
                before, now = (mwh * (t - start) // (end - start) for t in times[at - 1 : at + 1])
                rises[way][at] += now - before
    totals = zip(times, accumulate(rises[0]), accumulate(rises[1]), strict=True)
    return {time: (drawn / 1000, returned / 1000) for time, drawn, returned in totals}
