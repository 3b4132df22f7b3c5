"""What a study is to run. A plan decides its results, wherever and in whatever order they run."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, timedelta
from enum import StrEnum
from importlib import metadata

from phaseledger.settlement.slots import Slots

MAX_FEEDER_DAYS = 10_000_000

Row = dict[str, str | int | float | None]  # One feeder-day of the results table, by column.


class Part(StrEnum):
    """A mechanism that a study can include."""

    MARKET = "market"
    FLEXIBILITY = "flexibility"
    BALANCING = "balancing"


@dataclass(frozen=True)
class OwnFeeder:
    """A user's feeder as one OpenDSS script, so that workers need none of its files."""

    name: str
    script: str
    rating_ma: int


@dataclass(frozen=True)
class Settings:
    """What is the same on every feeder and day. ``release`` is the Phaseledger that may run it."""

    parts: tuple[Part, ...]
    seed: int
    slot_minutes: int
    buyers: int
    sellers: int
    match_work: int
    release: str


@dataclass(frozen=True)
class FeederDay:
    """One task. Without ``own``, the feeder is the generated one of that number."""

    settings: Settings
    feeder: int
    day: date
    own: OwnFeeder | None = None

    @property
    def key(self) -> tuple[int, str]:
        return self.feeder, self.day.isoformat()

    @property
    def name(self) -> str:
        return self.own.name if self.own else f"network-{self.feeder}"

    @property
    def slots(self) -> Slots:
        return Slots.local_day(self.day, UTC, 60 * self.settings.slot_minutes)


@dataclass(frozen=True)
class Study:
    """Either ``own`` feeders, or so many ``generated`` ones."""

    settings: Settings
    start: date
    days: int
    generated: int = 0
    own: tuple[OwnFeeder, ...] = ()

    @property
    def feeders(self) -> int:
        return len(self.own) or self.generated

    @property
    def size(self) -> int:
        return self.feeders * self.days

    def tasks(self) -> Iterator[FeederDay]:
        for number in range(self.feeders):
            own = self.own[number] if self.own else None
            for day in range(self.days):
                yield FeederDay(self.settings, number + 1, self.start + timedelta(day), own)


def this_release() -> str:
    return metadata.version("phaseledger")
