"""A feeder's batteries, whose energy is carried from one period to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from phaseledger.optimisation.feeder.elements import phasors
from phaseledger.optimisation.feeder.engine import Engine
from phaseledger.optimisation.feeder.extra_loads import AT_ANY_VOLTAGE, EXTRA_LOAD

_IDLING, _CHARGING, _DISCHARGING = "idling", "charging", "discharging"
_HAIR_KWH = 1e-9
_TIMED_MODES = ("time", "schedule")


@dataclass(frozen=True)
class Charge:
    """A battery at one moment: its energy, and what it is doing at what share of its rating."""

    kwh: float
    state: str
    charge_percent: float
    discharge_percent: float


Charges = Mapping[str, Charge]


@dataclass(frozen=True)
class Spent:
    """A battery that runs empty or full within a period, and its mean consumption there."""

    kwh: float
    power_va: complex


class Batteries:
    """OpenDSS decides what each does at an instant. Here that is held to the energy that it has."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._value = engine, engine.Properties.Value
        self.initial: dict[str, Charge] = {}
        self._range_kwh: dict[str, tuple[float, float]] = {}
        self._stand_ins: set[str] = set()
        # A controller that answers the load decides afresh in each period.
        self._afresh: set[str] = set()
        self.controlled = False
        for name in engine.Circuit.AllElementNames():
            kind = name.lower().partition(".")[0]
            if kind in ("storage", "storagecontroller"):
                engine.Circuit.SetActiveElement(name)
                if engine.CktElement.Enabled():
                    if kind == "storage":
                        self._note_battery(name)
                    else:
                        self._note_controller()
        if self.controlled:
            self._range_kwh = {
                name: (self._reserve_kwh(name, full), full)
                for name, (_, full) in self._range_kwh.items()
            }

    def __bool__(self) -> bool:
        return bool(self.initial)

    def forget(self) -> None:
        """After the circuit was built anew."""
        self._stand_ins.clear()

    def set(self, charges: Charges, spent: Mapping[str, Spent]) -> None:
        """A spent battery idles at its end, and a load carries its mean power."""
        for number, (name, charge) in enumerate(charges.items()):
            if name in spent:
                charge = replace(charge, kwh=spent[name].kwh, state=_IDLING)
            self._engine.Text.Command(
                f'edit "{name}" kwhstored={charge.kwh!r} %charge={charge.charge_percent!r} '
                f"%discharge={charge.discharge_percent!r} state={charge.state}"
            )
            if name in spent or name in self._stand_ins:
                power_va = spent[name].power_va if name in spent else 0j
                self._stand_in(name, f"{EXTRA_LOAD}battery_{number}", power_va)

    def after(self, charges: Charges, hours: float) -> tuple[dict[str, Charge], dict[str, Spent]]:
        """Each battery after so long at the power last solved, and those that cannot last."""
        element, later, spent = self._engine.CktElement, {}, {}
        for name, charge in charges.items():
            self._engine.Circuit.SetActiveElement(name)
            now, power_kva = self._charge(), complex(phasors(element.Powers()).sum())
            variables = dict(
                zip(element.AllVariableNames(), element.AllVariableValues(), strict=True)
            )
            gain_kw = 0 if now.state == _IDLING else power_kva.real - variables["kWTotalLosses"]
            kwh, (empty, full) = now.kwh + gain_kw * hours, self._range_kwh[name]
            if (gain_kw < 0 and kwh < empty) or (gain_kw > 0 and kwh > full):
                kwh = empty - _HAIR_KWH if gain_kw < 0 else full
                share = max(0.0, (kwh - charge.kwh) / (gain_kw * hours))
                idling_kw = variables["kWIdlingLosses"]  # which it goes on drawing itself
                spent[name] = Spent(kwh, 1000 * share * (power_kva - idling_kw))
            state = _IDLING if now.state in self._afresh else now.state
            later[name] = replace(now, kwh=kwh, state=state)
        return later, spent

    def _note_battery(self, name: str) -> None:
        self.initial[name] = self._charge()
        full = float(self._value("kwhrated"))
        self._range_kwh[name] = full * float(self._value("%reserve")) / 100, full

    def _note_controller(self) -> None:
        self.controlled = True
        for state, mode in ((_DISCHARGING, "modedischarge"), (_CHARGING, "modecharge")):
            if self._value(mode).lower() not in _TIMED_MODES:
                self._afresh.add(state)

    def _reserve_kwh(self, name: str, full_kwh: float) -> float:
        """A controller overwrites the reserve that is shown, but not the one that is obeyed."""
        low, high = 0.0, full_kwh
        while high - low > _HAIR_KWH * max(1.0, full_kwh) / 1000:
            middle = (low + high) / 2
            self._engine.Text.Command(f'edit "{name}" kwhstored={middle!r} state={_DISCHARGING}')
            self._engine.Circuit.SetActiveElement(name)
            low, high = (low, middle) if self._charge().state == _DISCHARGING else (middle, high)
        return low

    def _charge(self) -> Charge:
        kwh, charging, discharging = (
            float(self._value(name)) for name in ("kwhstored", "%charge", "%discharge")
        )
        return Charge(kwh, self._value("state").lower(), charging, discharging)

    def _stand_in(self, name: str, load: str, power_va: complex) -> None:
        engine = self._engine
        if name not in self._stand_ins:
            engine.Circuit.SetActiveElement(name)
            buses = engine.CktElement.BusNames()
            like = " ".join(f"{each}={self._value(each)}" for each in ("phases", "conn", "kv"))
            engine.Text.Command(f"new load.{load} {like} model=1 {AT_ANY_VOLTAGE}")
            engine.CktElement.BusNames(buses)
            self._stand_ins.add(name)
        engine.Loads.Name(load)
        engine.Loads.kW(power_va.real / 1000)
        engine.Loads.kvar(power_va.imag / 1000)
