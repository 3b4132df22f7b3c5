"""How a feeder answers a kW more at each offered point, measured on the power flow itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.feeder.flow import NEGATIVE_SEQUENCE, Flow
from phaseledger.optimisation.feeder.layout import Floats, Phasors, Point
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.flexibility.offer_arrays import PERCENT
from phaseledger.settlement.flexibility.records import Service, ServiceModel
from phaseledger.settlement.units import MICRO

# A probe moves the voltage by 0.0005 pu for each ohm upstream: far above the solver's noise, and
# too little to bend.
_PROBE_SIEMENS = 0.0005
_NOISE_A = 1e-6


@dataclass(frozen=True)
class Slopes:
    """Change per kW, with a column for each point."""

    readings: Phasors
    head_kw: Floats
    negative_pu: Phasors
    loss_v: Phasors
    loss_a: Phasors

    @classmethod
    def measure(
        cls, feeder: Feeder, monitors: LimitMonitors, flow: Flow, change_w: Mapping[Point, int]
    ) -> "Slopes":
        """About ``flow``, which is the current period with ``change_w``."""
        at_rest, columns = _observe(monitors, flow), []
        for point, power_w in change_w.items():
            step_w = probe_w(feeder, point)
            probed = _observe(monitors, feeder.solve_with({**change_w, point: power_w + step_w}))
            pairs = zip(probed, at_rest, strict=True)
            columns.append([(moved - rest) * (1000 / step_w) for moved, rest in pairs])
        readings, head_kw, *rest = (np.array(part).T for part in zip(*columns, strict=True))
        return cls(readings, head_kw.real, *rest)

    def hessian(self, service: Service) -> Floats:
        """Losses and squared unbalance are quadratic in phasors that are all but linear."""
        fed = np.abs(self.loss_a).max(axis=1) > _NOISE_A
        losses = _inner(self.loss_v[fed], self.loss_a[fed])
        hessian = (losses + losses.T) * service.loss_weight_micro / (1000 * MICRO)
        if weight := self._unbalance_weight(service):
            hessian += 2 * weight * _inner(self.negative_pu, self.negative_pu)
        values, vectors = np.linalg.eigh(hessian)
        convex: Floats = (vectors * np.maximum(values, 0)) @ vectors.T
        return convex

    def gradient(self, service: Service, flow: Flow) -> Floats:
        """Of the network's cost at ``flow``, but for the phase differences, which have kinks."""
        loss_v, loss_a = flow.loss_factors
        losses = loss_a.conj() @ self.loss_v + loss_v.conj() @ self.loss_a
        negative = (flow.three_phase_pu @ NEGATIVE_SEQUENCE).conj() @ self.negative_pu
        gradient: Floats = (
            losses.real * service.loss_weight_micro / (1000 * MICRO)
            + self.head_kw.sum(axis=0) * service.energy_price_micro / MICRO
            + 2 * self._unbalance_weight(service) * negative.real
        )
        return gradient

    def _unbalance_weight(self, service: Service) -> float:
        if service.model is not ServiceModel.VUF_MIN or not len(self.negative_pu):
            return 0.0
        return service.unbalance_weight_micro / MICRO * PERCENT**2 / len(self.negative_pu)


def probe_w(feeder: Feeder, point: Point) -> float:
    return _PROBE_SIEMENS * feeder.layout.base_v[point[0]] ** 2


def _inner(left: Phasors, right: Phasors) -> Floats:
    return left.real.T @ right.real + left.imag.T @ right.imag


def _observe(monitors: LimitMonitors, flow: Flow) -> Sequence[Phasors]:
    return (
        monitors.read(flow),
        flow.head_va / 1000,
        flow.three_phase_pu @ NEGATIVE_SEQUENCE,
        *flow.loss_factors,
    )
