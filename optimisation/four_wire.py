"""Power flow of a four-wire feeder that serves any number of prosumers from one common point.

An ideal source feeds the common point through a shared line, and each prosumer hangs on that point
by a branch of its own. The neutral is earthed at the source alone. This is the test system of
Klusacek, Drapela and Langella, "Revenue Metering of Unbalanced Prosumers in Energy Communities".

Arrays are (phase, prosumer, steady state), and all steady states are solved at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.metrics import BALANCED, Floats, Phasors

RATED_V = 230.0
# The reference impedances of IEC TR 60725, from the source to a connection.
REFERENCE_LINE_OHM = 0.24 + 0.15j
REFERENCE_NEUTRAL_OHM = 0.16 + 0.10j
SHARED_PART = 1 / 3

CONSTANT_POWER, CONSTANT_CURRENT, CONSTANT_IMPEDANCE = 0, 1, 2

_Ohms = complex | NDArray[np.complexfloating[Any, Any]]

_SOURCE_V = RATED_V * BALANCED[:, None]
_TOLERANCE_V = 1e-9
_MAX_SWEEPS = 500


@dataclass(frozen=True)
class Line:
    """The impedance of each phase conductor, and of the neutral. Branches may give one each."""

    phase_ohm: _Ohms
    neutral_ohm: _Ohms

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
    """A four-wire feeder: a shared cable, and a branch to each prosumer.

    ``branch`` holds one impedance for all prosumers, or a column with one for each.
    """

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
    """Solve for loads that draw ``rated_va`` x (|V| / 230 V) ** ``exponent``.

    ``exponent`` is one number, or a column with one for each prosumer.
    """
    flow = solve_where_possible(feeder, rated_va, exponent)
    if np.isnan(flow.loss_w).any():
        raise RefusedError("the power flow does not converge: the load is too heavy for the feeder")
    return flow


def solve_where_possible(
    feeder: Feeder, rated_va: ArrayLike, exponent: ArrayLike = CONSTANT_POWER
) -> Flow:
    """As ``solve``, with NaN throughout each steady state that does not converge."""
    rated = np.asarray(rated_va, dtype=np.complex128)
    exponents = np.asarray(exponent, dtype=np.float64)
    with np.errstate(all="ignore"):
        voltage = _fixed_point(feeder, rated, exponents)
        current = _drawn_a(rated, exponents, voltage)
    common_current = current.sum(axis=1)
    return Flow(
        voltage=voltage,
        current=current,
        common_voltage=_SOURCE_V - feeder.shared.drop_v(common_current),
        common_current=common_current,
        shared_loss_w=feeder.shared.loss_w(common_current),
        branch_loss_w=feeder.branch.loss_w(current),
    )


def evened(flow: Flow) -> Phasors:
    """The balanced reference: the power that each prosumer draws, spread evenly over its phases."""
    drawn_va = flow.voltage * np.conj(flow.current)
    return np.broadcast_to(drawn_va.mean(axis=0), drawn_va.shape)


def _fixed_point(feeder: Feeder, rated_va: Phasors, exponents: Floats) -> Phasors:
    """Voltages by backward and forward sweeps. A state leaves the loop once it has settled."""
    solved = np.full(rated_va.shape, np.nan, dtype=np.complex128)
    pending = np.arange(rated_va.shape[2])
    voltage = np.broadcast_to(_SOURCE_V[:, None], rated_va.shape)
    for _ in range(_MAX_SWEEPS):
        current = _drawn_a(rated_va, exponents, voltage)
        common = _SOURCE_V - feeder.shared.drop_v(current.sum(axis=1))
        voltage, before = common[:, None] - feeder.branch.drop_v(current), voltage
        settled = np.abs(voltage - before).max(axis=(0, 1), initial=0) < _TOLERANCE_V
        if settled.any():
            solved[..., pending[settled]] = voltage[..., settled]
            pending = pending[~settled]
            voltage, rated_va = voltage[..., ~settled], rated_va[..., ~settled]
        if not pending.size:
            break
    return solved


def _drawn_a(rated_va: Phasors, exponents: Floats, voltage: Phasors) -> Phasors:
    drawn_va = rated_va * (np.abs(voltage) / RATED_V) ** exponents if exponents.any() else rated_va
    current: Phasors = np.conj(drawn_va / voltage)
    return current
