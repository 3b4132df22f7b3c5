"""One connector's events in a log, in time order, and the energy that its registers prove."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from phaseledger.node.formats.meters.ocpp_log import Entry
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.node.formats.ocpp.messages import Event, Message, Stage, read_message
from phaseledger.node.formats.ocpp.samples import CLOCK_SET_AFTER
from phaseledger.node.formats.ocpp.transactions import (
    NO_ID,
    SUPERSEDED,
    ChargerState,
    Note,
    Step,
    Update,
)
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import iso_time

_EARLY_S = 60  # A transaction's first sample may be stamped before its start.


@dataclass
class Logged:
    """An event at its place in the files."""

    origin: int
    time: int
    event: Event
    was_sampled: bool = False


@dataclass
class Followed:
    """What the model of transactions made of them. ``breaks`` are steps that nothing explains."""

    steps: list[Step] = field(default_factory=list)
    breaks: list[tuple[int, Note]] = field(default_factory=list)


def connectors_events(
    entries: Sequence[Entry], run: ReadContext
) -> tuple[list[Logged], list[tuple[int, dict[str, Any]]]]:
    """The events in the files' order, and the signed values, each with its origin."""
    reading = run.options.reading
    messages = [
        (
            entry,
            read_message(
                entry.payload if entry.is_metered else {}, reading.zone, reading.date_order
            ),
        )
        for entry in entries
    ]
    _take_ids_from_answers(messages)
    _place_on_connectors(messages)
    logged, signed, chosen = [], [], run.options.connector
    for entry, message in messages:
        if not (message.problems or message.remarks) and not any(
            map(_says_something, message.events)
        ):
            run.remark(Remark.OTHER_MESSAGE, entry.origin)
        connector = next((event.connector for event in message.events), None)
        if run.options.connector is not None and connector != chosen:
            run.remark(
                Remark.OTHER_CONNECTOR, entry.origin, any(map(_says_something, message.events))
            )
            continue
        for error in message.problems:
            raise run.error(entry.origin, error.problem, error.mend)
        if connector is not None and (message.signed or any(map(_says_something, message.events))):
            if chosen not in (None, connector):
                raise run.error(
                    entry.origin,
                    f"this is connector {connector}, and before it was connector {chosen}",
                    "Choose one with --connector.",
                )
            chosen = connector
        for remark in message.remarks:
            run.remark(remark, entry.origin)
        logged += [Logged(entry.origin, event.stamp or 0, event) for event in message.events]
        signed += [(entry.origin, value) for value in message.signed]
    if chosen is not None:
        run.meter = ", ".join(filter(None, (run.meter, f"connector {chosen}")))
    logged = [each for each in logged if each.event.connector in (None, chosen)]
    for each in logged:
        each.event.connector = 1
    _refuse_unset_clock(logged, run)
    return logged, signed


def follow(logged: Sequence[Logged], run: ReadContext) -> Followed:
    charger, followed = ChargerState(run.rating.register_w), Followed()
    replaced: dict[str | None, str | None] = {}
    for each in _in_order(logged):
        event, update = each.event, Update()
        if event.stage is Stage.SAMPLE and replaced.get(event.transaction) not in NO_ID:
            raise run.error(
                each.origin,
                f"transactions {event.transaction} and {replaced[event.transaction]} run at once "
                "on one connector, so the log holds two chargers that it does not name",
                "Give the log of one charger at a time.",
            )
        charger.apply(event, each.time, update)
        now = update.transaction
        if event.stage is Stage.START:
            replaced = {}
        for ended in update.stopped:
            if now and ended.reason == SUPERSEDED and ended.id not in NO_ID:
                replaced[ended.id] = now.id
        followed.steps += update.meter_steps
        _take_notes(each, update, followed, run)
    for unended in charger.transactions:
        if unended.start_seen and unended.stop is None:
            run.remark(Remark.OPEN_TRANSACTION, logged[-1].origin)
    return followed


def _take_notes(each: Logged, update: Update, followed: Followed, run: ReadContext) -> None:
    event, now = each.event, update.transaction
    for note in update.notes:
        if note.remark in (Remark.REGISTER_BACKWARDS, Remark.REGISTER_JUMP):
            followed.breaks.append((each.origin, note))
        if note.remark is Remark.TRANSACTION_DISAGREES and now and not run.options.from_registers:
            raise run.error(
                each.origin,
                f"the transaction's samples rise by {now.import_mwh / 1000:,.0f} Wh, but its "
                f"meterStart is {now.meter_start_wh:.0f} and its meterStop {event.meter_wh:.0f}",
                "Check their unit, which must be Wh. --from-registers bills the samples' rise.",
            )
        # A log may begin in mid-transaction, and repeated values are counted one by one.
        is_usual = note.remark in (Remark.OPEN_TRANSACTION, Remark.REPEATED)
        run.remark(note.remark, each.origin, not (is_usual and event.stage is Stage.SAMPLE))
    if event.stage is Stage.STOP and now and event.meter_wh and now.meter_start_wh is not None:
        stated_mwh = round((event.meter_wh - now.meter_start_wh) * 1000)
        if stated_mwh == now.import_mwh:  # Its ends vouch for it, whatever strayed between them.
            followed.breaks = [b for b in followed.breaks if not _is_inside(b[1], now.number)]


def refusal_of(origin: int, note: Note, run: ReadContext) -> InputError:
    assert note.reading
    assert note.against
    after, before = note.reading, note.against
    values = (
        f"from {before.mwh / 1000:,.0f} Wh ({before.source}, {iso_time(before.time)}) "
        f"to {after.mwh / 1000:,.0f} Wh ({after.source}, {iso_time(after.time)})"
    )
    if note.remark is Remark.REGISTER_BACKWARDS:
        return run.error(
            origin,
            f"the register runs backwards, {values}",
            "If these are two registers or two meters, or the meter was reset, read them apart.",
        )
    kw = (after.mwh - before.mwh) * 0.0036 / max(1, after.time - before.time)
    mend = run.rating.mend(run.rating.register_w)
    return run.error(origin, f"the register rises {values}, which takes {kw:,.0f} kW", mend)


def _is_inside(note: Note, transaction: int) -> bool:
    return all(r and r.transaction == transaction for r in (note.reading, note.against))


def _says_something(event: Event) -> bool:
    return bool(event.values) or event.meter_wh is not None


def _take_ids_from_answers(messages: Sequence[tuple[Entry, Message]]) -> None:
    """A 1.6 start learns its id from the answer."""
    asked: dict[tuple[str | None, str | None], Event] = {}
    for entry, message in messages:
        if entry.is_answer and (number := entry.payload.get("transactionId")) is not None:
            if start := asked.pop((entry.name, entry.id), None):
                start.transaction = str(number)[:255]
        elif "meterStart" in entry.payload and message.events:
            asked[entry.name, entry.id] = message.events[0]


def _place_on_connectors(messages: Sequence[tuple[Entry, Message]]) -> None:
    """A transaction's later messages need not name the connector."""
    events = [event for _, message in messages for event in message.events]
    named = [event for event in events if event.connector is not None]
    by_id: dict[str | None, int | None] = {
        e.transaction: e.connector for e in reversed(named) if e.transaction not in NO_ID
    }
    outlets = {event.connector for event in named} - {0}
    unbound: list[Event] = []
    for event in events:
        if event.connector is None:
            event.connector = by_id.get(event.transaction)
        elif event.transaction not in NO_ID:
            by_id[event.transaction] = event.connector
        if event.connector is None and len(outlets) == 1:
            [event.connector] = outlets
        if event.connector is None and event.stage is Stage.STOP:
            event.connector = _connector_stopped(event, unbound)
        if event.stage is not Stage.SAMPLE or event.transaction not in NO_ID:
            unbound = [start for start in unbound if start.connector != event.connector]
        if event.stage is Stage.START and event.transaction is None:
            unbound.append(event)
    for _, message in messages:  # A stop's own samples go with it.
        for event in message.events:
            event.connector = message.events[-1].connector


def _connector_stopped(stop: Event, starts: Sequence[Event]) -> int | None:
    """That of the one open start that fits the stop's tag and reading."""
    fitting = [start for start in starts if (start.meter_wh or 0) <= (stop.meter_wh or 0)]
    fitting = [start for start in fitting if start.tag == stop.tag] or fitting
    return fitting[0].connector if len(fitting) == 1 else None


def _refuse_unset_clock(logged: Sequence[Logged], run: ReadContext) -> None:
    unset = [each for each in logged if each.time < CLOCK_SET_AFTER]
    if unset and len(unset) < len(logged):
        raise run.error(
            unset[0].origin,
            f"the charger's clock was not yet set: it says {iso_time(unset[0].time)}",
            "Correct the message's time, or remove it.",
        )


def _in_order(logged: Sequence[Logged]) -> list[Logged]:
    """By time. Within a second, an earlier transaction ends before the next one starts."""
    merged: dict[object, Logged] = {}
    first_seen: dict[str | None, int] = {}
    started = None
    for index, each in enumerate(logged):
        event, time = each.event, each.time
        if event.stage is Stage.START:
            started = time
        elif started and event.transaction not in first_seen and 0 < started - time <= _EARLY_S:
            time = started if event.transaction not in NO_ID else time
        first_seen[event.transaction] = min(time, first_seen.get(event.transaction, time))
        key = (time, event.transaction) if event.stage is Stage.SAMPLE else index
        if key in merged:
            merged[key].event.values.extend(event.values)
        else:
            merged[key] = Logged(each.origin, time, replace(event, values=list(event.values)))
    stops = {(e.time, e.event.transaction) for e in logged if e.event.stage is Stage.STOP}

    def rank(each: Logged) -> tuple[int, int]:
        event = each.event
        if event.stage is not Stage.SAMPLE:
            return each.time, 1 if event.stage is Stage.STOP else 2
        is_older = event.transaction not in NO_ID and first_seen[event.transaction] < each.time
        return each.time, 0 if is_older or (each.time, event.transaction) in stops else 3

    return sorted(merged.values(), key=rank)
