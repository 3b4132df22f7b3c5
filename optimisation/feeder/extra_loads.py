"""The loads that Phaseledger adds to a feeder: the site, activations and converters."""

from collections.abc import Mapping

from phaseledger.optimisation.feeder.elements import GROUND
from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.layout import Layout, Port

EXTRA_LOAD = "phaseledger_extra_"
AT_ANY_VOLTAGE = "kw=0 kvar=0 status=fixed vlowpu=0 vminpu=0 vmaxpu=10"
CONSTANT_POWER, CONSTANT_CURRENT = 1, 5  # OpenDSS's load models


class ExtraLoads:
    """Single-phase loads of one model. Each is made when it is first needed."""

    def __init__(self, engine: Engine, layout: Layout, model: int) -> None:
        self._engine, self._layout, self._model = engine, layout, model
        self._drawn: dict[Port, complex] = {}

    def set(self, drawn: Mapping[Port, complex]) -> None:
        """W + j var; or for constant current, active + j reactive amperes. Others draw nothing."""
        loads = self._engine.Loads
        for port in sorted(self._drawn.keys() | drawn.keys()):
            if port not in self._drawn:
                self._add(port)
            if (value := complex(drawn.get(port, 0))) != self._drawn[port]:
                power_va = value * (port.base_v if self._model == CONSTANT_CURRENT else 1)
                loads.Name(self._name(port))
                loads.kW(power_va.real / 1000)
                loads.kvar(power_va.imag / 1000)
                self._drawn[port] = value

    def forget(self) -> None:
        """After the circuit was built anew."""
        self._drawn.clear()

    def _name(self, port: Port) -> str:
        return f"{EXTRA_LOAD}{self._model}_{port.node}_{port.back}"

    def _add(self, port: Port) -> None:
        self._engine.Text.Command(
            f"new load.{self._name(port)} phases=1 kv={port.base_v / 1000} model={self._model} "
            + AT_ANY_VOLTAGE
        )
        # Set apart from the command, because a bus's name is not ours to parse again.
        back = 0 if port.back == GROUND else self._layout.nodes[port.back][1]
        self._engine.CktElement.BusNames([f"{self._layout.node_names[port.node]}.{back}"])
        self._drawn[port] = 0
