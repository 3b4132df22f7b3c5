"""A feeder from a user's OpenDSS files or pandapower network, as one script that stands alone."""

import re
from dataclasses import replace
from pathlib import Path

from phaseledger.node.formats.feeder_files import DataFiles, find_file, read_text
from phaseledger.node.formats.pandapower.loading import read_pandapower
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.feeder.script import MAX_STATEMENTS, Script
from phaseledger.optimisation.feeder.syntax import Parser, Statement, code_lines
from phaseledger.settlement.errors import InputError, Place

MAX_DEPTH = 30
MAX_VARIABLE_LENGTH = 10_000
_VARIABLE = re.compile(r"(?<![a-zA-Z0-9])@\w+")


def is_feeder(path: Path) -> bool:
    return path.suffix.lower() in (".dss", ".json")


def read_feeder(path: Path) -> Feeder:
    """Load a feeder and prove that it solves. ``feeder.script.notes`` tells what was left out."""
    feeder = Feeder(read_script(path), str(path))
    feeder.solve()
    return feeder


def read_script(path: Path) -> Script:
    if path.suffix.lower() == ".json":
        return read_pandapower(path)
    flattener = _Flattener()
    flattener.include(path)
    flattener.script.finish()
    return flattener.script


class _Flattener:
    """Follows Redirect and Compile itself, so that OpenDSS never opens a file."""

    def __init__(self) -> None:
        self.script = Script()
        self._parser = Parser()
        self._data = DataFiles()
        self._folder = Path()
        self._open: list[Path] = []
        self._variables: dict[str, str] = {}
        self._lines = 0

    def include(self, path: Path) -> None:
        text = read_text(path)
        self._open.append(path.resolve())
        self._folder = path.parent
        for number, line in code_lines(text):
            try:
                self._read_line(line, Place(str(path), number))
            except InputError as error:
                raise (error if error.place.file else error.at(str(path), number)) from None
        self._open.pop()

    def _read_line(self, line: str, place: Place) -> None:
        self._lines += 1
        if self._lines > 2 * MAX_STATEMENTS:
            raise InputError("the feeder's files come to too many lines", "Include each once.")
        statement = self._parser.parse(line)
        if statement is None:
            return
        if "@" in line:
            statement = self._substituted(statement)
        if statement.verb in ("redirect", "compile"):
            self._follow(statement)
        elif statement.verb == "var":
            self._variables.update((word.name, word.value) for word in statement.words)
        elif statement.verb == "cd":
            self._folder = find_file(self._folder, _argument(statement))
        else:
            self.script.admit(self._data.inlined(statement, self._folder), place)

    def _follow(self, statement: Statement) -> None:
        folder = self._folder
        path = find_file(folder, _argument(statement), default_suffix=".dss")
        if path.resolve() in self._open or len(self._open) >= MAX_DEPTH:
            raise InputError(f"{path.name} includes itself or is nested too deeply", "Flatten it.")
        self.include(path)
        if statement.verb == "redirect":  # Compile stays in the folder of its file.
            self._folder = folder

    def _substituted(self, statement: Statement) -> Statement:
        def expanded(text: str) -> str:
            longer = _VARIABLE.sub(lambda m: self._variables.get(m[0].lower(), m[0]), text)
            if len(longer) > len(text) + MAX_VARIABLE_LENGTH:
                raise InputError("a variable is too long", "Write the value in its place.")
            return longer

        # Quotes keep a variable that holds a list in one piece.
        words = (
            replace(word, value=expanded(word.value), opener=word.opener or '"')
            if "@" in word.value
            else word
            for word in statement.words
        )
        return replace(statement, words=tuple(words), name=expanded(statement.name).lower())


def _argument(statement: Statement) -> str:
    if not statement.words:
        raise InputError(f"{statement.verb} names no file", "Write its name after the command.")
    return statement.words[0].value
