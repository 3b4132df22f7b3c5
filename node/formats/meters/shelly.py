"""Exports of a Shelly 3EM or Pro 3EM: the energy drawn and returned in each interval."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from phaseledger.node.formats.limits import TABLE
from phaseledger.node.formats.meters.intervals import with_seconds
from phaseledger.node.formats.meters.ordering import Samples, joined, sorted_once
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import Basis, ReadContext, Source, Windows
from phaseledger.node.formats.meters.table_names import one_meters_blocks, read_meter_table
from phaseledger.node.formats.meters.windows import check_energy, check_power
from phaseledger.node.formats.tables.table import Column, Table
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.registers import sort_windows
from phaseledger.settlement.site import PHASE_NAMES

_DIRECTIONS = ("Active energy Wh ({})", "Returned energy Wh ({})")
_OF_THE_PRO = ("{}_total_act_energy", "{}_total_act_ret_energy")
SHELLY_COLUMNS = (
    Column("time", aliases=("Date/time", "Date/time UTC"), fallbacks=("timestamp", "ts")),
    *(
        Column(name.format(phase), True, (pro.format(phase),), "Wh", usual_unit="Wh")
        for phase in PHASE_NAMES
        for name, pro in zip(_DIRECTIONS, _OF_THE_PRO, strict=True)
    ),
)


def read_shelly(run: ReadContext) -> Source:
    found: dict[str, list[Samples]] = {phase: [] for phase in PHASE_NAMES}
    for path, origin in run.files():
        table = read_meter_table(path, SHELLY_COLUMNS, run, TABLE)
        for phase, samples in _by_phase(table, origin, run):
            found[phase].append(samples)
    phases = [sorted_once(joined(blocks), run) for blocks in found.values() if blocks]
    return Source(Basis.PHASE_ENERGIES, Grade.UNAVAILABLE, _windows(phases, run) if phases else ())


def _by_phase(table: Table, origin: int, run: ReadContext) -> Iterator[tuple[str, Samples]]:
    columns = {phase: [name.format(phase) for name in _DIRECTIONS] for phase in PHASE_NAMES}
    given = {phase: pair for phase, pair in columns.items() if any(name in table for name in pair)}
    for name in (name for pair in (given or columns).values() for name in pair):
        if name not in table:
            raise table.error(f"the column {name} is missing", "Add it.", table.header_line)
    before = 0
    for block in one_meters_blocks(table, origin, run):
        origins = origin + block.lines
        run.remark_where(Remark.OUT_OF_ORDER, origins, np.diff(block.times, prepend=before) < 0)
        before = block.times[-1]
        for name, values in block.values.items():
            if (values < 0).any():
                line = int(block.lines[np.argmax(values < 0)])
                raise table.error("the energy is negative", "Give zero or more.", line, name)
        for phase, pair in given.items():
            samples = Samples(block.times, origins, np.array([block.values[n] for n in pair]))
            empty = np.isnan(samples.values)
            if (half := empty[0] != empty[1]).any():
                at = np.argmax(half)
                line, name = int(block.lines[at]), pair[int(empty[1, at])]
                raise table.error(
                    "the value is missing", "Fill it in, or remove the row.", line, name
                )
            if len(samples := samples[~empty[0]]):
                yield phase, samples


def _windows(phases: list[Samples], run: ReadContext) -> Iterator[Windows]:
    """The phases side by side. What is drawn and what is returned each keep their own row."""
    times = reduce(np.union1d, (phase.times for phase in phases))
    joules = np.zeros((len(phases), 2, len(times)))
    origins, present = np.zeros_like(times), np.zeros_like(times)
    for phase_j, phase in zip(joules, phases, strict=True):
        where = np.searchsorted(times, phase.times)
        phase_j[:, where] = phase.values * [[3600], [-3600]]
        origins[where] = phase.origins
        present[where] += 1
    run.remark_where(Remark.MISSING_PHASE, origins, present < len(PHASE_NAMES))
    run.samples = len(times)
    merged = Samples(times, origins, joules.reshape(-1, len(times)))
    for block, seconds in with_seconds([merged], run):
        check_energy(block.values, block.origins, run)
        lasting = seconds > 0  # A lone row shows no power.
        check_power(block.values[:, lasting] / seconds[lasting], block.origins[lasting], run)
        yield Windows(block.times, seconds, sort_windows(block.values, None))
