"""OCPP 1.6 and 2.0.1 meter values: frames or bare payloads, as a log or as one JSON document."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from math import isnan, nan
from typing import Any

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.json_text import json_at, number_of, objects_in
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.snapshots import Snapshot, netted, source_of, three_phases
from phaseledger.node.formats.meters.source import ReadContext, Source
from phaseledger.node.formats.tables.times import parse_time, unix_time
from phaseledger.settlement.errors import InputError

_REGISTERS = ("Energy.Active.Import.Register", "Energy.Active.Export.Register")
_ACTIVE = ("Power.Active.Import", "Power.Active.Export")
_REACTIVE = ("Power.Reactive.Import", "Power.Reactive.Export")
# A value without a unit is in the first of its measurand's.
_UNITS = {
    **{measurand: {"wh": 1.0, "kwh": 1e3} for measurand in _REGISTERS},
    **{measurand: {"w": 1.0, "kw": 1e3} for measurand in _ACTIVE},
    **{measurand: {"var": 1.0, "kvar": 1e3} for measurand in _REACTIVE},
    "Voltage": {"v": 1.0},
}
_TOTAL, _LINES = "", ("L1", "L2", "L3")
_MESSAGE = re.compile(r'\[\s*[234]\s*,\s*"|\{\s*"')

_Key = tuple[str, str, str]  # location, measurand, phase


@dataclass
class _Instant:
    """All that was sampled at one time, perhaps in several entries or messages."""

    origin: int
    transaction: str
    values: dict[_Key, float] = field(default_factory=dict)
    at_begin: set[_Key] = field(default_factory=set)

    def both(
        self, location: str, measurands: tuple[str, str], phase: str
    ) -> tuple[float | None, float | None]:
        drawn, returned = (self.values.get((location, name, phase)) for name in measurands)
        return drawn, returned

    def total(self, location: str, measurand: str) -> float:
        """As sent, or else the sum of the phases that were."""
        keys = ((location, measurand, line) for line in _LINES)
        phases = [self.values[key] for key in keys if key in self.values]
        return self.values.get((location, measurand, _TOTAL), sum(phases) if phases else nan)


def read_ocpp(run: ReadContext) -> Source:
    instants: dict[int, _Instant] = {}
    connectors: dict[str, str] = {}
    for path, file_origin in run.files():
        for origin, message in _messages(
            read_text(path, run.options.reading.encoding), file_origin, run
        ):
            try:
                _take_message(message, origin, instants, connectors, run)
            except InputError as error:
                raise run.error(origin, error.problem, error.mend) from None
    return source_of(_snapshots(instants, run), run, look_ahead=None)


def _messages(text: str, file_origin: int, run: ReadContext) -> Iterator[tuple[int, Any]]:
    """One document, a list of messages, or a message a line after any log prefix."""
    origin = file_origin
    try:
        body = text.strip()
        if (whole := json_at(body, 0)) and whole[1] == len(body):
            is_list = isinstance(whole[0], list) and not isinstance(next(iter(whole[0]), 0), int)
            yield from ((origin, message) for message in (whole[0] if is_list else whole[:1]))
            return
        for origin, line in enumerate(text.split("\n"), file_origin + 1):
            start = _MESSAGE.search(line)
            if start and (found := json_at(line, start.start())):
                yield origin, found[0]
                run.remark(Remark.UNREADABLE_LINE, origin, bool(_MESSAGE.search(line, found[1])))
            elif line.strip():
                run.remark(Remark.UNREADABLE_LINE, origin)
    except InputError as error:
        raise run.error(origin, error.problem, error.mend) from None


def _take_message(
    message: Any,
    origin: int,
    instants: dict[int, _Instant],
    connectors: dict[str, str],
    run: ReadContext,
) -> None:
    payload = message[3] if isinstance(message, list) and len(message) == 4 else message
    if not isinstance(payload, dict) or not {"meterValue", "transactionData"} & payload.keys():
        run.remark(Remark.OTHER_MESSAGE, origin)
        if isinstance(payload, dict):
            _connector(payload, connectors)
        return
    connector = _connector(payload, connectors)
    if run.options.connector is not None and connector != str(run.options.connector):
        run.remark(Remark.OTHER_CONNECTOR, origin)
        return
    if connector is not None:
        if run.meter not in (None, name := f"connector {connector}"):
            raise InputError(
                f"this is {name[:40]}, and before it was {run.meter!s:.40}",
                "Choose one with --connector.",
            )
        run.meter = name
    entries = objects_in(payload.get("meterValue", payload.get("transactionData")), "meterValue")
    run.remark(Remark.EMPTY_VALUE, origin, not entries)
    for entry in entries:
        moment = parse_time(str(entry.get("timestamp")), lambda: run.options.reading.date_order)
        time = unix_time(moment, run.options.reading.zone)
        instant = instants.setdefault(time, _Instant(origin, _transaction(payload)))
        sampled = objects_in(entry.get("sampledValue"), "sampledValue")
        run.remark(Remark.EMPTY_VALUE, origin, not sampled)
        for sample in sampled:
            _take_value(sample, origin, instant, run)


def _transaction(payload: dict[str, Any]) -> str:
    info = payload.get("transactionInfo")
    return str((info if isinstance(info, dict) else payload).get("transactionId"))


def _connector(payload: dict[str, Any], by_transaction: dict[str, str]) -> str | None:
    """The connector, or in 2.0.1 the EVSE. A transaction's later messages need not repeat it."""
    evse = payload.get("evse")
    named = evse.get("id") if isinstance(evse, dict) else payload.get("evseId")
    if (named := payload.get("connectorId") if named is None else named) is not None:
        by_transaction[_transaction(payload)] = str(named)
    return by_transaction.get(_transaction(payload))


def _take_value(sample: dict[str, Any], origin: int, instant: _Instant, run: ReadContext) -> None:
    measurand = str(sample.get("measurand") or _REGISTERS[0])
    phase = str(sample.get("phase") or _TOTAL).removesuffix("-N")
    location = str(sample.get("location") or "Outlet")
    if sample.get("format") == "SignedData":
        run.remark(Remark.SIGNED_VALUE, origin)
        return
    if measurand not in _UNITS or phase not in (_TOTAL, *_LINES) or location == "EV":
        run.remark(Remark.UNUSED_VALUE, origin)
        return
    key, value = (location, measurand, phase), _value(sample, measurand)
    at_begin = sample.get("context") == "Transaction.Begin"
    known = instant.values.get(key, nan)
    if isnan(value):
        run.remark(Remark.EMPTY_VALUE, origin)
        instant.values[key] = known
        return
    if not isnan(known):
        run.remark(Remark.REPEATED if value == known else Remark.CONFLICT, origin)
    # The first value stands, unless it only recalls how the transaction began.
    if isnan(known) or (key in instant.at_begin and not at_begin):
        instant.values[key] = value
        (instant.at_begin.add if at_begin else instant.at_begin.discard)(key)


def _value(sample: dict[str, Any], measurand: str) -> float:
    if sample.get("value") in (None, ""):
        return nan
    units, measure = _UNITS[measurand], sample.get("unitOfMeasure")
    if not isinstance(measure, dict):
        measure = {"unit": sample.get("unit")}
    unit = str(measure.get("unit") or next(iter(units)))
    if unit.lower() not in units:
        raise InputError(f"{measurand} is in {unit[:20]!r}", f"It needs {' or '.join(units)}.")
    multiplier = number_of(measure.get("multiplier", 0), "the multiplier")
    if multiplier not in range(-9, 10):
        raise InputError(f"the multiplier is {multiplier:g}", "It needs a whole number up to 9.")
    return number_of(sample["value"], measurand) * units[unit.lower()] * 10.0 ** int(multiplier)


def _snapshots(instants: dict[int, _Instant], run: ReadContext) -> Iterator[Snapshot]:
    """In the order of the files. A charger that meters at several places is read at one."""
    places = {key[0] for at in instants.values() for key in at.values if key[1] != "Voltage"}
    location = "Outlet" if "Outlet" in places else min(places, default="")
    imports_wh, exports_wh = (_register_wh(instants, location, name, run) for name in _REGISTERS)
    # An export register that a message leaves out stands still.
    standing_wh = next(iter(exports_wh.values()), 0.0)
    for time in sorted(instants):
        standing_wh = exports_wh.setdefault(time, standing_wh)
    for time, instant in instants.items():
        elsewhere = sum(key[0] != location for key in instant.values)
        run.remark(Remark.UNUSED_VALUE, instant.origin, elsewhere)
        yield Snapshot(
            time,
            instant.origin,
            three_phases([instant.both(location, _ACTIVE, line) for line in _LINES]),
            [netted(*instant.both(location, _REACTIVE, line)) for line in _LINES],
            [instant.values.get((location, "Voltage", line), nan) for line in _LINES],
            netted(*instant.both(location, _ACTIVE, _TOTAL)),
            imports_wh.get(time, nan),
            exports_wh[time],
        )


def _register_wh(
    instants: dict[int, _Instant], location: str, measurand: str, run: ReadContext
) -> dict[int, float]:
    """A register in time order, made to run on where each transaction counts from zero."""
    totals = ((time, instants[time].total(location, measurand)) for time in sorted(instants))
    given = [(time, wh) for time, wh in totals if not isnan(wh)]
    running_wh, offset_wh = dict(given[:1]), 0.0
    for index, ((before, before_wh), (time, wh)) in enumerate(pairwise(given), start=1):
        # A lone zero on a lifetime register is no restart: the next value is back at its height.
        stays_lower = all(later_wh < before_wh for _, later_wh in given[index : index + 2])
        if stays_lower and instants[time].transaction != instants[before].transaction:
            run.remark(Remark.REGISTER_RESTART, instants[time].origin)
            offset_wh += before_wh
        running_wh[time] = wh + offset_wh
    return running_wh
