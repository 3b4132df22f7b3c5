"""Power flow of a four-wire feeder that serves any number of prosumers from one common point.

An ideal source feeds the common point through a shared line, and each prosumer hangs on that point
by a branch of its own. The neutral is earthed at the source alone. This is the test system of
Klusacek, Drapela and Langella, "Revenue Metering of Unbalanced Prosumers in Energy Communities".

Arrays are (phase, prosumer, steady state), and all steady states are solved at once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.metrics import BALANCED, Floats, Phasors

RATED_V = 230.0
# The reference impedances of IEC TR 60725, from the source to a connection.
REFERENCE_LINE_OHM = 0.24 + 0.15j
REFERENCE_NEUTRAL_OHM = 0.16 + 0.10j
SHARED_PART = 1 / 3

CONSTANT_POWER, CONSTANT_CURRENT, CONSTANT_IMPEDANCE = 0, 1, 2

_TOLERANCE_V = 1e-9
_MAX_SWEEPS = 500


@dataclass(frozen=True)
class Line:
    """The impedance of each phase conductor, and of the neutral. Branches may give one each."""

    phase_ohm: complex | Phasors
    neutral_ohm: complex | Phasors

    def times(self, factor: float | Floats) -> "Line":
        return Line(self.phase_ohm * factor, self.neutral_ohm * factor)

    def drop_v(self, current: Phasors) -> Phasors:
        """The fall in phase-to-neutral voltage: along the phase, and back along the neutral."""
        drop: Phasors = self.phase_ohm * current + self.neutral_ohm * current.sum(axis=0)
        return drop

    def loss_w(self, current: Phasors) -> Floats:
        in_phases = np.real(self.phase_ohm) * (np.abs(current) ** 2).sum(axis=0)
        loss: Floats = in_phases + np.real(self.neutral_ohm) * np.abs(current.sum(axis=0)) ** 2
        return loss


REFERENCE_LINE = Line(REFERENCE_LINE_OHM, REFERENCE_NEUTRAL_OHM)


@dataclass(frozen=True)
class Feeder:
    """``branch`` holds one impedance for all prosumers, or a column with one for each."""

    shared: Line
    branch: Line

    @classmethod
    def split(cls, whole: Line = REFERENCE_LINE) -> "Feeder":
        """Each prosumer sees ``whole``, and shares the first third of it with the others."""
        return cls(whole.times(SHARED_PART), whole.times(1 - SHARED_PART))


@dataclass(frozen=True)
class Flow:
    """Phasors at each prosumer's connection and, without that axis, at the common point."""

    voltage: Phasors
    current: Phasors
    common_voltage: Phasors
    common_current: Phasors
    shared_loss_w: Floats
    branch_loss_w: Floats

    @property
    def loss_w(self) -> Floats:
        loss: Floats = self.shared_loss_w + self.branch_loss_w.sum(axis=0)
        return loss


def solve(feeder: Feeder, rated_va: ArrayLike, exponent: ArrayLike = CONSTANT_POWER) -> Flow:
    """Solve for loads that draw ``rated_va`` x (|V| / 230 V) ** ``exponent``, by fixed point.

    ``exponent`` is one number, or a column with one for each prosumer.
    """
    rated = np.asarray(rated_va, dtype=np.complex128)
    exponents = np.asarray(exponent, dtype=np.float64)
    source = RATED_V * BALANCED[:, None]
    voltage = np.broadcast_to(source[:, None], rated.shape)
    with np.errstate(all="ignore"):  # A collapse is reported below.
        for _ in range(_MAX_SWEEPS):
            drawn = rated * (np.abs(voltage) / RATED_V) ** exponents if exponents.any() else rated
            current = np.conj(drawn / voltage)
            common_current = current.sum(axis=1)
            common_voltage = source - feeder.shared.drop_v(common_current)
            swept = common_voltage[:, None] - feeder.branch.drop_v(current)
            if np.abs(swept - voltage).max(initial=0) < _TOLERANCE_V:
                losses = feeder.shared.loss_w(common_current), feeder.branch.loss_w(current)
                return Flow(voltage, current, common_voltage, common_current, *losses)
            voltage = swept
    raise RefusedError("the power flow does not converge: the load is too heavy for the feeder")


def balanced_loss_w(feeder: Feeder, flow: Flow) -> Floats:
    """The losses if each prosumer drew the power that it does, evenly over the phases."""
    drawn = flow.voltage * np.conj(flow.current)
    return solve(feeder, np.broadcast_to(drawn.mean(axis=0), drawn.shape)).loss_w
