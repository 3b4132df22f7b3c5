"""What a meter reports on its own terminals, and the same on the site's phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import copysign, isfinite

from phaseledger.node.config.devices import Endpoint
from phaseledger.node.garage.interfaces import DeviceError, MeterSample, Three
from phaseledger.settlement.site import PHASE_NAMES

MAX_POWER_W = 1e8
MAX_REGISTER_WH = 1e13

Values = Sequence[float | None]  # On L1, L2 and L3. None: the meter does not give it.


@dataclass(frozen=True)
class Terminals:
    """One measurement as the meter gives it. Power is positive in its import direction."""

    power_w: Values
    current_a: Values = ()
    reactive_var: Values = ()
    import_wh: float | None = None
    export_wh: float | None = None
    stored_wh: float | None = None

    def on_site(self, wiring: Endpoint, at: float) -> MeterSample:
        sign = -1 if wiring.inverted else 1
        if (power_w := _rotated(self.power_w, wiring.phases, sign)) is None:
            raise DeviceError(f"it gives no usable power for each of {wiring.phases}")
        current_a = _rotated(self.current_a, wiring.phases, 1)
        if current_a is not None:
            a, b, c = map(copysign, current_a, power_w)
            current_a = a, b, c
        imported, exported = (_register_wh(wh) for wh in (self.import_wh, self.export_wh))
        return MeterSample(
            at,
            power_w,
            current_a,
            import_wh=exported if wiring.inverted else imported,
            export_wh=imported if wiring.inverted else exported,
            stored_wh=_register_wh(self.stored_wh),
            reactive_var=_rotated(self.reactive_var, wiring.phases, sign),
        )


def _rotated(values: Values, phases: str, sign: int) -> Three | None:
    if len(values) < len(phases):
        return None
    site = [0.0, 0.0, 0.0]
    for phase, value in zip(phases, values, strict=False):
        if value is None or not isfinite(value) or abs(value) > MAX_POWER_W:
            return None
        site[PHASE_NAMES.index(phase)] = sign * float(value)
    return site[0], site[1], site[2]


def _register_wh(wh: float | None) -> int | None:
    return round(wh) if wh is not None and 0 <= wh <= MAX_REGISTER_WH else None
