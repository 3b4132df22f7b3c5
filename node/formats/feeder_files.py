"""The files that an OpenDSS script names: finding them, and putting their numbers in place."""

import codecs
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from phaseledger.optimisation.feeder.syntax import Statement, Word, split_words
from phaseledger.settlement.errors import InputError, Place

MAX_FILE_BYTES = 64 * 2**20
MAX_VALUES = 20_000_000

_BINARY_TYPES = {"sngfile": "<f4", "dblfile": "<f8"}
_FILE_PROPERTIES = ("csvfile", "pqcsvfile", *_BINARY_TYPES)
# The arrays that such a property fills, after the hours if the interval is zero.
_ARRAYS = {
    "loadshape": ("mult",),
    "tshape": ("temp",),
    "priceshape": ("price",),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
}


def find_file(folder: Path, name: str, default_suffix: str = "") -> Path:
    """Find a name as Windows would, where most feeders are written: any case, either slash."""
    for candidate in dict.fromkeys((name, name + default_suffix)):
        path = folder
        try:
            for part in Path(candidate.strip().replace("\\", "/")).parts:
                if not (path / part).exists() and path.is_dir():
                    alike = (e.name for e in path.iterdir() if e.name.lower() == part.lower())
                    part = min(alike, default=part)
                path = path / part
            if path.exists():
                return path
        except (OSError, ValueError):
            break
    raise InputError(
        f"the file {name[:200]!r} is missing", f"Put it in {folder}, or mend the name."
    )


def read_text(path: Path) -> str:
    data = _read_bytes(path)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:  # Outside comments and names the language is ASCII.
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as UTF-8.", Place(str(path)))
    return text.removesuffix("\x1a")


class DataFiles:
    """Replaces each reference to a file of numbers by the numbers."""

    def __init__(self) -> None:
        self._stated: dict[tuple[str, str], dict[str, str]] = {}
        self._values = 0

    def inlined(self, statement: Statement, folder: Path) -> Statement:
        if statement.kind not in _ARRAYS:
            return statement
        stated = self._stated.setdefault((statement.kind, statement.name), {})
        words: list[Word] = []
        for word in statement.words:
            if word.name in _FILE_PROPERTIES:
                words += self._arrays(_from_property(statement.kind, word, stated, folder), stated)
            elif "=" in word.value:
                words += self._arrays({word.name: _from_reference(word, folder)}, stated)
            else:
                stated[word.name.lstrip("sm") if "interval" in word.name else word.name] = (
                    word.value
                )
                words.append(word)
        return replace(statement, words=tuple(words))

    def _arrays(self, arrays: dict[str, list[float]], stated: dict[str, str]) -> list[Word]:
        count = min(map(len, arrays.values()))
        if re.fullmatch("[0-9]{1,9}", stated.get("npts", "")):
            count = min(count, int(stated["npts"]))
        self._values += count * len(arrays)
        if self._values > MAX_VALUES:
            raise InputError(f"the profiles hold over {MAX_VALUES:,} values", "Shorten them.")
        stated["npts"] = str(count)
        lists = (Word(name, " ".join(map(repr, v[:count])), "[") for name, v in arrays.items())
        return [Word("npts", str(count)), *lists]


def _from_property(
    kind: str, word: Word, stated: dict[str, str], folder: Path
) -> dict[str, list[float]]:
    """``csvfile=NAME`` and its kin: a row a point."""
    names = [*_ARRAYS[kind], "qmult"] if word.name == "pqcsvfile" else [*_ARRAYS[kind]]
    if re.fullmatch(r"0*\.?0+|0\.", stated.get("interval", "1")):
        names.insert(0, "hour")
    path = find_file(folder, word.value)
    if word.name in _BINARY_TYPES:
        values = _binary(path, word.name)
        return {name: values[at :: len(names)] for at, name in enumerate(names)}
    return {name: _column(path, at, header=False) for at, name in enumerate(names)}


def _from_reference(word: Word, folder: Path) -> list[float]:
    """``mult=(file=NAME, col=2, header=yes)``, ``(sngfile=NAME)`` or ``(dblfile=NAME)``."""
    first, *rest = split_words(word.value) or [Word("", "")]
    for binary in _BINARY_TYPES:
        if first.name and binary.startswith(first.name):
            return _binary(find_file(folder, first.value), binary)
    column = next((w.value for w in rest if w.name.startswith("c")), "1")
    if first.name != "file" or not re.fullmatch("[1-9][0-9]{0,4}", column):
        raise InputError(
            f"{word.value[:60]!r} is not a list or a file", "Write (file=NAME, col=1, header=no)."
        )
    header = any(w.name.startswith("h") and w.value[:1].lower() in ("y", "t") for w in rest)
    return _column(find_file(folder, first.value), int(column) - 1, header)


def _column(path: Path, column: int, header: bool) -> list[float]:
    values = []
    for number, line in list(enumerate(read_text(path).splitlines(), 1))[header:]:
        if not (line := line.strip()):
            continue
        cells = re.split(r"\s*,\s*|\s+", line)
        try:
            value = float(cells[column].strip("\"'"))
        except (IndexError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                "there is no number here",
                "Give one number a line, with a decimal point; skip a title with header=yes.",
                Place(str(path), number, str(column + 1)),
            )
        values.append(value)
    if not values:
        raise InputError("the file has no values", "Give one number a line.", Place(str(path)))
    return values


def _binary(path: Path, kind: str) -> list[float]:
    data, item = _read_bytes(path), np.dtype(_BINARY_TYPES[kind])
    if not data or len(data) % item.itemsize or not np.isfinite(np.frombuffer(data, item)).all():
        raise InputError(
            f"this is not a list of {item.itemsize}-byte numbers", place=Place(str(path))
        )
    values: list[float] = np.frombuffer(data, item).tolist()
    return values


def _read_bytes(path: Path) -> bytes:
    # A device or a pipe could be read for ever.
    if not path.is_file():
        raise InputError(f"{path} is missing or not a plain file", "Check the name.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES >> 20} MB", "Shorten it.")
    return path.read_bytes()
