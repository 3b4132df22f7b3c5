"""Off-chain records: frozen dataclasses as canonical JSON, named by their hash.

Canonical means UTF-8, sorted keys, no spaces and no floats. Each record carries its ``kind`` and
its ``format`` version beside its fields. A released class never changes its fields: a later format
is another class with the same ``KIND`` and a higher ``FORMAT``, listed in ``versions``.
"""

import json
import re
from functools import cache
from itertools import accumulate
from typing import Any, ClassVar, Protocol, TypeVar

from pydantic import TypeAdapter, ValidationError

from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.units import Hash

FIRST_FORMAT = 1
MAX_NESTING = 32

_NOT_A_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]+', re.DOTALL)

T = TypeVar("T")


class Record(Protocol):
    """A frozen dataclass that is stored under its hash."""

    KIND: ClassVar[str]


R = TypeVar("R", bound=Record)


def to_plain(value: object) -> Any:
    """A dataclass as JSON-ready dictionaries, lists, strings and integers."""
    return _adapter(type(value)).dump_python(value, mode="json")


def from_plain(kind: type[T], plain: object) -> T:
    """The reverse of ``to_plain``; an ``InputError`` names the first field that does not fit."""
    try:
        value: T = _adapter(kind).validate_python(plain)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause from None
        field = ".".join(map(str, first["loc"]))
        raise InputError(first["msg"], place=Place(column=field or None)) from None
    return value


def parse_json(data: bytes | str, **hooks: Any) -> Any:
    """``json.loads`` for UTF-8 from outside, refusing deep nesting with a ``ValueError``.

    The EVM's libraries raise Python's recursion limit so far that it would crash the process.
    """
    text = data if isinstance(data, str) else data.decode("utf-8-sig")
    steps = (1 if mark in "[{" else -1 for mark in _NOT_A_BRACKET.sub("", text))
    if max(accumulate(steps), default=0) > MAX_NESTING:
        raise ValueError(f"it is nested more than {MAX_NESTING} deep")
    return json.loads(text, **hooks)


def canonical_json(plain: object) -> bytes:
    return json.dumps(plain, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def format_of(kind: type[Record]) -> int:
    return int(getattr(kind, "FORMAT", FIRST_FORMAT))


def encode_record(record: Record) -> bytes:
    version = format_of(type(record))
    return canonical_json({**to_plain(record), "kind": record.KIND, "format": version})


def record_hash(record: Record) -> Hash:
    return hash_of(encode_record(record))


def record_fields(data: bytes) -> dict[str, Any]:
    """A stored record's fields, ``kind`` and ``format`` among them."""
    try:
        plain = parse_json(data, parse_float=_no_float, parse_constant=_no_float)
    except ValueError as error:
        raise InputError(f"the record is not canonical JSON ({error})") from None
    if not isinstance(plain, dict) or not isinstance(plain.get("format"), int):
        raise InputError("the record carries no format version")
    return plain


def _no_float(text: str) -> float:
    raise ValueError(f"{text} is not an integer")


_adapter: Any = cache(TypeAdapter)
