"""The options that every command which reads tables shares."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from phaseledger.node.cli.output import note
from phaseledger.node.formats.options import DateOrder, DecimalMark, InputWarning, ReadOptions
from phaseledger.settlement.errors import InputError

# field of ReadOptions: (type, placeholder, help)
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "timezone": (str, "ZONE", "The zone of times without an offset, such as Europe/Oslo."),
    "encoding": (str, "NAME", "The code page of text that is not Unicode, such as cp1250."),
    "date_order": (DateOrder, None, "How to read a date such as 03/04/2026."),
    "decimal": (DecimalMark, None, "The decimal mark, which settles a number such as 1,234."),
    "sheet": (str, "NAME", "The sheet to read in a workbook."),
}
# Each may be given several times, and is the field's name in the singular.
_MAPPINGS = {
    "columns": ("NAME=HEADING", "A table's own heading for a column, or two joined by + or -."),
    "units": ("NAME=UNIT", "The unit of a column, or of every power, energy or price."),
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's ``reading: ReadOptions`` into flags, and print the readers' warnings.

    Declare it after a ``*``, or give it the default ``NO_OPTIONS``.
    """

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: arguments.pop(name, None) for name in _FLAGS}
        given |= {name: _pairs(name, arguments.pop(f"mapped_{name}", None)) for name in _MAPPINGS}
        reading = ReadOptions(**given)
        with _warnings_as_notes():
            command(**arguments, reading=reading)

    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "reading"]
    parameters += [_flag(name, name.replace("_", "-"), *_FLAGS[name]) for name in _FLAGS]
    parameters += [_flag(f"mapped_{n}", n[:-1], list[str], *_MAPPINGS[n]) for n in _MAPPINGS]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def _pairs(name: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        key, _, value = map(str.strip, text.partition("="))
        if not (key and value):
            raise InputError(
                f"--{name[:-1]} {text[:60]!r} will not do", f"Write it as {_MAPPINGS[name][0]}."
            )
        pairs[key] = value
    return pairs


def _flag(
    name: str, flag: str, kind: Any, placeholder: str | None, summary: str
) -> inspect.Parameter:
    option = typer.Option(
        f"--{flag}",
        help=summary,
        metavar=placeholder,
        case_sensitive=False,
        rich_help_panel="Reading files",
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    show_other, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if category is not InputWarning:
            show_other(message, category, *rest, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
