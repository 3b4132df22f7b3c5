"""Customers on an OpenDSS feeder: its substation currents, and its losses under a dispatch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.settlement.balancing.currents import (
    Currents,
    Period,
    Series,
    currents_of,
    total,
)
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import SECONDS_PER_HOUR

# The feeder takes powers, so a current is set at the last voltage found. Each pass cuts the error
# by the share that the customers add to the voltage drop.
_PASSES = 2


@dataclass(frozen=True)
class FeederLosses:
    """In all lines and transformers, by power flow."""

    before_kwh: float
    after_kwh: float

    @property
    def saved_kwh(self) -> float:
        return self.before_kwh - self.after_kwh


@dataclass(frozen=True)
class ConnectedFeeder:
    """A feeder that follows its own profiles, with customers added at their ``buses``."""

    feeder: Feeder
    buses: Mapping[str, str]
    period: Period
    zone: tzinfo

    def network(self, baselines: Mapping[str, Series]) -> Series:
        """The substation's currents, customers included."""
        amperes = ((*flow.head_active_a, *flow.head_reactive_a) for flow in self._flows(baselines))
        return tuple(currents_of(round(1000 * float(a)) for a in row) for row in amperes)

    def losses(
        self, baselines: Mapping[str, Series], adjustments: Mapping[str, Series]
    ) -> FeederLosses:
        adjusted = {
            name: tuple(map(total, zip(own, adjustments[name], strict=True)))
            for name, own in baselines.items()
        }
        return FeederLosses(self._losses_kwh(baselines), self._losses_kwh(adjusted))

    def _losses_kwh(self, currents: Mapping[str, Series]) -> float:
        losses_w = [flow.losses_w for flow in self._flows(currents)]
        return float(np.dot(losses_w, self.period.seconds)) / SECONDS_PER_HOUR / 1000

    def _flows(self, currents: Mapping[str, Series]) -> Iterator[Flow]:
        for interval, seconds in enumerate(self.period.seconds):
            [window] = windows_of(Slots(self.period.edges[interval], seconds, 1), self.zone)
            flow = self.feeder.solve(Loading(window))
            now = {name: series[interval] for name, series in currents.items()}
            for _ in range(_PASSES):
                flow = self.feeder.solve_with(self._powers_va(now, flow))
            yield flow

    def _powers_va(
        self, currents: Mapping[str, Currents], flow: Flow
    ) -> dict[tuple[str, str], complex]:
        powers_va: dict[tuple[str, str], complex] = {}
        for name, own in currents.items():
            for phase, active_ma, reactive_ma in zip(PHASE_NAMES, own[:3], own[3:], strict=True):
                if active_ma or reactive_ma:
                    point = (self.buses[name], phase)
                    volts = abs(flow.point_v[self.feeder.layout.find(*point)])
                    power_va = volts * complex(active_ma, reactive_ma) / 1000
                    powers_va[point] = powers_va.get(point, 0) + power_va
        return powers_va
