"""What a user can say about a file that the file does not say itself."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from phaseledger.settlement.errors import InputError, Place


class DateOrder(StrEnum):
    """The order of day and month in a date."""

    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class DecimalMark(StrEnum):
    """The mark between a number's whole part and its fraction."""

    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the matter to the file, and to an error where the file does not settle it.

    ``columns`` gives a table's own heading for a column, or two joined by `` + `` or `` - ``.
    ``units`` gives a column's unit, or that of every ``power``, ``energy`` or ``price``.
    """

    timezone: str | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    units: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for name, kind in (("date_order", DateOrder), ("decimal", DecimalMark)):
            if (value := getattr(self, name)) not in (None, *kind):
                raise InputError(f"{value!r} is no {name}", f"Use one of {', '.join(kind)}.")

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else zone_named(self.timezone)


class UnsettledError(InputError):
    """Text that is well formed, but needs an option before it has one meaning."""


class InputWarning(UserWarning):
    """Something that a reader had to assume or round. Commands print it on standard error."""


def warn(place: Place, sentence: str) -> None:
    warnings.warn(f"{place}: {sentence}", InputWarning, stacklevel=2)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError, RecursionError):
        raise InputError(
            f"{name[:60]!r} is not a time zone", "Use a name such as Europe/Oslo or UTC."
        ) from None


def _check_encoding(name: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name).read()
    except (LookupError, ValueError):
        raise InputError(
            f"{name[:60]!r} is not a text encoding", "Use a name such as utf-8 or cp1250."
        ) from None


NO_OPTIONS = ReadOptions()
