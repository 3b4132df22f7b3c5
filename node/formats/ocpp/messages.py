"""What an OCPP message says about a transaction and its meter, whichever version wrote it.

Reading is lenient: a value that cannot be used is noted, and the rest of its message stands.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from enum import IntEnum
from math import isnan, nan
from typing import Any, NamedTuple

from phaseledger.node.formats.json_text import number_of, objects_in
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.options import DateOrder
from phaseledger.node.formats.tables.times import parse_time, unix_time
from phaseledger.settlement.errors import InputError

REGISTERS = ("Energy.Active.Import.Register", "Energy.Active.Export.Register")
ACTIVE = ("Power.Active.Import", "Power.Active.Export")
REACTIVE = ("Power.Reactive.Import", "Power.Reactive.Export")
CURRENT = ("Current.Import", "Current.Export")
TOTAL, LINES = "", ("L1", "L2", "L3")
OUTLET = "Outlet"

# A value without a unit is in the first of its measurand's.
BILLED_UNITS = {
    **{measurand: {"wh": 1.0, "kwh": 1e3} for measurand in REGISTERS},
    **{measurand: {"w": 1.0, "kw": 1e3} for measurand in ACTIVE},
    **{measurand: {"var": 1.0, "kvar": 1e3} for measurand in REACTIVE},
    "Voltage": {"v": 1.0},
}
_UNITS = {
    **BILLED_UNITS,
    **{measurand: {"a": 1.0} for measurand in (*CURRENT, "Current.Offered")},
    "SoC": {"percent": 1.0, "%": 1.0},
}
_SPELLINGS = {measurand.lower(): measurand for measurand in _UNITS}


class Stage(IntEnum):
    """Where in a transaction an event stands."""

    START = 0
    SAMPLE = 1
    STOP = 2


class Value(NamedTuple):
    """One sampled value in Wh, W, var, V, A or percent. NaN stands for an empty one."""

    location: str
    measurand: str
    phase: str
    amount: float
    context: str


@dataclass
class Event:
    """One moment of a message. ``meter_wh`` is 1.6's ``meterStart`` or ``meterStop``."""

    stage: Stage
    stamp: int | None
    connector: int | None = None
    transaction: str | None = None
    tag: str | None = None
    meter_wh: float | None = None
    reason: str | None = None
    values: list[Value] = field(default_factory=list)


@dataclass
class Message:
    """A message's events in time order, its signed values, and what could not be used."""

    events: list[Event] = field(default_factory=list)
    signed: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)


def read_message(
    payload: Mapping[str, Any], zone: tzinfo | None = UTC, order: DateOrder | None = None
) -> Message:
    """StartTransaction, MeterValues, StopTransaction or TransactionEvent, told by their keys."""
    return _Parser(payload, zone, order).message()


def by_quantity(values: Iterable[Value]) -> dict[tuple[str, str, str], float]:
    """By location, measurand and phase. The first stands, unless it recalls the beginning."""
    found: dict[tuple[str, str, str], float] = {}
    for value in sorted(values, key=lambda value: value.context == "Transaction.Begin"):
        if isnan(found.get(key := (value.location, value.measurand, value.phase), nan)):
            found[key] = value.amount
    return found


def total_of(found: Mapping[tuple[str, str, str], float], location: str, measurand: str) -> float:
    """As sent, or else the sum of the phases that were, or else NaN."""
    phases = [found[key] for line in LINES if (key := (location, measurand, line)) in found]
    return found.get((location, measurand, TOTAL), sum(phases) if phases else nan)


class _Parser:
    def __init__(
        self, payload: Mapping[str, Any], zone: tzinfo | None, order: DateOrder | None
    ) -> None:
        self._payload, self._zone, self._order = payload, zone, order
        self._message = Message()
        self._info = _object(payload.get("transactionInfo")) or payload
        evse = _object(payload.get("evse")).get("id", payload.get("evseId"))
        connector = self._number(payload.get("connectorId") if evse is None else evse, "connector")
        self._connector = None if connector is None else int(connector)
        self._transaction = _text(self._info.get("transactionId"))
        self._tag = _text(payload.get("idTag", _object(payload.get("idToken")).get("idToken")))

    def message(self) -> Message:
        payload, kind = self._payload, self._payload.get("eventType")
        events = self._samples()
        if "meterStart" in payload or kind == "Started":
            events.insert(0, self._end(Stage.START, "meterStart"))
        elif "meterStop" in payload or kind == "Ended":
            events.append(self._end(Stage.STOP, "meterStop"))
            events[-1].reason = _text(self._info.get("reason", self._info.get("stoppedReason")))
        elif kind == "Updated" and not events:  # It may bring the tag or the EVSE.
            events.append(self._event(Stage.SAMPLE, self._stamp(payload)))
        self._message.events = events
        return self._message

    def _event(self, stage: Stage, stamp: int | None) -> Event:
        return Event(stage, stamp, self._connector, self._transaction, self._tag)

    def _end(self, stage: Stage, key: str) -> Event:
        event = self._event(stage, self._stamp(self._payload))
        event.meter_wh = self._number(self._payload.get(key), key)
        if key in self._payload and event.meter_wh is None:
            self._message.remarks.append(Remark.EMPTY_VALUE)
        return event

    def _samples(self) -> list[Event]:
        """Entries with one timestamp are one event."""
        events: dict[int | None, Event] = {}
        entries = self._payload.get("meterValue", self._payload.get("transactionData"))
        for entry in [] if entries is None else self._objects(entries, "meterValue"):
            stamp = self._stamp(entry)
            event = events.setdefault(stamp, self._event(Stage.SAMPLE, stamp))
            sampled = self._objects(entry.get("sampledValue"), "sampledValue")
            event.values += filter(None, map(self._value, sampled))
        return sorted(events.values(), key=lambda event: event.stamp or 0)

    def _value(self, sample: dict[str, Any]) -> Value | None:
        if signed := _object(sample.get("signedMeterValue")):
            self._message.signed.append(signed)
        if sample.get("format") == "SignedData":
            self._message.signed.append({"signedMeterData": sample.get("value")})
            self._message.remarks.append(Remark.SIGNED_VALUE)
            return None
        measurand = _SPELLINGS.get(str(sample.get("measurand") or REGISTERS[0]).lower())
        phase = str(sample.get("phase") or TOTAL).upper().removesuffix("-N")
        location = str(sample.get("location") or OUTLET)
        if measurand in CURRENT and phase == "N":
            phase = TOTAL  # Some single-phase chargers report their current there alone.
        if not measurand or phase not in (TOTAL, *LINES) or (location, measurand) in _OF_THE_CAR:
            self._message.remarks.append(Remark.UNUSED_VALUE)
            return None
        try:
            amount = _amount(sample, measurand)
        except InputError as error:
            if measurand in BILLED_UNITS:
                self._message.problems.append(error)
            amount = nan
        return Value(location, measurand, phase, amount, str(sample.get("context") or ""))

    def _stamp(self, holder: Mapping[str, Any]) -> int | None:
        try:
            moment = parse_time(str(holder.get("timestamp")), lambda: self._order)
            return unix_time(moment, self._zone)
        except InputError as error:
            self._message.problems.append(error)
            return None

    def _number(self, value: object, name: str) -> float | None:
        try:
            return None if value in (None, "") else number_of(value, name)
        except InputError as error:
            self._message.problems.append(error)
            return None

    def _objects(self, value: object, name: str) -> list[dict[str, Any]]:
        try:
            objects = objects_in(value, name)
        except InputError as error:
            self._message.problems.append(error)
            return []
        if not objects:
            self._message.remarks.append(Remark.EMPTY_VALUE)
        return objects


_OF_THE_CAR = {("EV", measurand) for measurand in _UNITS if measurand != "SoC"}


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str | None:
    return None if value in (None, "") else str(value)[:255]


def _amount(sample: dict[str, Any], measurand: str) -> float:
    if sample.get("value") in (None, ""):
        return nan
    units = _UNITS[measurand]
    measure = _object(sample.get("unitOfMeasure")) or {"unit": sample.get("unit")}
    unit = str(measure.get("unit") or next(iter(units)))
    if unit.lower() not in units:
        raise InputError(f"{measurand} is in {unit[:20]!r}", f"It needs {' or '.join(units)}.")
    multiplier = number_of(measure.get("multiplier", 0), "the multiplier")
    if multiplier not in range(-9, 10):
        raise InputError(f"the multiplier is {multiplier:g}", "It needs a whole number up to 9.")
    return number_of(sample["value"], measurand) * units[unit.lower()] * 10.0 ** int(multiplier)
