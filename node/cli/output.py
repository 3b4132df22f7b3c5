"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from phaseledger.settlement.errors import InputError, Place, RefusedError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def print_json(document: object) -> None:
    """Print the one document of ``--json``. A Decimal stays exact, as a string."""
    print(json.dumps(document, indent=2, default=_plain, allow_nan=False))


def say(text: str = "") -> None:
    print(_printable(text))


def note(text: str) -> None:
    """Progress or a warning."""
    print(_printable(text), file=sys.stderr, flush=True)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Labels with their values, aligned."""
    listed = list(facts)
    width = max((len(label) for label, _ in listed), default=0)
    for label, value in listed:
        say(f"{label:<{width}}  {value}")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """A table whose first ``text_columns`` are set left and the rest right. Cells stay text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        justify_left = index < text_columns
        table.add_column(Text(name), justify="left" if justify_left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(str(cell))) for cell in row))
    Console(highlight=False, width=None if sys.stdout.isatty() else 200).print(table)


def refuse_existing(path: Path, option: str = "--out") -> None:
    """Nothing that a user has is ever overwritten."""
    if path.exists() or path.is_symlink():
        raise InputError(
            "it exists already", f"Give {option} a new name, or remove it first.", Place(str(path))
        )


@contextmanager
def exit_codes(as_json: bool) -> Iterator[None]:
    """Turn the errors that users can mend into a sentence and an exit code."""
    try:
        yield
    except BrokenPipeError:
        raise
    except InputError as error:
        _fail(2, str(error), as_json, asdict(error.place))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(2, f"{where}{error.strerror or error}.", as_json, {})
    except RefusedError as error:
        _fail(1, str(error), as_json, {})


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show how far a long wait has come, such as the first reading of a market's events."""
    log, handler = logging.getLogger("phaseledger.progress"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = True


def _fail(code: int, message: str, as_json: bool, place: dict[str, object]) -> None:
    note(f"error: {message}")
    if as_json:
        print_json({"error": message, **place})
    raise SystemExit(code)


def _printable(text: str) -> str:
    """Users' text cannot move the cursor or recolour the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} has no JSON form")
