"""Tables of phasors, and tables of per-phase power, also under an analyser's own headings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from phaseledger.node.formats.limits import STREAM
from phaseledger.node.formats.meters.ordering import Samples, in_time_order
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source
from phaseledger.node.formats.meters.table_names import one_meters_blocks, read_meter_table
from phaseledger.node.formats.meters.windows import (
    estimated_sequences,
    measured_sequences,
    power_values,
    power_windows,
)
from phaseledger.node.formats.tables.blocks import Block
from phaseledger.node.formats.tables.table import Column, Table, has_columns
from phaseledger.settlement.metering.metrics import Floats, Grade, Phasors, phase_power_w
from phaseledger.settlement.metering.registers import Integers

TIME = Column(
    "time",
    aliases=("timestamp", "datetime"),
    fallbacks=("date", "Zeitstempel", "Datum", "Zeit", "start", "Start time", "DeviceTimeStamp"),
)
PHASOR_COLUMNS = (
    TIME,
    *(Column(f"v{phase}", unit="V") for phase in "abc"),
    *(Column(name.format(phase)) for name in ("v{}_deg", "i{}", "i{}_deg") for phase in "abc"),
)
POWER_COLUMNS = (
    TIME,
    *(Column(f"p{phase}_w") for phase in "abc"),
    *(Column(f"q{phase}_var", optional=True) for phase in "abc"),
    *(Column(f"v{phase}", optional=True, unit="V") for phase in "abc"),
)
_QUANTITIES = {
    "p": ("P", "Power", "Active Power", "Real Power", "Act Power", "Wirkleistung", "Leistung"),
    "q": ("Q", "Reactive Power", "Blindleistung"),
    "v": ("U", "V", "Voltage", "Urms", "Vrms", "Spannung"),
}


def _analysers_names(name: str) -> tuple[str, ...]:
    """Such as P_L1N, "Active Power L1 Avg" or "L1 Voltage". Never a line-to-line voltage."""
    letter, line = name[1], "abc".index(name[1]) + 1
    phases = [f"L{line}", f"L{line}N", f"{line}", f"{line}N", letter, f"{letter}N"]
    phases += [f"Phase {line}", f"Phase {letter}"]
    names = tuple(
        form.format(quantity=quantity, phase=phase)
        for form in (
            *("{quantity} {phase}", "{phase} {quantity}"),
            *("{quantity} {phase} Avg", "Avg {quantity} {phase}", "{phase} {quantity} Avg"),
            "{quantity} {phase} Mean",
        )
        for quantity in _QUANTITIES[name[0]]
        for phase in phases
    )
    return (*names, f"L{line} kW") if name[0] == "p" else names


ANALYSER_COLUMNS = (
    TIME,
    *(replace(column, fallbacks=_analysers_names(column.name)) for column in POWER_COLUMNS[1:]),
)

_Convert = Callable[[Table, Block, Integers], Floats]


def read_phasors(run: ReadContext) -> Source:
    def convert(table: Table, block: Block, origins: Integers) -> Floats:
        _refuse_radians(table, block)
        voltage, current = _phasors(table, block, "v{}"), _phasors(table, block, "i{}")
        sequences = measured_sequences(voltage, current, origins, run)
        return power_values(phase_power_w(voltage, current), sequences)

    samples = _samples(_tables(run, PHASOR_COLUMNS), convert, run)
    return Source(
        Basis.PHASORS, Grade.MEASURED, power_windows(in_time_order(samples, run), run, True)
    )


def read_powers(run: ReadContext) -> Source:
    is_plain = all(has_columns(path, POWER_COLUMNS, run.options.reading) for path in run.paths)
    tables = _tables(run, POWER_COLUMNS if is_plain else ANALYSER_COLUMNS)
    estimable = all(column.name in table for table, _ in tables for column in POWER_COLUMNS)

    def convert(table: Table, block: Block, origins: Integers) -> Floats:
        active_w = _three(block, "p{}_w")
        if not estimable:
            return power_values(active_w)
        reactive_var, volts = _three(block, "q{}_var"), _magnitudes(table, block, "v{}")
        return power_values(
            active_w, estimated_sequences(active_w, reactive_var, volts, origins, run)
        )

    windows = power_windows(in_time_order(_samples(tables, convert, run), run), run, estimable)
    return Source(Basis.PHASE_POWERS, Grade.ESTIMATED if estimable else Grade.UNAVAILABLE, windows)


def _tables(run: ReadContext, columns: Sequence[Column]) -> list[tuple[Table, int]]:
    return [(read_meter_table(path, columns, run, STREAM), origin) for path, origin in run.files()]


def _samples(
    tables: Sequence[tuple[Table, int]], convert: _Convert, run: ReadContext
) -> Iterator[Samples]:
    for table, origin in tables:
        for block in one_meters_blocks(table, origin, run):
            origins = origin + block.lines
            yield Samples(block.times, origins, convert(table, block, origins))


def _three(block: Block, name: str) -> Floats:
    return np.array([block.values[name.format(phase)] for phase in "abc"])


def _magnitudes(table: Table, block: Block, name: str) -> Floats:
    values = _three(block, name)
    if (values < 0).any():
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
