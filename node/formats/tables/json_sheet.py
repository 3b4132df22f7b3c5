"""A JSON list of objects as a sheet: an API's answer, a bare list, or one object a line."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.json_text import json_at
from phaseledger.node.formats.limits import MAX_COLUMNS
from phaseledger.node.formats.tables.sheets import Record, StoredNumber, too_wide
from phaseledger.settlement.errors import InputError, Place

# Where ACN-Data, OCPI, Energinet, Octopus and Nord Pool put their rows.
_ROW_KEYS = ("_items", "data", "records", "results", "multiAreaEntries")
_DECODER = json.JSONDecoder(parse_float=StoredNumber, parse_int=str, parse_constant=str)
_BETWEEN = re.compile(r"[\s,:]*")

_Item = tuple[int, dict[str, Any]]  # where an object starts, and the object


@dataclass(frozen=True)
class JsonSheet:
    """The keys are the header, on line 0. A nested key is written ``outer.inner``.

    A row's line is where its object opens. Objects that share a line are counted on from it.
    """

    keys: tuple[str, ...]
    rows: tuple[tuple[int, dict[str, str]], ...]

    @classmethod
    def read(cls, path: Path, encoding: str) -> Self:
        text = read_text(path, encoding)
        try:
            items = _Scanner(text).rows()
        except InputError as error:
            raise error.at(str(path), error.place.line) from None
        if not items:
            raise InputError("the JSON holds no rows", "Export it again.", Place(str(path)))
        rows: list[tuple[int, dict[str, str]]] = []
        keys: dict[str, str] = {}
        line, counted = 1, 0
        for start, item in items:
            line, counted = line + text.count("\n", counted, start), start
            rows.append((max(line, rows[-1][0] + 1 if rows else 0), dict(_cells(item))))
            keys |= rows[-1][1]
            if len(keys) > MAX_COLUMNS:
                raise too_wide(path, line)
        return cls(tuple(keys), tuple(rows))

    def records(self) -> Iterator[Record]:
        yield 0, list(self.keys)
        for line, cells in self.rows:
            yield line, [cells.get(key, "") for key in self.keys]


class _Scanner:
    """Walks the outer levels itself, to learn where each row stands."""

    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def rows(self) -> list[_Item]:
        """Of every document in the file, as when an API's pages were saved one after another."""
        items = []
        while first := self._peek():
            if first not in "[{":
                raise self._broken()
            items += self._list() if first == "[" else self._document()
        return items

    def _document(self) -> list[_Item]:
        start, lists = self._at, {}
        whole = self._value()
        end, self._at = self._at, start + 1
        if not any(isinstance(value, list) for value in whole.values()):
            self._at = end
            inner = whole.get("data")
            return [(start, inner if isinstance(inner, dict) else whole)]
        while self._peek() != "}":
            key = self._value()
            if self._peek() == "[":
                lists[key] = self._list()
            else:
                self._value()
        self._at = end
        if known := [key for key in _ROW_KEYS if key in lists]:
            return lists[known[0]]
        # A session or a CDR has lists of its own, beside the times of its start and end.
        is_row = any(re.search("start|connection", key, re.I) and "ime" in key for key in whole)
        longest = max(lists.values(), key=len)
        return [(start, whole)] if is_row or not longest else longest

    def _list(self) -> list[_Item]:
        items = []
        self._at += 1
        while self._peek() != "]":
            start = self._at
            if isinstance(value := self._value(), dict):
                items.append((start, value))
        self._at += 1
        return items

    def _peek(self) -> str:
        between = _BETWEEN.match(self._text, self._at)
        self._at = between.end() if between else self._at
        return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        if not (found := json_at(self._text, self._at, _DECODER)):
            raise self._broken()
        value, self._at = found
        return value

    def _broken(self) -> InputError:
        return InputError(
            "the JSON that begins here is broken or cut short",
            "Export or download it again.",
            Place(line=self._text.count("\n", 0, self._at) + 1),
        )


def _cells(item: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in item.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        elif isinstance(value, StoredNumber):
            yield _printable(prefix + key), value
        elif not isinstance(value, list):
            yield _printable(prefix + key), "" if value is None else _printable(str(value).strip())


def _printable(text: str) -> str:
    """JSON can escape half of a character, which no output could hold."""
    return text if text.isascii() else text.encode(errors="replace").decode()
