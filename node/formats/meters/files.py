"""Reading a meter's files into registers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from phaseledger.node.formats.meters import dsmr, iec, ocmf, ocpp, shelly, tables
from phaseledger.node.formats.meters.ordering import DisorderError
from phaseledger.node.formats.meters.rating import Rating
from phaseledger.node.formats.meters.recognition import Format, recognise
from phaseledger.node.formats.meters.remarks import Remark, Remarks
from phaseledger.node.formats.meters.source import Basis, MeterOptions, ReadContext, Source
from phaseledger.node.formats.meters.tally import Tally
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import can_bill
from phaseledger.settlement.metering.registers import UJ_PER_MWH, Flows
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric

_REGISTER_SHARE = 0.02  # the accuracy class of a household's meter


_READERS: dict[Format, Callable[[ReadContext], Source]] = {
    Format.PHASORS: tables.read_phasors,
    Format.POWERS: tables.read_powers,
    Format.SHELLY: shelly.read_shelly,
    Format.DSMR: dsmr.read_dsmr,
    Format.IEC: iec.read_iec,
    Format.OCPP: ocpp.read_ocpp,
    Format.OCMF: ocmf.read_ocmf,
}
# Unless --rating says otherwise: the most kW that is believed of a power, and of a register's step.
_MOST_KW = {
    Format.PHASORS: (10_000, 10_000),
    Format.POWERS: (10_000, 10_000),
    Format.SHELLY: (500, 500),
    Format.DSMR: (1000, 100),
    Format.IEC: (1000, 100),
    Format.OCPP: (1000, 400),
    Format.OCMF: (400, 400),
}


@dataclass(frozen=True)
class MeterData:
    """One meter's files, read. With a round's slots, ``flows`` has one entry for each.

    Without, it has one for all. ``uncovered_s`` is the time in that period without a window.
    """

    format: Format
    basis: Basis
    grade: Grade
    samples: int
    start: int
    end: int
    uncovered_s: int
    flows: Sequence[Flows]
    curve: Sequence[tuple[int, Flows]]
    unbalance_wh: float | None
    own_registers_wh: tuple[float, float] | None
    meter: str | None
    public_key: str | None
    remarks: Remarks

    @property
    def total_mwh(self) -> Flows:
        return Flows(*map(sum, zip(*self.flows, strict=True))).rounded_mwh()

    def knows(self, metric: Metric) -> bool:
        return can_bill(metric, self.grade, self.basis.phases_metered)


def read_meter(
    paths: Sequence[Path], options: MeterOptions, slots: Slots | None = None
) -> MeterData:
    """Read the files of one meter, in any order, all of one format."""
    formats = [recognise(path, options.reading) for path in paths]
    for path, other in zip(paths, formats, strict=True):
        if other is not formats[0]:
            raise InputError(
                f"its format is {other}, but that of {paths[0]} is {formats[0]}",
                "Give the files of one meter at a time.",
                Place(str(path)),
            )
    _refuse_idle_options(formats[0], options, Place(str(paths[0])))
    try:
        return _read(formats[0], ReadContext(paths, options), slots)
    except DisorderError:
        return _read(formats[0], ReadContext(paths, options, sort_on_disk=True), slots)


def _refuse_idle_options(found: Format, options: MeterOptions, place: Place) -> None:
    for flag, given, formats in (
        ("--connector", options.connector is not None, {Format.OCPP}),
        ("--public-key", options.public_key is not None, {Format.OCMF, Format.OCPP}),
        (
            "--from-registers",
            options.from_registers,
            {Format.DSMR, Format.IEC, Format.OCPP, Format.OCMF},
        ),
        ("--interval", options.interval_s is not None, set(Format) - {Format.OCMF}),
    ):
        if given and found not in formats:
            raise InputError(
                f"{flag} has no meaning for the format {found}", "Leave it out.", place
            )


def _read(found: Format, run: ReadContext, slots: Slots | None) -> MeterData:
    power_kw, register_kw = _MOST_KW[found]
    stated_w = run.options.rating_w
    run.rating = (
        Rating(stated_w, stated_w, stated=True, known=True)
        if stated_w
        else Rating(power_kw * 1000, register_kw * 1000)
    )
    source, tally = _READERS[found](run), Tally(slots)
    for windows in source.windows:
        tally.add(windows)
    if run.options.meters and not run.samples and run.remarks[Remark.OTHER_METER]:
        names = ", ".join(repr(name[:60]) for name in run.names_seen)
        raise InputError(
            f"there is nothing of the meter {run.options.meters[0][:60]!r}",
            f"The files name {names}." if names else "The files name no meter: leave out --meter.",
            Place(str(run.paths[0])),
        )
    if not run.samples:
        raise _nothing_usable(found, run)
    if slots is None:
        start, end = tally.start or 0, tally.end
        flows, covered_s = [tally.total], tally.covered_s
    else:
        start, end = slots.start, slots.end
        flows, covered_s = tally.in_slots()
        run.remarks.add(Remark.SPLIT, Place(), tally.split)
        run.remarks.add(Remark.OUTSIDE, Place(), tally.outside)
    grade = source.grade
    if 2 * run.remarks[Remark.NO_POSITIVE_SEQUENCE] > run.samples:
        grade = Grade.UNAVAILABLE
        flows = [Flows(*slot[:3], slot.net_import, slot.net_export) for slot in flows]
    if not run.remarks[Remark.REGISTER_DISAGREES]:
        run.remarks.add(Remark.REGISTER_DISAGREES, Place(), _disagrees(run, tally))
    return MeterData(
        format=found,
        basis=source.basis,
        grade=grade,
        samples=run.samples,
        start=start,
        end=end,
        uncovered_s=end - start - covered_s,
        flows=flows,
        curve=[*tally.curve, (tally.end, tally.total)],
        unbalance_wh=None if slots or grade is Grade.UNAVAILABLE else tally.unbalance_j / 3600,
        own_registers_wh=run.own_registers_wh,
        meter=run.meter,
        public_key=run.public_key,
        remarks=run.remarks,
    )


def _disagrees(run: ReadContext, tally: Tally) -> bool:
    """Whether summed power and the meter's own registers differ by more than they may.

    The registers stop at the last sample, one window short, and may move in steps of 10 Wh.
    """
    if run.own_registers_wh is None:
        return False
    summed_wh = [flow / UJ_PER_MWH / 1000 for flow in tally.total.under(Metric.NET)]
    difference_wh = summed_wh[0] - summed_wh[1] - run.own_registers_wh[0] + run.own_registers_wh[1]
    return abs(difference_wh) > sum(summed_wh) * (_REGISTER_SHARE + 1 / run.samples) + 10


def _nothing_usable(found: Format, run: ReadContext) -> InputError:
    counts = "; ".join(f"{count} {remark.value}" for remark, count in run.remarks.counts.items())
    return InputError(
        f"there is no usable sample in the {found}{counts and ': '}{counts}",
        "Check that the file is whole and unedited.",
        next(iter(run.remarks.first.values()), Place(str(run.paths[0]))),
    )
