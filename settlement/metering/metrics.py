"""Powers and indices of a three-phase four-wire connection.

After Klusacek, Drapela and Langella, "Revenue Metering of Unbalanced Prosumers in Energy
Communities". Phasors are RMS, the first axis of an array is the phase (A, B, C), and power is
positive when consumed. These floats are measurements: they count only once a meter has rounded
them into registers and signed those.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]

_TURN = complex(-0.5, 3**0.5 / 2)  # 120 degrees
BALANCED: Phasors = np.array([1, _TURN.conjugate(), _TURN])

# Under this, unbalance power is rounding noise and K_PI would be noise over noise.
_LEAST_UNBALANCE_W = 1e-6


class Grade(StrEnum):
    """How well a meter knows positive-sequence energy, from best to worst."""

    MEASURED = "measured"  # from phasors with angles
    ESTIMATED = "estimated"  # from P, Q and voltage magnitudes
    UNAVAILABLE = "unavailable"


@dataclass(frozen=True)
class SequencePowers:
    """Active power by symmetrical component. The three sum to the power of the three phases."""

    positive_w: Floats
    negative_w: Floats
    zero_w: Floats

    @property
    def unbalance_w(self) -> Floats:
        """|P-| + |P0|: the part of the additional losses that shows at the connection."""
        return np.abs(self.negative_w) + np.abs(self.zero_w)

    @property
    def prosumity(self) -> Floats:
        """+1 for balanced consumption, -1 for balanced generation; NaN where nothing flows."""
        return _ratio(self.positive_w, np.abs(self.positive_w) + self.unbalance_w, 0.0)


def hidden_loss_w(additional_loss_w: Floats, unbalance_w: Floats) -> Floats:
    """The additional losses that no meter at the connection can see. They can be negative."""
    return additional_loss_w - unbalance_w


def k_pi(additional_loss_w: Floats, unbalance_w: Floats) -> Floats:
    """Additional losses over their visible part; NaN for a balanced connection."""
    return _ratio(additional_loss_w, unbalance_w, _LEAST_UNBALANCE_W)


def phase_power_w(voltage: Phasors, current: Phasors) -> Floats:
    return voltage.real * current.real + voltage.imag * current.imag


def positive_sequence(phasors: Phasors) -> Phasors:
    return _component(phasors, _TURN)


def negative_sequence(phasors: Phasors) -> Phasors:
    return _component(phasors, _TURN.conjugate())


def positive_power_w(voltage: Phasors, current: Phasors) -> Floats:
    return 3 * phase_power_w(positive_sequence(voltage), positive_sequence(current))


def sequence_powers(voltage: Phasors, current: Phasors) -> SequencePowers:
    return SequencePowers(
        *(
            3 * phase_power_w(_component(voltage, turn), _component(current, turn))
            for turn in (_TURN, _TURN.conjugate(), 1 + 0j)
        )
    )


def assumed_phasors(
    active_w: Floats, reactive_var: Floats, volts: Floats
) -> tuple[Phasors, Phasors]:
    """Voltages and currents from P, Q and |V|, taking the voltages to be 120 degrees apart.

    A phase without voltage carries no current.
    """
    direction = BALANCED.reshape((3,) + (1,) * (volts.ndim - 1))
    per_volt = np.divide(1.0, volts, out=np.zeros_like(volts), where=volts > 0)
    return volts * direction, (active_w - 1j * reactive_var) * per_volt * direction


def _component(phasors: Phasors, turn: complex) -> Phasors:
    """One row of Fortescue's transform."""
    component: Phasors = (phasors[0] + turn * phasors[1] + turn.conjugate() * phasors[2]) * (1 / 3)
    return component


def _ratio(top: Floats, bottom: Floats, least: float) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > least)
    return ratio
