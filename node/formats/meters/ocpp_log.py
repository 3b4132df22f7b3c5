"""The OCPP messages in a log, and which charger sent each."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.json_text import json_at
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.errors import InputError

_OPENER = re.compile(r'\[\s*[234]\s*,\s*"|\{\s*"|[\[{]\s*$')
_IN_CSV = re.compile(r'"(?:\[\s*[234]\s*,\s*|\{\s*)""\w')
_MOST_LINES = 20_000  # of one indented message
_METERED = {"meterValue", "transactionData", "meterStart", "meterStop", "transactionInfo"}
_SERIALS = ("meterSerialNumber", "chargePointSerialNumber", "chargeBoxSerialNumber", "serialNumber")

_NAME_KEY = (
    r"(?:charge_?(?:point|box)|charger|(?:charging_?)?station|cp|device)(?:_?(?:id|identity|name))?"
    r"|identity|client_?id|serial(?:_?number)?"
)
_NAME = r"([^\s,;:\"'\[\]()]{1,80})"
_NAMED_BY = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_NAME} ?: (?:receive message|send) $",  # the ocpp library, and so Home Assistant
        rf"\b(?:{_NAME_KEY})[\"']?\s?(?:=|:(?=\S))\s?[\"']?{_NAME}",  # SteVe and others
        rf"(?:message (?:from|to)|\brecv|\bsend) {_NAME}: $",  # evcc
    )
)
_TOKEN = re.compile(r"\w[\w.@-]*")
_NO_NAME = re.compile(
    r"[\d.,_TZ-]+|[\d.]+(?:ms|s|b|kb)|[0-9a-f-]{24,}|.*(?:thread|pool|qtp|worker|exec|task).*"
    r"|.*(?:transaction|meter_?values|ocpp\d|\.py|\.go|\.js).*|start|stop"
    r"|trace|debug|info|notice|warn(?:ing)?|error|[ap]m|utc|ces?t"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun",
    re.IGNORECASE,
)


@dataclass
class Entry:
    """A request or, with ``is_answer``, its answer. ``around`` is the text that came with it."""

    origin: int
    payload: dict[str, Any]
    id: str | None = None
    is_answer: bool = False
    name: str | None = None
    around: str = ""
    tokens: list[str] = field(default_factory=list)

    @property
    def is_metered(self) -> bool:
        return not self.is_answer and bool(_METERED & self.payload.keys())


def one_chargers_entries(run: ReadContext) -> list[Entry]:
    """In the files' order. A log of several chargers needs --meter."""
    files = [
        list(_entries(read_text(path, run.options.reading.encoding), origin, run))
        for path, origin in run.files()
    ]
    entries = [entry for file in files for entry in file]
    _name_by_prefix(entries)
    _name_by_serial(files)
    metered = [entry for entry in entries if entry.is_metered]
    names = list(dict.fromkeys(entry.name for entry in metered if entry.name))
    if not run.options.meters:
        if len(names) > 1:
            second = next(entry for entry in metered if entry.name == names[1])
            raise run.several_meters("chargers", names, second.origin)
        run.meter = next(iter(names), None)
        return entries
    return [
        entry
        for entry in entries
        if not entry.is_metered
        or run.takes(
            entry.origin, entry.name or (names[0] if len(names) == 1 else ""), *entry.tokens
        )
    ]


def _entries(text: str, file_origin: int, run: ReadContext) -> Iterator[Entry]:
    """One document, or messages after any log prefix, each on a line or indented over several."""
    origin = file_origin
    try:
        body = text.strip()
        if (whole := json_at(body, 0)) and whole[1] == len(body):
            yield from _unwrapped(whole[0], Entry(origin, {}))
            return
        lines, at = text.split("\n"), 0
        while at < len(lines):
            origin, line = file_origin + at + 1, lines[at]
            if _IN_CSV.search(line):
                line = line.replace('""', '"')
            values, more_lines, is_whole = _values_from(line, lines, at)
            run.remark(Remark.UNREADABLE_LINE, origin, not is_whole)
            for around, value in values:
                yield from _unwrapped(value, Entry(origin, {}, around=around))
            at += 1 + more_lines
    except InputError as error:
        raise run.error(origin, error.problem, error.mend) from None


def _values_from(line: str, lines: list[str], at: int) -> tuple[list[tuple[str, Any]], int, bool]:
    """Each value with the text before it, the further lines used, and whether all was read."""
    values: list[tuple[str, Any]] = []
    end, around = 0, ""
    while opener := _OPENER.search(line, end):
        around += line[max(end, opener.start() - 500) : opener.start()]
        if found := json_at(line, opener.start()):
            values.append((around[-500:], found[0]))
            if isinstance(found[0], dict) and not _METERED & found[0].keys():
                around += line[opener.start() : found[1]][:500] + " "
            end = found[1]
            continue
        if line.rstrip()[-1] in "[{,":
            block = "\n".join([line, *_indented(lines, at)])
            if found := json_at(block, opener.start()):
                return [*values, (around, found[0])], block.count("\n", 0, found[1]), True
        return values, 0, False
    return values, 0, bool(values) or not line.strip()


def _indented(lines: list[str], at: int) -> Iterator[str]:
    depth = len(lines[at]) - len(lines[at].lstrip())
    for index in range(at + 1, min(at + _MOST_LINES, len(lines))):
        line = lines[index]
        is_outer = bool(line.strip()) and len(line) - len(line.lstrip()) <= depth
        if is_outer and line.lstrip()[0] not in "]}":
            return
        yield line


def _unwrapped(value: Any, outer: Entry, depth: int = 0) -> Iterator[Entry]:
    """Frames and bare payloads, also from inside a back end's own JSON records."""

    def entry(payload: Any, **more: Any) -> Entry:
        payload = payload if isinstance(payload, dict) else {}
        name = _name_in(payload) or outer.name
        return Entry(outer.origin, payload, name=name, around=outer.around, **more)

    if isinstance(value, list) and isinstance(next(iter(value), 0), int):
        frame = [*value, None, None, None, None]
        is_answer = frame[0] == 3
        yield entry(frame[2 if is_answer else 3], id=str(frame[1]), is_answer=is_answer)
    elif isinstance(value, list):
        for item in value:
            yield from _unwrapped(item, outer, depth)
    elif isinstance(value, dict) and not _METERED & value.keys() and depth < 4:
        inner = [e for key in value for e in _inside(key, value, entry(value), depth + 1)]
        telling = [e for e in inner if e.is_metered or e.is_answer or _serial_in(e.payload)]
        yield from telling or [entry(value)]
    else:
        yield entry(value)


def _inside(key: str, record: dict[str, Any], outer: Entry, depth: int) -> Iterator[Entry]:
    value = record[key]
    beside = (v for v in record.values() if isinstance(v, str) and not _OPENER.search(v))
    around = f"{outer.around} {key} {' '.join(beside)} "[-500:]
    if isinstance(value, str) and (opener := _OPENER.search(value)):
        found = json_at(value, opener.start())
        around += value[: opener.start()][-500:]
        value = found[0] if found else None
    if isinstance(value, list | dict):
        yield from _unwrapped(value, Entry(outer.origin, {}, name=outer.name, around=around), depth)


def _name_in(record: dict[str, Any]) -> str | None:
    for key, value in record.items():
        if isinstance(value, str | int) and re.fullmatch(_NAME_KEY, key, re.IGNORECASE):
            return _printable(value)
    return None


def _serial_in(payload: dict[str, Any]) -> str | None:
    station = payload.get("chargingStation")
    holder = station if isinstance(station, dict) else payload
    return next((_printable(holder[key]) for key in _SERIALS if holder.get(key)), None)


def _printable(value: object) -> str:
    return str(value)[:80].encode(errors="replace").decode()


def _name_by_prefix(entries: list[Entry]) -> None:
    """In a known logger's words; else by the words that some lines repeat and others lack."""
    for entry in entries:
        for pattern in _NAMED_BY:
            if not entry.name and (match := pattern.search(entry.around)):
                entry.name = _printable(match[1])
    unnamed = [entry for entry in entries if entry.is_metered and not entry.name]
    for entry in unnamed:
        tokens = dict.fromkeys(_TOKEN.findall(entry.around))
        entry.tokens = [token for token in tokens if not _NO_NAME.fullmatch(token)]
    uses = Counter(token for entry in unnamed for token in entry.tokens)
    for entry in unnamed:
        entry.name = " ".join(t for t in entry.tokens if 1 < uses[t] < len(unnamed)) or None


def _name_by_serial(files: list[list[Entry]]) -> None:
    """Where one name boots with several serial numbers, they are the names."""
    serials = defaultdict(set)
    for entry in (entry for file in files for entry in file):
        if serial := _serial_in(entry.payload):
            serials[entry.name].add(serial)
    for file in files:
        booted: dict[str | None, str] = {}
        for entry in file:
            if serial := _serial_in(entry.payload):
                booted[entry.name] = serial
            elif entry.name in booted:
                entry.tokens.append(booted[entry.name])
                if len(serials[entry.name]) > 1:
                    entry.name = booted[entry.name]
