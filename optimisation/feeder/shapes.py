"""A feeder's own load profiles, averaged over a period."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.layout import Floats
from phaseledger.optimisation.feeder.script import Script
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import SECONDS_PER_HOUR

_STEPS_A_LINE = 24


@dataclass(frozen=True)
class Window:
    """A stretch of the profiles, from ``start_s`` after New Year on the local clock."""

    start_s: int
    seconds: int


def windows_of(slots: Slots, zone: tzinfo) -> list[Window]:
    """People live by the local clock, so a repeated hour repeats its load."""
    windows = []
    for slot in range(slots.count):
        clock = datetime.fromtimestamp(slots.start_of(slot), zone).replace(tzinfo=None)
        new_year = clock.replace(month=1, day=1, hour=0, minute=0, second=0)
        windows.append(Window(int((clock - new_year).total_seconds()), slots.seconds))
    return windows


class _Curve:
    """Values that each hold until their time, and repeat after the last."""

    def __init__(self, ends_s: Floats, values: Floats) -> None:
        self._edges_s = np.concatenate(([0.0], ends_s))
        self._areas = np.concatenate(([0.0], np.cumsum(values * np.diff(self._edges_s))))

    def mean(self, window: Window) -> float:
        end_s = window.start_s + window.seconds
        return (self._area_to(end_s) - self._area_to(window.start_s)) / window.seconds

    def _area_to(self, moment_s: float) -> float:
        laps, rest_s = divmod(moment_s, self._edges_s[-1])
        return float(laps * self._areas[-1] + np.interp(rest_s, self._edges_s, self._areas))


class Shapes:
    """Takes the profiles out of OpenDSS, and hands each back as one point: a period's mean.

    OpenDSS then applies them by its own rules, to loads, generators, PV and sources alike.
    """

    def __init__(self, engine: Engine, script: Script) -> None:
        self._engine = engine
        self._shapes = shapes = engine.LoadShape
        self._curves: dict[str, tuple[_Curve, _Curve | None]] = {}
        used = {
            word.value.lower()
            for statement, _ in script.statements
            for word in statement.words
            if word.name in ("daily", "yearly")
        }
        for name in shapes.AllNames():
            if name.lower() in used:
                shapes.Name(name)
                self._curves[name] = self._take(name)
        self.attach()

    def attach(self) -> None:
        """Ready the circuit for periods; again whenever it is built anew."""
        _use_daily_for_yearly(self._engine)
        for name in self._curves:
            self._shapes.Name(name)
            self._shapes.Npts(1)
            self._shapes.HrInterval(1.0)

    def __bool__(self) -> bool:
        return bool(self._curves)

    def apply(self, window: Window) -> None:
        for name, (active, reactive) in self._curves.items():
            self._shapes.Name(name)
            self._shapes.PMult([active.mean(window)])
            if reactive:
                self._shapes.QMult([reactive.mean(window)])

    def _take(self, name: str) -> tuple[_Curve, _Curve | None]:
        shapes = self._shapes
        count, interval_s = shapes.Npts(), shapes.SInterval()
        active, reactive = np.array(shapes.PMult()), np.array(shapes.QMult())
        if interval_s > 0:
            ends_s = interval_s * np.arange(1.0, count + 1)
        else:
            ends_s = np.array(shapes.TimeArray()) * SECONDS_PER_HOUR
        sound = count == len(active) == len(ends_s) and (np.abs([ends_s, active]) < 1e15).all()
        if not (sound and ends_s[-1] >= 1e-3 and (np.diff(ends_s, prepend=0) >= 0).all()):
            raise InputError(
                f"load shape {name} has no usable points", "Give npts, values and rising times."
            )
        has_reactive = len(reactive) == count and reactive.any()
        curve = _Curve if interval_s > 0 else _joined
        return curve(ends_s, active), curve(ends_s, reactive) if has_reactive else None


def _joined(times_s: Floats, values: Floats) -> _Curve:
    """Between stated hours OpenDSS draws straight lines; here they become short steps."""
    parts = np.arange(1, _STEPS_A_LINE + 1) / _STEPS_A_LINE
    lengths_s = np.diff(times_s, prepend=0)[:, None]
    ends_s = (times_s[:, None] - lengths_s * (1 - parts)).ravel()
    rises = np.diff(values, prepend=values[-1])[:, None]
    middles = values[:, None] - rises * (1 - parts + 0.5 / _STEPS_A_LINE)
    return _Curve(ends_s, middles.ravel())


def _use_daily_for_yearly(engine: Engine) -> None:
    """Periods are solved in yearly mode, in which only loads fall back on their daily shape."""
    value = engine.Properties.Value
    for name in engine.Circuit.AllElementNames():
        if name.lower().startswith(("generator.", "pvsystem.", "storage.", "storagecontroller.")):
            engine.Circuit.SetActiveElement(name)
            if not value("yearly") and (daily := value("daily")):
                engine.Text.Command(f'edit "{name}" yearly="{daily}"')
