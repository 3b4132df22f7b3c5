"""From samples of power, or of cumulative registers, to sorted measuring windows."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from phaseledger.node.formats.meters.intervals import with_seconds
from phaseledger.node.formats.meters.ordering import Samples, joined
from phaseledger.node.formats.meters.rating import COARSEST_STEP_MWH, MARGIN, USUAL_MOST_W, most_mwh
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext, Windows
from phaseledger.settlement.metering.metrics import (
    BALANCED,
    Floats,
    Phasors,
    assumed_phasors,
    negative_sequence,
    positive_sequence,
    sequence_powers,
)
from phaseledger.settlement.metering.registers import (
    MAX_WINDOW_J,
    UJ_PER_MWH,
    Integers,
    sort_windows,
)

# The rows of a sample's values. Registers are in whole mWh.
PHASES, POSITIVE, UNBALANCE, REGISTERS = slice(0, 3), 3, 4, slice(5, 7)

# Far beyond any working supply; a lost phase strays by two thirds.
_MOST_STRAY = 0.3


def power_values(phase_w: Floats, sequences: Floats | None = None) -> Floats:
    """A sample's first five rows. Without sequence powers, P+ is not given."""
    unknown = np.full((2, phase_w.shape[1]), np.nan)
    return np.vstack([phase_w, unknown if sequences is None else sequences])


def measured_sequences(
    voltage: Phasors, current: Phasors, origins: Integers, run: ReadContext
) -> Floats:
    """P+ and |P-| + |P0|, or NaN where the voltages are no three-phase set."""
    backwards = np.abs(negative_sequence(voltage)) > 2 * np.abs(positive_sequence(voltage))
    if backwards.any():
        swapped = np.where(backwards, voltage[[0, 2, 1]], voltage)
        backwards &= _is_three_phase(swapped)
        run.remark_where(Remark.REVERSED_ROTATION, origins, backwards)
        voltage, current = swapped, np.where(backwards, current[[0, 2, 1]], current)
    powers = sequence_powers(voltage, current)
    return np.where(_is_three_phase(voltage), [powers.positive_w, powers.unbalance_w], np.nan)


def estimated_sequences(
    active_w: Floats, reactive_var: Floats, volts: Floats, origins: Integers, run: ReadContext
) -> Floats:
    return measured_sequences(*assumed_phasors(active_w, reactive_var, volts), origins, run)


def power_windows(
    ordered: Iterable[Samples], run: ReadContext, has_positive: bool
) -> Iterator[Windows]:
    """Each sample's power holds for its interval."""
    for block, seconds in with_seconds(ordered, run):
        run.samples += len(block)
        phase_w, positive_w = block.values[PHASES], block.values[POSITIVE]
        unknown = np.isnan(positive_w)
        if has_positive:
            run.remark_where(Remark.NO_POSITIVE_SEQUENCE, block.origins, unknown)
        phase_j, positive_j = phase_w * seconds, np.nan_to_num(positive_w) * seconds
        check_energy(np.vstack([phase_j, positive_j]), block.origins, run)
        check_power(phase_w, block.origins, run)
        flows_uj = sort_windows(phase_j, positive_j)
        flows_uj[3:, unknown] = flows_uj[:2, unknown]
        unbalance_j = float(np.nansum(block.values[UNBALANCE] * seconds))
        yield Windows(block.times, seconds, flows_uj, unbalance_j)


def register_windows(
    ordered: Iterable[Samples], run: ReadContext, shared: bool = False
) -> Iterator[Windows]:
    """A window runs from each sample to the next, however far apart: registers miss nothing."""
    last: list[Samples] = []
    for block in ordered:
        run.samples += len(block)
        block = joined([*last, block])
        last = [block[-1:]]
        rise_mwh = np.diff(block.values[REGISTERS])
        windows = rises(block.times[:-1], np.diff(block.times), rise_mwh, block.origins[1:], run)
        yield _shared_out(windows, block, run) if shared else windows
    if run.samples == 1:
        run.remark(Remark.SINGLE_SAMPLE, last[0].origins[0])


def _shared_out(windows: Windows, samples: Samples, run: ReadContext) -> Windows:
    """The sampled powers of the phases, corrected in proportion so that they give the rise."""
    values = samples.values
    is_idle = ~(np.abs(values[PHASES, :-1]).sum(axis=0) > 0)
    values = np.where(is_idle, values[:, 1:], values[:, :-1])
    phase_w, flows_uj = np.nan_to_num(values[PHASES]), windows.flows_uj
    check_power(phase_w, samples.origins[:-1], run)
    net_j, sampled_j = (flows_uj[0] - flows_uj[1]) / 1e6, phase_w * windows.seconds
    through_j = np.maximum(np.abs(sampled_j).sum(axis=0), 1e-9)
    phase_j = sampled_j + (net_j - sampled_j.sum(axis=0)) * np.abs(sampled_j) / through_j
    scaled_s = windows.seconds * np.abs(phase_j).sum(axis=0) / through_j
    beyond_net_j = np.nan_to_num(values[POSITIVE] - phase_w.sum(axis=0)) * scaled_s
    check_energy(np.vstack([phase_j, net_j + beyond_net_j]), samples.origins[1:], run)
    net, symmetrical = (sort_windows(j[None], None)[:2] for j in (net_j, net_j + beyond_net_j))
    flows_uj[2] = sort_windows(phase_j, None)[2]
    flows_uj[3:] = np.maximum(flows_uj[3:] + symmetrical - net, 0)
    unbalance_j = float(np.nansum(values[UNBALANCE] * scaled_s))
    return Windows(windows.starts, windows.seconds, flows_uj, unbalance_j)


def rises(
    starts: Integers,
    seconds: Integers,
    rise_mwh: Floats,
    origins: Integers,
    run: ReadContext,
    most_seconds: Integers | None = None,
) -> Windows:
    """Windows from the rise of a meter's own import and export registers, which count as net.

    ``most_seconds`` is how long each may have taken, where the meter's clock is in doubt.
    """
    if (falling := (rise_mwh < 0).any(axis=0)).any():
        index = np.argmax(falling)
        raise run.error(
            origins[index],
            f"the register runs backwards by {-rise_mwh[:, index].min() / 1000:,.3f} Wh",
            "If the meter was reset or replaced, read what came before and after apart.",
        )
    check_energy(rise_mwh * (UJ_PER_MWH / 1e6), origins, run)
    took_s = seconds if most_seconds is None else most_seconds
    if (
        not run.registers_held
        and (steep := too_steep(rise_mwh, took_s, run.rating.register_w)).any()
    ):
        index = np.argmax(steep)
        kwh = rise_mwh[:, index].max() / 1e6
        raise run.error(
            origins[index],
            f"the register rises by {kwh:,.3f} kWh in {took_s[index]:,} s, which takes "
            f"{kwh * 3600 / max(1, took_s[index]):,.0f} kW",
            run.rating.mend(run.rating.register_w),
        )
    if not run.rating.known:
        run.remark_where(Remark.UNRATED, origins, too_steep(rise_mwh, took_s, USUAL_MOST_W))
    net_uj = rise_mwh.astype(np.int64) * UJ_PER_MWH
    return Windows(starts, seconds, np.vstack([net_uj, np.zeros_like(starts), net_uj]))


def too_steep(rise_mwh: Floats, seconds: Integers, rating_w: float) -> NDArray[np.bool_]:
    """A coarse register may run a step ahead of the rating, but not step after step."""
    allowed_mwh = most_mwh(min(rating_w, 1e12), seconds.astype(np.float64))
    ahead_mwh = np.cumsum(rise_mwh.max(axis=0, initial=0) - allowed_mwh)
    ahead_mwh -= np.minimum(np.minimum.accumulate(ahead_mwh), 0)
    return np.asarray(
        (ahead_mwh > COARSEST_STEP_MWH) & (rise_mwh.max(axis=0, initial=0) > allowed_mwh)
    )


def check_power(phase_w: Floats, origins: Integers, run: ReadContext) -> None:
    peak_w = np.maximum(np.maximum(phase_w, 0).sum(axis=0), np.maximum(-phase_w, 0).sum(axis=0))
    if (over := peak_w > MARGIN * run.rating.power_w).any():
        index = np.argmax(over)
        raise run.error(
            origins[index],
            f"the meter shows {peak_w[index] / 1000:,.1f} kW",
            run.rating.mend(run.rating.power_w),
        )


def check_energy(joules: Floats, origins: Integers, run: ReadContext) -> None:
    if not (fits := (np.abs(joules) <= MAX_WINDOW_J).all(axis=0)).all():
        raise run.error(
            origins[np.argmin(fits)],
            f"one window holds more than {MAX_WINDOW_J / 3.6e9:.0f} MWh",
            "Check the value, its unit and its time.",
        )


def _is_three_phase(voltage: Phasors) -> NDArray[np.bool_]:
    positive = positive_sequence(voltage)
    stray = np.abs(voltage - BALANCED[:, None] * positive).max(axis=0)
    fits: NDArray[np.bool_] = stray < _MOST_STRAY * np.abs(positive)
    return fits
