"""A battery's energy, followed through a period."""

from itertools import accumulate

from phaseledger.settlement.balancing.currents import MILLIJOULES_PER_WH, Period, Series, net_ma
from phaseledger.settlement.balancing.customers import Battery
from phaseledger.settlement.units import MICRO


class Store:
    """What balancing may still take from a battery or add to it, in millijoules.

    The owner's own plan comes first. Balancing shifts the stored energy away from that plan, and
    the shift must keep all the rest of the plan between the reserve and the capacity. So leaving
    the battery alone is always allowed.
    """

    def __init__(self, battery: Battery, baseline: Series, period: Period, voltage_v: int) -> None:
        self._battery = battery
        self._own_ma = [net_ma(currents) for currents in baseline]
        self._volt_seconds = [voltage_v * seconds for seconds in period.seconds]
        gains = (self._gain_mj(at, own_ma) for at, own_ma in enumerate(self._own_ma))
        self._planned = list(accumulate(gains, initial=battery.stored_wh * MILLIJOULES_PER_WH))[1:]
        self._lowest_ahead = list(accumulate(reversed(self._planned), min))[::-1]
        self._highest_ahead = list(accumulate(reversed(self._planned), max))[::-1]
        self._shift = 0

    def room_ma(self, interval: int, charging: bool) -> tuple[int, int]:
        """The least and the most by which the net current may change in this interval."""
        lowest, highest = (
            each[interval] + self._shift for each in (self._lowest_ahead, self._highest_ahead)
        )
        return _room_ma(self._battery, lowest, highest, self._volt_seconds[interval], charging)

    def advance(self, interval: int, change_ma: int) -> int:
        """Apply the interval's change of net current, and return the Wh stored at its end."""
        own_ma = self._own_ma[interval]
        self._shift += self._gain_mj(interval, own_ma + change_ma) - self._gain_mj(interval, own_ma)
        return (self._planned[interval] + self._shift) // MILLIJOULES_PER_WH

    def _gain_mj(self, interval: int, current_ma: int) -> int:
        return _gain_mj(self._battery, current_ma, self._volt_seconds[interval])


class RunningStore:
    """A battery whose owner's plan is not known ahead: only the interval at hand must fit."""

    def __init__(self, battery: Battery) -> None:
        self._battery, self._stored_mj = battery, battery.stored_wh * MILLIJOULES_PER_WH

    def room_ma(self, own_ma: int, volt_seconds: int, charging: bool) -> tuple[int, int]:
        planned_mj = self._stored_mj + _gain_mj(self._battery, own_ma, volt_seconds)
        return _room_ma(self._battery, planned_mj, planned_mj, volt_seconds, charging)

    def advance(self, current_ma: int, volt_seconds: int) -> None:
        self._stored_mj += _gain_mj(self._battery, current_ma, volt_seconds)


def _room_ma(
    battery: Battery, lowest_mj: int, highest_mj: int, volt_seconds: int, charging: bool
) -> tuple[int, int]:
    spare = (
        lowest_mj - battery.reserve_wh * MILLIJOULES_PER_WH,
        battery.capacity_wh * MILLIJOULES_PER_WH - highest_mj,
    )
    kept, drawn = _conversion(battery, charging)
    down, up = (max(0, mj) * drawn // (kept * volt_seconds) for mj in spare)
    return -down, up


def _gain_mj(battery: Battery, current_ma: int, volt_seconds: int) -> int:
    kept, drawn = _conversion(battery, current_ma > 0)
    return current_ma * volt_seconds * kept // drawn


def _conversion(battery: Battery, charging: bool) -> tuple[int, int]:
    """Energy in the cells over energy at the terminals."""
    return (battery.efficiency_ppm, MICRO) if charging else (MICRO, battery.efficiency_ppm)
