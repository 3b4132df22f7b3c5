"""K_PI over every state of one prosumer, on every typical grid of the paper's Table 3."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from phaseledger.optimisation import four_wire
from phaseledger.optimisation.four_wire import Feeder, Line
from phaseledger.settlement.metering.metrics import Floats, k_pi, positive_power_w, sequence_powers

LINES_OHM = (0.13 + 0.09j, 0.19 + 0.13j, four_wire.REFERENCE_LINE_OHM, 0.41 + 0.27j, 0.49 + 0.33j)
NEUTRAL_RATIOS = (0.5, 2 / 3, 1.0, 2.0)
MOST_W = 9200  # 40 A
VOLTAGE_BAND = 0.1  # EN 50160's
STEPS = 10  # of 920 W, in each direction


@dataclass(frozen=True)
class Sweep:
    """A value for each unbalanced state that has a solution, and a count of the other states.

    ``k_pi`` is signed, as in the paper's Table 2.
    """

    k_pi: Floats
    prosumity: Floats
    voltage_error: Floats  # the worst phase's distance from 230 V, as a share of it
    balanced: int
    unsolved: int

    @property
    def absolute_k_pi(self) -> Floats:
        """With the hidden losses as a magnitude, as in the paper's distribution."""
        return 1 + np.abs(self.k_pi - 1)

    def spread(self, most_voltage_error: float = np.inf) -> "Spread":
        values = self.absolute_k_pi[self.voltage_error <= most_voltage_error]
        return Spread(
            values.size,
            float(np.median(values)),
            *(float((values <= k).mean()) for k in (1.05, 1.1)),
        )


@dataclass(frozen=True)
class Spread:
    """The median of K_PI over some states, and the shares of them up to 1.05 and up to 1.10."""

    states: int
    median: float
    share_to_1_05: float
    share_to_1_10: float


def sweep_k_pi(steps: int = STEPS) -> Sweep:
    levels_w = np.linspace(-MOST_W, MOST_W, 2 * steps + 1)
    rated_w = np.array(list(product(levels_w, repeat=3))).T[:, None]
    grids = (Line(ohm, ohm * ratio) for ohm, ratio in product(LINES_OHM, NEUTRAL_RATIOS))
    factor, prosumity, error = np.hstack([_on_grid(Feeder.split(line), rated_w) for line in grids])
    kept, unsolved = ~np.isnan(factor), int(np.isnan(error).sum())
    return Sweep(
        factor[kept], prosumity[kept], error[kept], int((~kept).sum()) - unsolved, unsolved
    )


def _on_grid(feeder: Feeder, rated_w: Floats) -> Floats:
    flow = four_wire.solve_where_possible(feeder, rated_w)
    even_w = np.broadcast_to(rated_w.mean(axis=0), rated_w.shape)
    additional_w = flow.loss_w - four_wire.solve_where_possible(feeder, even_w).loss_w
    powers = sequence_powers(flow.voltage[:, 0], flow.current[:, 0])
    error = np.abs(np.abs(flow.voltage) / four_wire.RATED_V - 1).max(axis=(0, 1))
    return np.array([k_pi(additional_w, powers.unbalance_w), powers.prosumity, error])


def unseen_on_net_zero() -> tuple[Floats, Floats]:
    """Levels of power, and P+ for each on phase B (rows) and A (columns) when C offsets both.

    It is NaN where phase C would carry more than 40 A.
    """
    levels_w = np.linspace(-MOST_W, MOST_W, 8 * STEPS + 1)
    a_w, b_w = np.meshgrid(levels_w, levels_w)
    c_w = np.where(np.abs(a_w + b_w) <= MOST_W, -a_w - b_w, np.nan)
    flow = four_wire.solve_where_possible(Feeder.split(), np.reshape([a_w, b_w, c_w], (3, 1, -1)))
    return levels_w, positive_power_w(flow.voltage, flow.current).reshape(a_w.shape)
