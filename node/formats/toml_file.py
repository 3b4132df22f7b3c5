"""A TOML file checked against a pydantic model, with errors that name the line and the key."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from phaseledger.node.formats.decoding import read_bytes, read_text
from phaseledger.node.formats.limits import MAX_NESTING, MAX_SCENARIO_BYTES, MAX_SCENARIO_LINE
from phaseledger.settlement.errors import InputError, Place

Model = TypeVar("Model", bound=BaseModel)
Key = tuple[str, ...]

_TABLE = re.compile(r"\s*\[+([^\]]*)\]")
_ASSIGNMENT = re.compile(r"([^=#]+)=")
_STRING_OR_COMMENT = re.compile(r"\"[^\"\n]*\"|'[^'\n]*'|#.*")
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")


class TomlFile:
    """A TOML file that knows the line of each key."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        # ``encoding`` is meant for the tables too, so it gives way if this file is UTF-8.
        is_utf8 = "\ufffd" not in read_bytes(path, MAX_SCENARIO_BYTES).decode(errors="replace")
        text = read_text(path, None if is_utf8 else encoding)
        self._lines = text.split("\n")
        self._check_limits()
        try:
            self.values = tomllib.loads(text, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise self._syntax_error(str(error)) from None

    def check_format(self, newest: int) -> None:
        """Ask this first: a newer file's keys would otherwise be reported as mistakes."""
        if isinstance(number := self.values.get("format"), int) and number > newest:
            problem = f"it is {number}, and this release reads up to {newest}"
            raise self.error("format", problem, "Upgrade Phaseledger.")

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.values)
        except ValidationError as errors:
            # A misspelt key is also a missing one, and the spelling is the more useful to hear of.
            first = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise self._explained(model, dict(first)) from None

    def error(self, key: str, problem: str, mend: str = "") -> InputError:
        """An error at a dotted key, or at its table if the key is absent."""
        line = self._line_of(tuple(key.split(".")))
        return InputError(f"{key}: {problem}", mend, Place(str(self.path), line))

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Place at this key any error from within that has no file of its own."""
        try:
            yield
        except InputError as error:
            if error.place.file is not None:
                raise
            raise self.error(key, error.problem, error.mend) from None

    def file(self, key: str, name: str) -> Path:
        """A file that a key names, relative to this one. Either slash separates folders."""
        path = self.path.parent / name.replace("\\", "/")
        try:
            if path.exists():
                return path
            beside = [each.name for each in path.parent.iterdir()]
        except (OSError, ValueError):
            beside = []
        close = get_close_matches(path.name, beside, n=1)
        mend = f"Did you mean {close[0]}?" if close else "Paths are relative to this file."
        raise self.error(key, f"there is no file {path}", mend)

    def _check_limits(self) -> None:
        depth = 0
        for number, line in enumerate(self._lines, 1):
            place = Place(str(self.path), number)
            if len(line) > MAX_SCENARIO_LINE:
                raise InputError(
                    f"the line is longer than the limit of {MAX_SCENARIO_LINE} characters",
                    "Shorten it.",
                    place,
                )
            for bracket in re.findall(r"[][{}]", _STRING_OR_COMMENT.sub("", line)):
                depth += 1 if bracket in "[{" else -1
                if depth > MAX_NESTING:
                    raise InputError(
                        f"values are nested deeper than the limit of {MAX_NESTING}",
                        "Close the brackets.",
                        place,
                    )

    def _syntax_error(self, message: str) -> InputError:
        position = _POSITION.search(message)
        line = int(position[1] or len(self._lines)) if position else None
        mend = 'Write key = value, with text in "quotation marks" and a point in numbers.'
        if line is not None and "\\" in self._lines[line - 1]:
            mend = "Write a path with / or in 'single quotation marks'."
        problem = f"this is not valid TOML: {_POSITION.sub('', message)[:200]}"
        return InputError(problem, mend, Place(str(self.path), line))

    def _explained(self, model: type[BaseModel], error: dict[str, Any]) -> InputError:
        key = tuple(map(str, error["loc"]))
        dotted = ".".join(key)
        if error["type"] == "extra_forbidden":
            return self.error(dotted, "this key is not known", _suggestion(model, key))
        if error["type"] == "missing":
            return self.error(dotted, "this is missing", "Add it.")
        if error["type"] == "model_type":
            return self.error(dotted, "this is a table of keys", f"Write [{dotted}] above them.")
        if error["type"] == "list_type" and isinstance(error["input"], dict):
            return self.error(dotted, "there may be several", f"Write [[{dotted}]] above each.")
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return self.error(dotted, cause.problem, cause.mend)
        mend = error["msg"].replace("Input should", "It must").replace("a valid string", "text")
        return self.error(dotted, f"{shown(error['input'])} will not do", f"{mend}.")

    def _line_of(self, key: Key) -> int | None:
        lines: dict[Key, int] = {}
        latest: dict[Key, int] = {}  # The position reached in each [[array of tables]].
        table: Key = ()
        for number, line in enumerate(self._lines, 1):
            if match := _TABLE.match(line):
                table, parts = (), _parts(match[1])
                for depth, part in enumerate(parts, 1):
                    table += (part,)
                    if depth == len(parts) and line.lstrip().startswith("[["):
                        latest[table] = latest.get(table, -1) + 1
                    if table in latest:
                        table += (str(latest[table]),)
                lines.setdefault(table, number)
            elif match := _ASSIGNMENT.match(line):
                lines.setdefault(table + _parts(match[1]), number)
        while key:
            if within := [number for found, number in lines.items() if found[: len(key)] == key]:
                return lines.get(key, within[0])
            key = key[:-1]
        return None


def shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value[:60]) if isinstance(value, str) else str(value)[:60]


def _parts(dotted: str) -> Key:
    return tuple(part.strip(" \t\"'") for part in dotted.split("."))


def _suggestion(model: type[BaseModel], key: Key) -> str:
    every = list(_keys(model))
    key = (*(part for part in key[:-1] if not part.isdigit()), key[-1])
    beside = [known[-1] for known in every if known[:-1] == key[:-1]]
    if elsewhere := [known[:-1] for known in every if known[-1] == key[-1]]:
        places = (f"under [{'.'.join(table)}]" if table else "at the top" for table in elsewhere)
        return f"It belongs {' or '.join(places)}."
    if close := get_close_matches(key[-1].lower(), beside, n=1):
        return f"Did you mean {close[0]}?"
    return f"The keys here are: {', '.join(beside)}."


def _keys(model: type[BaseModel], table: Key = ()) -> Iterator[Key]:
    for name, field in model.model_fields.items():
        yield (*table, name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, (*table, name))
