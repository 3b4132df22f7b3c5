"""OpenDSS's command language, read into statements in which every name is written in full."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from phaseledger.optimisation.feeder.engine import vocabulary
from phaseledger.settlement.errors import InputError

_CLOSERS = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_BARE = re.compile(r"(?:[^ \t,=!/]|/(?!/))*")
_BLANKS = re.compile(r"[ \t]*")
_OBJECT_VERBS = ("new", "edit", "batchedit", "select")


@dataclass(frozen=True)
class Word:
    """One word of an OpenDSS command.

    ``name=value``, or a value alone. ``opener`` is the quote or bracket round the value.
    """

    name: str
    value: str
    opener: str = ""

    def __str__(self) -> str:
        value = f"{self.opener}{self.value}{_CLOSERS.get(self.opener, '')}"
        return f"{self.name}={value}" if self.name else value


@dataclass(frozen=True)
class Statement:
    """One command. ``kind`` and ``name`` are the object that it is about, if any."""

    verb: str
    words: tuple[Word, ...] = ()
    kind: str = ""
    name: str = ""

    def __str__(self) -> str:
        target = [f'"{self.kind}.{self.name}"'] if self.kind else []
        return " ".join([self.verb, *target, *map(str, self.words)])


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that stand outside block comments."""
    in_block = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = line.strip()
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


def split_words(line: str) -> list[Word]:
    """Split as OpenDSS does: at blanks and commas, up to a comment."""
    words, name, at = [], "", _skip_blanks(line, 0)
    while at < len(line) and not line.startswith(("!", "//"), at):
        opener = line[at] if line[at] in _CLOSERS else ""
        if opener:
            end = line.find(_CLOSERS[opener], at + 1)
            end = len(line) if end < 0 else end
            value, at = line[at + 1 : end], end + 1
        else:
            end = _end_of(_BARE, line, at)
            value, at = line[at:end], end
        at = _skip_blanks(line, at)
        if line.startswith("=", at) and not name:
            name = value.lower()
        else:
            words.append(Word(name, value, opener))
            name = ""
        if line.startswith(("=", ","), at):
            at = _skip_blanks(line, at + 1)
    return words


class Parser:
    """Reads line after line, remembering the object that ``~`` continues."""

    def __init__(self) -> None:
        self._names = vocabulary()
        self._kind = self._name = ""

    def parse(self, line: str) -> Statement | None:
        words = split_words(f"~ {line[1:]}" if line.startswith("~") else line)
        if not words:
            return None
        first, rest = words[0], words[1:]
        if first.name:  # Line.a.length=2 is short for an edit.
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            return self._about("edit", [Word(name, first.value, first.opener), *rest])
        verb = _in_full(first.value.lower(), self._names.commands, "an OpenDSS command")
        if verb in ("more", "m", "~"):
            return self._about("edit", rest)
        if verb in _OBJECT_VERBS:
            if not rest:
                raise InputError(f"{verb} names no object", "Write Class.name after it.")
            self._select(rest[0].value)
            return self._about(verb, [] if verb == "select" else rest[1:])
        if verb in ("set", "solve"):
            return Statement(verb, _named(rest, self._names.options, "an OpenDSS option"))
        return Statement(verb, tuple(rest))

    def _select(self, target: str) -> None:
        kind, dot, name = target.lower().partition(".")
        if not dot:
            kind, name = self._kind, kind
        if kind != "circuit" and kind not in self._names.properties:
            raise InputError(f"{target[:60]!r} is of no OpenDSS class", "Write Class.name.")
        self._kind, self._name = kind, name

    def _about(self, verb: str, words: Sequence[Word]) -> Statement:
        kind, name = self._kind, self._name
        if not kind:
            raise InputError("this line continues no object", "Put New or Edit before it.")
        if kind == "circuit":  # A circuit's properties are those of its source.
            self._kind, self._name = "vsource", "source"
            if verb != "new":
                kind, name = self._kind, self._name
        known = self._names.properties[self._kind]
        return Statement(verb, _named(words, known, f"a property of {kind}"), kind, name)


def _named(words: Sequence[Word], known: Sequence[str], what: str) -> tuple[Word, ...]:
    """A value without a name belongs to the name after the last one."""
    named, position = [], -1
    for word in words:
        position = known.index(_in_full(word.name, known, what)) if word.name else position + 1
        if not word.value.strip():
            continue
        if position >= len(known):
            raise InputError(f"the value {word.value[:40]!r} has no name", "Write name=value.")
        named.append(Word(known[position], word.value, word.opener))
    return tuple(named)


def _in_full(name: str, known: Sequence[str], what: str) -> str:
    if name in known:
        return name
    for candidate in known:
        if name and candidate.startswith(name):
            return candidate
    raise InputError(f"{name[:40]!r} is not {what}", "Check its spelling.")


def _skip_blanks(line: str, at: int) -> int:
    return _end_of(_BLANKS, line, at)


def _end_of(pattern: re.Pattern[str], line: str, at: int) -> int:
    match = pattern.match(line, at)
    return match.end() if match else at
