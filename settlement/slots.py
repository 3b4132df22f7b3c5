"""The time grid of a delivery period. Times are whole Unix seconds, so slots are UTC."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.units import SECONDS_PER_HOUR

MAX_SLOTS = 3000


@dataclass(frozen=True)
class Slots:
    """``count`` slots of ``seconds`` each, from ``start``."""

    start: int
    seconds: int
    count: int

    def __post_init__(self) -> None:
        if self.seconds < 1:
            raise InputError(f"a slot of {self.seconds} s has no length", "Use 1 s or more.")
        if not 1 <= self.count <= MAX_SLOTS:
            raise InputError(
                f"the period has {self.count} slots", f"Use between 1 and {MAX_SLOTS}."
            )

    @classmethod
    def local_day(
        cls, day: date, zone: tzinfo, seconds: int = 900, starts_at: time = time()
    ) -> "Slots":
        """From a local time to the same one next day: 92, 96 or 100 quarter hours."""
        start = int(datetime.combine(day, starts_at, zone).timestamp())
        end = int(datetime.combine(day + timedelta(days=1), starts_at, zone).timestamp())
        if seconds < 1 or (end - start) % seconds:
            raise InputError(
                f"slots of {seconds} s do not fill {day}", "Use a length that divides an hour."
            )
        return cls(start, seconds, (end - start) // seconds)

    @property
    def end(self) -> int:
        return self.start + self.seconds * self.count

    @property
    def hours(self) -> float:
        """The length of one slot, for solvers and charts."""
        return self.seconds / SECONDS_PER_HOUR

    def start_of(self, slot: int) -> int:
        return self.start + slot * self.seconds

    def within(self, arrival: int, departure: int) -> range:
        """The slots that lie wholly inside a stay."""
        first = max(0, -((self.start - arrival) // self.seconds))
        last = min(self.count, (departure - self.start) // self.seconds)
        return range(first, max(first, last))

    def energy_wh(self, power_w: int) -> int:
        """The whole Wh that one slot holds at this power, rounded down."""
        return power_w * self.seconds // SECONDS_PER_HOUR


def iso_time(moment: int, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(moment, zone).isoformat().replace("+00:00", "Z")
