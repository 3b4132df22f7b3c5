"""A simulated day of two prosumers in one-second steady states, with or without a diverter.

The paper's own profiles are unpublished. These follow its recipe, and ``docs/models/metering.md``
lists what had to be chosen.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from phaseledger.optimisation import four_wire
from phaseledger.optimisation.prosumers.states import RATED_W
from phaseledger.settlement.metering.metrics import Floats, Phasors, phase_power_w, positive_power_w
from phaseledger.settlement.metering.registers import Integers, sort_windows, summed
from phaseledger.settlement.terms import Metric

SECONDS = 86_400
POINTS = ("prosumer 1", "prosumer 2", "feeder")
DAILY_WH = (47_580, 47_960)

_BASE_W = 200 / 3  # on each phase
_LEAST_APPLIANCE_W = 5
_APPLIANCE_WH = 50  # The same for all, so that on-time is inversely proportional to power.
# A household's consumption in each hour from midnight, with a morning and an evening peak.
_HOURLY = (6, 5, 5, 5, 5, 6, 8, 10, 10, 10, 10, 11, 11, 10, 10, 10, 11, 13, 14, 15, 14, 12, 10, 8)
_SUNRISE_H, _SUNSET_H = 5.0, 20.0
_BRIGHTEST_H = (14.0, 11.0)  # panels facing west, and east


@dataclass(frozen=True)
class Day:
    """For each of ``POINTS``, each second's sorted flows; and the day's losses."""

    flows_uj: dict[str, Integers]
    loss_wh: float
    additional_loss_wh: float

    def registers_wh(self, point: str, metric: Metric) -> tuple[float, float]:
        """The day's import and export."""
        imported, exported = summed(self.flows_uj[point]).rounded_mwh().under(metric)
        return imported / 1000, exported / 1000


def net_load_w(seed: int) -> Floats:
    """Load less generation, as (phase, prosumer, second). Each yields what it consumes."""
    dice = np.random.default_rng(seed)
    shade = _shade(dice)
    prosumers = [
        _load_w(dice, daily_wh) - _generation_w(shade, brightest_h, daily_wh) / 3
        for daily_wh, brightest_h in zip(DAILY_WH, _BRIGHTEST_H, strict=True)
    ]
    return np.stack(prosumers, axis=1)


def with_diverter(load_w: Floats) -> Floats:
    """The second prosumer heats water with all that a net meter would register as export.

    Heaters of 3.68 kW on phases B and C switch on in turn, and one on A varies to take the rest.
    """
    surplus_w = np.maximum(-load_w[:, 1].sum(axis=0), 0)
    on_b, on_c = RATED_W * (surplus_w >= RATED_W), RATED_W * (surplus_w >= 2 * RATED_W)
    diverted_w = load_w.copy()
    diverted_w[:, 1] += np.array([surplus_w - on_b - on_c, on_b, on_c])
    return diverted_w


def run_day(load_w: Floats) -> Day:
    feeder = four_wire.Feeder.split()
    flow = four_wire.solve(feeder, load_w)
    loss_wh = flow.loss_w.sum() / 3600
    balanced_wh = four_wire.solve(feeder, four_wire.evened(flow)).loss_w.sum() / 3600
    flows_uj = (
        _sorted(flow.voltage[:, 0], flow.current[:, 0]),
        _sorted(flow.voltage[:, 1], flow.current[:, 1]),
        _sorted(flow.common_voltage, flow.common_current),
    )
    return Day(dict(zip(POINTS, flows_uj, strict=True)), loss_wh, loss_wh - balanced_wh)


def _sorted(voltage: Phasors, current: Phasors) -> Integers:
    return sort_windows(phase_power_w(voltage, current), positive_power_w(voltage, current))


def _load_w(dice: np.random.Generator, daily_wh: float) -> Floats:
    count = round((daily_wh / 3 - _BASE_W * 24) / _APPLIANCE_WH)
    appliances_w = np.array([_appliances_w(dice, count) for _ in range(3)])

    def load_w(scale: float) -> Floats:
        return np.minimum(_BASE_W + scale * appliances_w, RATED_W)

    # Scaling makes up for what the limit cuts off.
    return load_w(brentq(lambda scale: load_w(scale).sum() / 3600 - daily_wh, 0.5, 2))


def _appliances_w(dice: np.random.Generator, count: int) -> Floats:
    """One phase's switched load. What runs past midnight is moved to the morning."""
    power_w = _LEAST_APPLIANCE_W + (RATED_W - _LEAST_APPLIANCE_W) * dice.beta(0.4, 4, count)
    hour = dice.choice(24, count, p=np.array(_HOURLY) / sum(_HOURLY))
    on = hour * 3600 + dice.integers(3600, size=count)
    off = on + np.rint(_APPLIANCE_WH * 3600 / power_w).astype(int)
    steps = np.bincount(on, power_w, 2 * SECONDS) - np.bincount(off, power_w, 2 * SECONDS)
    load_w: Floats = steps.cumsum().reshape(2, SECONDS).sum(axis=0)
    return load_w


def _shade(dice: np.random.Generator) -> Floats:
    """The share of sunlight that passes the clouds: a spline through a draw every ten minutes."""
    knots = np.arange(0, SECONDS + 1, 600)
    passing = CubicSpline(knots, dice.normal(0.7, 0.2, knots.size))(np.arange(SECONDS))
    shade: Floats = np.clip(passing, 0.05, 1)
    return shade


def _generation_w(shade: Floats, brightest_h: float, daily_wh: float) -> Floats:
    """All three phases of an inverter that peaks at its rating and yields ``daily_wh``."""
    hours = np.arange(SECONDS) / 3600
    angle = np.interp(hours, [_SUNRISE_H, brightest_h, _SUNSET_H], [0, np.pi / 2, np.pi])

    def output_w(sharpness: float) -> Floats:
        light: Floats = np.sin(angle) ** sharpness * shade
        return light * float(3 * RATED_W / light.max())

    return output_w(brentq(lambda sharpness: output_w(sharpness).sum() / 3600 - daily_wh, 0.5, 50))
