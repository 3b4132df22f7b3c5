"""A plan's prices as they come day by day, and the rule for hours that have none.

Such hours take the prices of the same hours on the latest of the seven days before that has them,
or else the plan's ``fallback_price``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from phaseledger.node.config.plan_schema import TariffsSection
from phaseledger.node.config.site import Tariffs, read_tariffs
from phaseledger.node.config.source import Source
from phaseledger.node.formats.toml_file import TomlFile
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots, iso_time

EARLIER_DAYS = 7
LAST_CALL_SECONDS = 600
NEWEST_FILES = 12  # Of a folder. Beside them, any whose name has the day's date is read.

_FILE_KEYS = {"file": None, "sequence": None, "area": None, "currency": None, "fill_gaps": False}


class NotPublishedError(InputError):
    """Prices that are not there yet, and need not be."""


def check_sources(toml: TomlFile, tariffs: TariffsSection) -> None:
    if tariffs.folder and (tariffs.file or tariffs.import_price is not None):
        mend = "Remove file and import_price. For days without a file, give fallback_price."
        raise toml.error("tariffs.folder", "the prices take one source", mend)
    if tariffs.url and not tariffs.folder:
        raise toml.error("tariffs.url", "what it fetches needs a place", 'Add folder = "prices".')
    if tariffs.fallback_price is not None and not (tariffs.folder or tariffs.file):
        raise toml.error("tariffs.fallback_price", "no price can be missing", "Remove it.")


@dataclass(frozen=True)
class _Found:
    tariffs: Tariffs
    notes: tuple[str, ...]


class PriceShelf:
    """The prices of ``file`` or ``folder``. ``source_of`` gives the plan's source for a moment."""

    def __init__(
        self,
        section: TariffsSection,
        home: Path,
        zone: ZoneInfo,
        source_of: Callable[[int], Source],
    ) -> None:
        self._home, self._zone, self._source_of = home, zone, source_of
        self._fallback_price = section.fallback_price
        self.folder = home / section.folder.replace("\\", "/") if section.folder else None
        # A file is read again only when it has changed, since the live loop asks every minute.
        self._read = lru_cache(1024)(self._read_afresh)

    def published(self, slots: Slots, notes: list[str] | None = None) -> Tariffs:
        """Or ``InputError``."""
        return _joined([self._published(day) for day in self._days(slots)], notes)

    def or_fallback(self, slots: Slots, notes: list[str]) -> Tariffs:
        """``notes`` is told of each day that falls back."""
        return _joined(
            [part for day in self._days(slots) for part in self._or_fallback(day)], notes
        )

    def fall_back_on(self, price: Decimal) -> None:
        """Unless the plan names a price of its own."""
        self._fallback_price = price if self._fallback_price is None else self._fallback_price

    def covers(self, path: Path, slots: Slots) -> None:
        """Raises ``InputError`` unless this one file has these prices."""
        if isinstance(found := self._read_afresh(str(path.resolve()), None, slots), InputError):
            raise found

    def _days(self, slots: Slots) -> Iterator[Slots]:
        """Prices come by the calendar day, wherever a round begins."""
        while True:
            midnight = datetime.combine(self._date(slots.start) + timedelta(1), time(), self._zone)
            count = -((slots.start - int(midnight.timestamp())) // slots.seconds)
            yield replace(slots, count=min(count, slots.count))
            if count >= slots.count:
                return
            slots = Slots(slots.start_of(count), slots.seconds, slots.count - count)

    def _published(self, slots: Slots) -> _Found:
        problems = []
        for name, stamp in self._files(slots):
            if isinstance(found := self._read(name, stamp, slots), _Found):
                return found
            problems.append(found)
        if self.folder is None:
            raise InputError(*problems[0].args)
        newest = f" The newest gives: {problems[0]}" if problems else ""
        problem = f"no file has the prices from {iso_time(slots.start, self._zone)}"
        raise self._source_of(slots.start).toml.error(
            "tariffs.folder", problem, f"Put one in {self.folder}.{newest}"
        )

    def _or_fallback(self, slots: Slots) -> list[_Found]:
        """A day that is there in part keeps that part."""
        if self._has(slots):
            return [self._published(slots)]
        ends = (Slots(slots.start_of(slot), slots.seconds, 1) for slot in (0, slots.count - 1))
        if (half := slots.count // 2) and any(map(self._has, ends)):
            later = Slots(slots.start_of(half), slots.seconds, slots.count - half)
            return [*self._or_fallback(replace(slots, count=half)), *self._or_fallback(later)]
        return [self._fallback(slots)]

    def _has(self, slots: Slots) -> bool:
        return any(isinstance(self._read(*file, slots), _Found) for file in self._files(slots))

    def _fallback(self, slots: Slots) -> _Found:
        local, missing = datetime.fromtimestamp(slots.start, self._zone), None
        for days in range(EARLIER_DAYS + 1):
            then = int((local - timedelta(days)).timestamp()) if days else slots.start
            try:
                parts = [self._published(day) for day in self._days(replace(slots, start=then))]
            except InputError as error:
                missing = missing or error
                continue
            note = f"Hours of {local.date()} without prices take those of {self._date(then)}."
            return _Found(_joined(parts, None), (note,))
        assert missing is not None
        if (price := self._fallback_price) is None:
            mend = f"{missing.mend} Or give tariffs.fallback_price."
            raise InputError(missing.problem, mend, missing.place)
        tariffs = read_tariffs(self._source(slots, _FILE_KEYS | {"import_price": price}), slots)
        return _Found(
            tariffs, (f"Hours of {local.date()} without prices take the fallback price.",)
        )

    def _files(self, slots: Slots) -> list[tuple[str, object]]:
        """Each with what shows that it has changed. The newest comes first."""
        if self.folder is None:
            name = self._source_of(slots.start).document.tariffs.file or ""
            return [(name, _stamp(self._home / name))]
        try:
            paths = [each for each in self.folder.iterdir() if each.name[0] not in ".~"]
        except OSError:
            paths = []
        stamped = sorted(((s, p) for p in paths if (s := _stamp(p)) and p.is_file()), reverse=True)
        day = str(self._date(slots.start))
        return [
            (str(path.resolve()), stamp)
            for rank, (stamp, path) in enumerate(stamped)
            if rank < NEWEST_FILES or day in path.name
        ]

    def _read_afresh(self, name: str, stamp: object, slots: Slots) -> _Found | InputError:
        source = self._source(slots, {"file": name})
        try:
            return _Found(read_tariffs(source, slots), tuple(source.notes))
        except InputError as error:
            return error.with_traceback(None)
        except OSError as error:
            return InputError(f"{name} cannot be read: {error.strerror}")

    def _source(self, slots: Slots, keys: dict[str, Any]) -> Source:
        source = self._source_of(slots.start)
        tariffs = source.document.tariffs.model_copy(update=keys)
        return replace(source, document=source.document.model_copy(update={"tariffs": tariffs}))

    def _date(self, moment: int) -> date:
        return datetime.fromtimestamp(moment, self._zone).date()


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _joined(days: list[_Found], notes: list[str] | None) -> Tariffs:
    if notes is not None:
        notes += dict.fromkeys(note for day in days for note in day.notes)
    imports, exports = (
        tuple(price for day in days for price in day.tariffs[way]) for way in (0, 1)
    )
    return imports, exports
