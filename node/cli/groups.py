"""Options that several commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields
from functools import wraps
from typing import Any, get_type_hints


@dataclass(frozen=True)
class OptionGroup:
    """A command takes a group as one keyword-only parameter, and users see each of its fields as
    an option. A field may be a group itself. One that is not ``Annotated`` is no option."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer is to see it, with each group spread into its options."""
    signature = inspect.signature(command, eval_str=True)
    groups = {
        p.name: p.annotation for p in signature.parameters.values() if _is_group(p.annotation)
    }

    @wraps(command)
    def spread(**arguments: Any) -> None:
        built = {name: _build(group, arguments) for name, group in groups.items()}
        command(**arguments, **built)

    parameters = [
        option
        for each in signature.parameters.values()
        for option in (_options(each.annotation) if each.name in groups else [each])
    ]
    spread.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread


def _is_group(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, OptionGroup)


def _members(group: type[OptionGroup]) -> Iterator[tuple[str, Any, Any]]:
    """The name, type and default of each field that is an option or a group."""
    hints = get_type_hints(group, include_extras=True)
    for each in fields(group):
        if _is_group(hints[each.name]) or hasattr(hints[each.name], "__metadata__"):
            default = inspect.Parameter.empty if each.default is MISSING else each.default
            yield each.name, hints[each.name], default


def _options(group: type[OptionGroup]) -> Iterator[inspect.Parameter]:
    for name, kind, default in _members(group):
        if _is_group(kind):
            yield from _options(kind)
        else:
            keyword = inspect.Parameter.KEYWORD_ONLY
            yield inspect.Parameter(name, keyword, default=default, annotation=kind)


def _build(group: type[OptionGroup], arguments: dict[str, Any]) -> OptionGroup:
    return group(
        **{
            name: _build(kind, arguments) if _is_group(kind) else arguments.pop(name)
            for name, kind, _ in _members(group)
        }
    )
