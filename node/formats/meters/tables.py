"""Tables of phasors, and tables of per-phase power."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from phaseledger.node.formats.limits import STREAM
from phaseledger.node.formats.meters.ordering import Samples, in_time_order
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source
from phaseledger.node.formats.meters.windows import (
    estimated_sequences,
    measured_sequences,
    power_values,
    power_windows,
)
from phaseledger.node.formats.tables.blocks import Block, read_blocks
from phaseledger.node.formats.tables.table import Column, Table, read_table
from phaseledger.settlement.metering.metrics import Floats, Grade, Phasors, phase_power_w
from phaseledger.settlement.metering.registers import Integers

_TIME = Column("time", aliases=("timestamp", "datetime"))
PHASOR_COLUMNS = (
    _TIME,
    *(Column(f"v{phase}", unit="V") for phase in "abc"),
    *(Column(name.format(phase)) for name in ("v{}_deg", "i{}", "i{}_deg") for phase in "abc"),
)
POWER_COLUMNS = (
    _TIME,
    *(Column(f"p{phase}_w") for phase in "abc"),
    *(Column(f"q{phase}_var", optional=True) for phase in "abc"),
    *(Column(f"v{phase}", optional=True, unit="V") for phase in "abc"),
)

_Convert = Callable[[Table, Block, Integers], Floats]


def read_phasors(run: ReadContext) -> Source:
    def convert(table: Table, block: Block, origins: Integers) -> Floats:
        _refuse_radians(table, block)
        voltage, current = _phasors(table, block, "v{}"), _phasors(table, block, "i{}")
        sequences = measured_sequences(voltage, current, origins, run)
        return power_values(phase_power_w(voltage, current), sequences)

    samples = _samples(_tables(run, PHASOR_COLUMNS), convert)
    return Source(
        Basis.PHASORS, Grade.MEASURED, power_windows(in_time_order(samples, run), run, True)
    )


def read_powers(run: ReadContext) -> Source:
    tables = _tables(run, POWER_COLUMNS)
    estimable = all(column.name in table for table, _ in tables for column in POWER_COLUMNS)

    def convert(table: Table, block: Block, origins: Integers) -> Floats:
        active_w = _three(block, "p{}_w")
        if not estimable:
            return power_values(active_w)
        reactive_var, volts = _three(block, "q{}_var"), _magnitudes(table, block, "v{}")
        return power_values(
            active_w, estimated_sequences(active_w, reactive_var, volts, origins, run)
        )

    windows = power_windows(in_time_order(_samples(tables, convert), run), run, estimable)
    return Source(Basis.PHASE_POWERS, Grade.ESTIMATED if estimable else Grade.UNAVAILABLE, windows)


def _tables(run: ReadContext, columns: Sequence[Column]) -> list[tuple[Table, int]]:
    return [
        (read_table(path, columns, run.options.reading, STREAM), origin)
        for path, origin in run.files()
    ]


def _samples(tables: Sequence[tuple[Table, int]], convert: _Convert) -> Iterator[Samples]:
    for table, origin in tables:
        for block in read_blocks(table):
            origins = origin + block.lines
            yield Samples(block.times, origins, convert(table, block, origins))


def _three(block: Block, name: str) -> Floats:
    return np.array([block.values[name.format(phase)] for phase in "abc"])


def _magnitudes(table: Table, block: Block, name: str) -> Floats:
    values = _three(block, name)
    if values.min() < 0:
        row, phase = np.argwhere(values.T < 0)[0]
        raise table.error(
            f"the magnitude {values[phase, row]:g} is negative",
            "Give an RMS value of zero or more.",
            int(block.lines[row]),
            name.format("abc"[phase]),
        )
    return values


def _phasors(table: Table, block: Block, name: str) -> Phasors:
    magnitude, angle = _magnitudes(table, block, name), np.radians(_three(block, name + "_deg"))
    phasors = np.empty(angle.shape, dtype=np.complex128)
    phasors.real, phasors.imag = magnitude * np.cos(angle), magnitude * np.sin(angle)
    return phasors


def _refuse_radians(table: Table, block: Block) -> None:
    apart = np.abs(np.diff(_three(block, "v{}_deg")[:, 0]))
    thirds = apart / (2 * np.pi / 3)
    if (np.abs(np.abs(thirds - 1.5) - 0.5) < 0.1).all():  # one third of a turn, or two
        raise table.error(
            f"the voltages of A and B are {apart[0]:.2f} degrees apart, so the angles are radians",
            "Give angles in degrees.",
            int(block.lines[0]),
            "vb_deg",
        )
