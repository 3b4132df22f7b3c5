"""One charger's transactions, followed message by message. It has no I/O and no clock.

    charger = ChargerState(rating_w=22_000)
    update = charger.take(payload, received=now, new_id="17")

No message makes it raise, and none is counted twice. ``to_json`` keeps it over a restart.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from math import isnan
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.ocpp.messages import (
    OUTLET,
    REGISTERS,
    Event,
    Stage,
    by_quantity,
    read_message,
    total_of,
)
from phaseledger.node.formats.ocpp.register import START, STOP, Reading, Register
from phaseledger.node.formats.ocpp.samples import ChargerClock, Sample, sample_of

NO_ID = (None, "0", "-1")  # what chargers send while they have none
SUPERSEDED = "Superseded"  # the reason of a transaction that the next one ended

_FRESH_S = 120
_UNNAMED_S = 1200  # After a longer silence, a sample that names no transaction may be another's.
_REMEMBERED = 200
_MOST_CONNECTORS = 256


class Step(NamedTuple):
    """Energy that flowed between two times, which may be equal. Steps add up, and may overlap."""

    start: int
    end: int
    import_mwh: int
    export_mwh: int


class Note(NamedTuple):
    """Something odd. For a register: the reading, and the one that it does not follow."""

    remark: Remark
    reading: Reading | None = None
    against: Reading | None = None


@dataclass
class Meter:
    """An import and an export register, and the time of the newest reading."""

    registers: tuple[Register, Register] = field(default_factory=lambda: (Register(), Register()))
    latest: int | None = None
    has_outlet: bool = False


@dataclass
class Transaction:
    """From a start to a stop. ``number`` counts a charger's own, since ids may be used again."""

    number: int
    id: str | None
    connector: int | None
    tag: str | None
    start: int
    start_seen: bool
    start_stamp: int | None = None
    meter_start_wh: float | None = None
    stop: int | None = None
    reason: str | None = None
    import_mwh: int = 0
    export_mwh: int = 0
    meter: Meter = field(default_factory=Meter, repr=False)


@dataclass
class Update:
    """What a message changed.

    ``steps`` is the energy of ``transaction``, which its driver owes. ``meter_steps`` is the same
    energy as the connector's meter saw it, with what flowed between transactions: never add both.
    ``stopped`` may hold an earlier transaction, whose own stop never came.
    """

    transaction: Transaction | None = None
    started: bool = False
    stopped: list[Transaction] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    meter_steps: list[Step] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    signed: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


@dataclass
class ChargerState:
    """All that is remembered of one charger. ``rating_w`` is the most that a connector draws."""

    rating_w: float
    transactions: list[Transaction] = field(default_factory=list)
    meters: dict[int, Meter] = field(default_factory=dict)
    clock: ChargerClock = field(default_factory=ChargerClock)
    count: int = 0

    def take(self, payload: Mapping[str, Any], received: int, new_id: str | None = None) -> Update:
        """A live charger's StartTransaction, MeterValues, StopTransaction or TransactionEvent.

        The payload has OCPP's own keys. With a StartTransaction give an unused ``new_id``, and
        answer with ``update.transaction.id``: a repeated start keeps its first id.
        """
        message = read_message(payload)
        update = Update(signed=message.signed, problems=[e.problem for e in message.problems])
        if stamps := [event.stamp for event in message.events if event.stamp is not None]:
            self.clock.observe(max(stamps), received)
        for event in message.events:
            if event.stage is Stage.START and event.transaction is None:
                event.transaction = new_id
            time = self.clock.time_of(event.stamp, received)
            is_newest = self.apply(event, time, update)
            if event.values:
                connector = update.transaction.connector if update.transaction else event.connector
                fresh = is_newest and received - time <= _FRESH_S
                update.samples.append(sample_of(event, time, connector, fresh))
        return update

    def apply(self, event: Event, time: int, update: Update) -> bool:
        """Add one event to ``update``, and tell whether it is news."""
        transaction, is_news = self._transaction_of(event, time, update)
        update.transaction = transaction
        connector = transaction.connector if transaction else event.connector
        if transaction and event.stage is Stage.STOP:  # It counts even if the clock was set back.
            time = max(time, transaction.start, transaction.meter.latest or 0)
        if not is_news:
            update.notes.append(Note(Remark.REPEATED))
            return False
        meter = self._meter(connector)
        was_newest = meter.latest is None or time >= meter.latest
        if transaction:
            self._count(transaction, event, time, meter, update)
        if was_newest:
            update.meter_steps += self._read(meter, event, time, transaction, update.notes)
        else:
            update.notes.append(Note(Remark.OUT_OF_ORDER))
        if transaction and event.stage is Stage.STOP:
            self._stop(transaction, event, time, update)
        return was_newest

    def open_on(self, connector: int) -> Transaction | None:
        return next((t for t in self._open() if t.connector == connector), None)

    def to_json(self) -> bytes:
        return _adapter().dump_json(self)

    @staticmethod
    def from_json(data: bytes | str) -> "ChargerState":
        return _adapter().validate_json(data)

    def _open(self) -> list[Transaction]:
        return [t for t in reversed(self.transactions) if t.stop is None]

    def _meter(self, connector: int | None) -> Meter:
        """Until a message names its connector, a charger is taken to have one."""
        if connector is None:
            connector = max(self.meters, default=1) if len(self.meters.keys() - {0}) < 2 else -1
        if not 0 <= connector < _MOST_CONNECTORS:
            return Meter()
        return self.meters.setdefault(connector, Meter())

    def _transaction_of(
        self, event: Event, time: int, update: Update
    ) -> tuple[Transaction | None, bool]:
        known = self._started(event) if event.stage is Stage.START else self._named(event, time)
        if known is None:
            if event.stage is Stage.SAMPLE and event.transaction in NO_ID:
                return None, True
            return self._begin(event, time, update), True
        if known.id is None and event.transaction not in NO_ID:
            known.id = event.transaction
        if known.connector is None:
            known.connector = event.connector
        if known.stop is None:  # The tag that stops a transaction need not be its owner's.
            known.tag = known.tag or event.tag
        if known.stop is not None and event.stage is Stage.SAMPLE and time > known.stop:
            return None, True
        is_closed = known.stop is not None and known.reason != SUPERSEDED
        return known, event.stage is not Stage.START and not is_closed

    def _started(self, event: Event) -> Transaction | None:
        """The transaction whose start this repeats."""
        for known in reversed(self.transactions):
            if event.meter_wh is None and event.transaction is not None:
                if known.id == event.transaction:
                    return known
            elif (known.connector, known.start_stamp, known.tag, known.meter_start_wh) == (
                event.connector,
                event.stamp,
                event.tag,
                event.meter_wh,
            ):
                return known
        return None

    def _named(self, event: Event, time: int) -> Transaction | None:
        """By its id, or else the one open transaction that it can belong to."""
        here = [
            known
            for known in reversed(self.transactions)
            if event.connector in (None, known.connector) or known.connector is None
        ]
        if event.transaction not in NO_ID:
            if same := [known for known in here if known.id == event.transaction]:
                return next((known for known in same if known.start <= time), same[-1])
            here = [known for known in here if known.id is None]
        elif event.stage is Stage.SAMPLE:
            here = [k for k in here if time - (k.meter.latest or k.start) <= _UNNAMED_S]
        elif repeated := [known for known in here if known.stop == time]:
            return repeated[0]
        here = [known for known in here if known.stop is None and known.start <= time]
        if len(here) > 1 and event.tag is not None:
            here = [known for known in here if known.tag == event.tag]
        return here[0] if len(here) == 1 else None

    def _begin(self, event: Event, time: int, update: Update) -> Transaction:
        self.count += 1
        is_start = event.stage is Stage.START
        new = Transaction(self.count, event.transaction, event.connector, event.tag, time, is_start)
        if is_start:
            new.start_stamp, new.meter_start_wh = event.stamp, event.meter_wh
        else:
            update.notes.append(Note(Remark.OPEN_TRANSACTION))
        update.started = True
        earlier = None if event.connector is None else self.open_on(event.connector)
        if earlier and earlier.start <= time:
            earlier.stop, earlier.reason = time, SUPERSEDED
            update.stopped.append(earlier)
            update.notes.append(Note(Remark.OPEN_TRANSACTION))
        self.transactions.append(new)
        if len(self.transactions) > _REMEMBERED:
            closed = (known for known in self.transactions if known.stop is not None)
            self.transactions.remove(next(closed, self.transactions[0]))
        return new

    def _count(
        self, transaction: Transaction, event: Event, time: int, meter: Meter, update: Update
    ) -> None:
        """A transaction has registers of its own, so that one from a queue is still counted."""
        own = transaction.meter
        is_first = own.latest is None
        if is_first and (meter.latest or 0) <= time:
            own.registers, own.has_outlet = deepcopy(meter.registers), meter.has_outlet
        if time < (own.latest or 0):
            return
        for step in self._read(own, event, time, transaction, []):
            if not is_first and (step.import_mwh or step.export_mwh):
                update.steps.append(step._replace(start=max(step.start, transaction.start)))
                transaction.import_mwh += step.import_mwh
                transaction.export_mwh += step.export_mwh

    def _read(
        self, meter: Meter, event: Event, time: int, within: Transaction | None, notes: list[Note]
    ) -> list[Step]:
        steps = []
        for way, wh, source in _register_values(event, meter, time, within):
            meter.latest = time
            reading = Reading(time, round(wh * 1000), source, within.number if within else None)
            rise = meter.registers[way].take(reading, self.rating_w)
            if rise.remark:
                notes.append(Note(rise.remark, reading, rise.against))
            if rise.mwh or rise.since < time:
                flows_mwh = (0, rise.mwh) if way else (rise.mwh, 0)
                steps.append(Step(rise.since, time, *flows_mwh))
        return steps

    def _stop(self, transaction: Transaction, event: Event, time: int, update: Update) -> None:
        if transaction.stop is None:
            update.stopped.append(transaction)
        transaction.stop, transaction.reason = time, event.reason
        transaction.meter = Meter(latest=time)
        if event.meter_wh and transaction.meter_start_wh is not None:
            stated_mwh = (event.meter_wh - transaction.meter_start_wh) * 1000
            if transaction.import_mwh > 1.02 * stated_mwh + 100_000:
                update.notes.append(Note(Remark.TRANSACTION_DISAGREES))


@cache
def _adapter() -> TypeAdapter[ChargerState]:
    return TypeAdapter(ChargerState)


def _register_values(
    event: Event, meter: Meter, time: int, within: Transaction | None
) -> list[tuple[int, float, str]]:
    """The direction, Wh and source of each register that an event gives."""
    if event.meter_wh is not None:
        # A stop with zero, or either with less, is how chargers say that they have no value.
        if event.meter_wh < 0 or (event.stage is Stage.STOP and not event.meter_wh):
            return []
        return [(0, event.meter_wh, START if event.stage is Stage.START else STOP)]
    values = [value for value in event.values if value.measurand in REGISTERS]
    if within and within.meter.latest is not None and time > within.start + _FRESH_S:
        values = [value for value in values if value.context != "Transaction.Begin"]
    places = {value.location for value in values}
    meter.has_outlet |= OUTLET in places
    location = OUTLET if meter.has_outlet else min(places, default="")
    found = []
    for is_clock in (False, True):
        source = "clock-aligned sample" if is_clock else "sample"
        if event.transaction in NO_ID:
            source += " outside a transaction"
        sent = by_quantity(v for v in values if (v.context == "Sample.Clock") == is_clock)
        totals_wh = (total_of(sent, location, measurand) for measurand in REGISTERS)
        found += [(way, wh, source) for way, wh in enumerate(totals_wh) if not isnan(wh)]
    return found
