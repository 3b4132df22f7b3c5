"""A live garage's journal: chargers' registers, stays, limits, and what has gone to be billed."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, fields
from enum import IntEnum
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.units import Address

JOURNAL = "garage.sqlite"  # Its name in a market directory.
JOURNAL_FORMAT = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE stays (
    id INTEGER PRIMARY KEY, charger TEXT NOT NULL, number INTEGER NOT NULL, arrival INTEGER,
    bay TEXT, tag TEXT, driver TEXT, account TEXT, departure INTEGER, stopped INTEGER,
    import_mwh INTEGER, export_mwh INTEGER, first_wh INTEGER, last_wh INTEGER, cost_micro INTEGER,
    filled INTEGER, missed_wh INTEGER, request TEXT, signed TEXT, revision INTEGER,
    verified INTEGER DEFAULT 0, note TEXT DEFAULT '', pending INTEGER DEFAULT 1,
    UNIQUE (charger, number));
CREATE INDEX stays_pending ON stays (id) WHERE pending;
CREATE INDEX stays_by_bay ON stays (bay, arrival);
CREATE INDEX stays_by_account ON stays (account, id);
-- Running totals of a stay: the first and the last of each slot.
CREATE TABLE totals (
    stay INTEGER, time INTEGER, import_wh INTEGER, export_wh INTEGER, PRIMARY KEY (stay, time)
) WITHOUT ROWID;
-- A stay's readings. Each is written here before it is handed in, so that none is made twice.
CREATE TABLE parts (
    stay INTEGER, round INTEGER, start INTEGER, end INTEGER, import_wh INTEGER, export_wh INTEGER,
    cost_micro INTEGER, state INTEGER, body BLOB, PRIMARY KEY (stay, start));
CREATE INDEX parts_open ON parts (state) WHERE state < 2;
CREATE TABLE limits (
    time INTEGER, bay TEXT, limit_a INTEGER,
    base_a_ma INTEGER, base_b_ma INTEGER, base_c_ma INTEGER);
CREATE INDEX limits_by_time ON limits (time);
-- JSON, by kind: chargers' transactions, bays' defaults, drivers, meters, converters.
CREATE TABLE notes (kind TEXT, name TEXT, body BLOB, PRIMARY KEY (kind, name));
PRAGMA user_version = {JOURNAL_FORMAT};
COMMIT;
"""


@dataclass
class StayRow:
    """A stay as it is kept. ``stopped``: the charger has given its last reading.

    ``first_wh`` and ``last_wh`` are the register as the charger stated it, whereas ``import_mwh``
    is what can be true within the bay's rating. Billing alone writes ``verified`` and ``note``.
    """

    id: int
    charger: str
    number: int
    arrival: int
    bay: str | None = None
    tag: str | None = None
    driver: str | None = None
    account: Address | None = None
    departure: int | None = None
    stopped: bool = False
    import_mwh: int = 0
    export_mwh: int = 0
    first_wh: int | None = None
    last_wh: int | None = None
    cost_micro: int = 0
    filled: bool = False
    missed_wh: int = 0
    request: str = "{}"
    signed: str = "[]"
    revision: int = 0
    verified: bool = False
    note: str = ""


class PartState(IntEnum):
    """How far a reading has come."""

    MADE = 0
    HANDED_IN = 1
    PAID = 2
    REFUSED = 3


@dataclass(frozen=True)
class Part:
    """A stay's reading for some of one round's time. ``body`` is the record, until it is paid."""

    stay: int
    round: int
    start: int
    end: int
    import_wh: int
    export_wh: int
    cost_micro: int
    state: PartState = PartState.MADE
    body: bytes = b""


class Progress(NamedTuple):
    """The time and the energy of a stay that are in its parts."""

    start: int
    end: int
    import_wh: int
    export_wh: int


Total = tuple[int, int, int]  # A time, and the import and the export in Wh until then.
LimitRow = tuple[int, str, int, int | None, int | None, int | None]

_STAY = [each.name for each in fields(StayRow)]
_LIVE = _STAY[:-2]
_SAVE_STAY = (
    f"INSERT INTO stays ({', '.join(_LIVE)}) VALUES ({', '.join('?' * len(_LIVE))}) "
    "ON CONFLICT (id) DO UPDATE SET pending = 1, "
    f"{', '.join(f'{name} = excluded.{name}' for name in _LIVE[3:])}"
)


class Journal:
    """Safe across threads. A write outlives the process at once, and the machine after ``sync``.

    No write waits for the disk, since the event loop that steers the chargers makes most of them.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, RLock()
        if not path.exists():
            path.touch(0o600)  # It holds tags, and the keys of meters.
        self._database = sqlite3.connect(path, 30, isolation_level=None, check_same_thread=False)
        try:
            [(found,)] = self._rows("PRAGMA user_version")
            if found > JOURNAL_FORMAT:
                problem = f"it has format {found}, and this release reads up to {JOURNAL_FORMAT}"
                raise InputError(problem, "Upgrade Phaseledger.", Place(str(path)))
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            self._database.execute("PRAGMA wal_autocheckpoint = 20000")  # ``checkpoint`` is sooner.
            if found == 0:
                self._database.executescript(_SCHEMA)
        except sqlite3.DatabaseError as error:
            raise InputError(str(error), "Restore it from a backup.", Place(str(path))) from None

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextmanager
    def transaction(self, durable: bool = False) -> Iterator[None]:
        """All or nothing."""
        with self._lock:
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:
                yield
        if durable:
            self.sync()

    def sync(self) -> None:
        """Return once all that has been written is on disk. It holds up no other thread."""
        with suppress(FileNotFoundError), Path(f"{self._path}-wal").open("r+b") as log:
            os.fsync(log.fileno())

    def checkpoint(self) -> None:
        """As ``sync``, and it keeps the write-ahead log short."""
        self.sync()
        with closing(sqlite3.connect(self._path)) as own:
            own.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def notes(self, kind: str) -> dict[str, bytes]:
        return dict(self._rows("SELECT name, body FROM notes WHERE kind = ?", kind))

    def note(self, kind: str, name: str) -> bytes | None:
        rows = self._rows("SELECT body FROM notes WHERE kind = ? AND name = ?", kind, name)
        return rows[0][0] if rows else None

    def keep(self, kind: str, name: str, body: bytes) -> None:
        self._rows("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", kind, name, body)

    def drop(self, kind: str, name: str | None = None) -> None:
        self._rows("DELETE FROM notes WHERE kind = ? AND name = coalesce(?, name)", kind, name)

    def next_stay_id(self) -> int:
        return int(self._rows("SELECT coalesce(max(id), 0) + 1 FROM stays")[0][0])

    def save_stay(self, stay: StayRow) -> None:
        stay.revision += 1
        self._rows(_SAVE_STAY, *(getattr(stay, name) for name in _LIVE))

    def stay(self, charger: str, number: int) -> StayRow | None:
        return next(iter(self._stays("charger = ? AND number = ?", charger, number)), None)

    def stays(
        self, most: int, before: int | None = None, account: Address | None = None, since: int = 0
    ) -> list[StayRow]:
        """The newest first. Without sellers' meters, and empty ones that nobody began."""
        where = "id < ? AND arrival >= ? AND number AND bay NOT NULL"
        where += " AND (driver NOT NULL OR import_mwh)"
        values: list[object] = [2**62 if before is None else before, since]
        if account is not None:
            where, values = f"{where} AND account = ?", [*values, account]
        return self._stays(f"{where} ORDER BY id DESC LIMIT ?", *values, most)

    def pending_stays(self) -> list[StayRow]:
        """Those that are running, or have energy that is in no reading yet."""
        return self._stays("pending ORDER BY id")

    def next_arrival(self, stay: StayRow) -> int | None:
        query = "SELECT min(arrival) FROM stays WHERE bay = ? AND arrival > ? AND driver NOT NULL"
        found: int | None = self._rows(query, stay.bay, stay.arrival)[0][0]
        return found

    def read_until(self, stay: StayRow) -> int:
        """When the last reading of an earlier stay in this bay ends."""
        query = """
            SELECT coalesce(max(end), 0) FROM parts WHERE stay IN (
                SELECT id FROM stays WHERE bay = ?1 AND arrival <= ?2 AND id != ?3
                ORDER BY arrival DESC LIMIT 10)"""
        return int(self._rows(query, stay.bay, stay.arrival, stay.id)[0][0])

    def mark_stay(self, stay: StayRow, pending: bool) -> None:
        """Billing's own columns. A stay that has changed since it was read stays pending."""
        query = "UPDATE stays SET verified = ?, note = ?, pending = ? OR revision != ? WHERE id = ?"
        self._rows(query, stay.verified, stay.note, pending, stay.revision, stay.id)

    def add_total(self, stay: int, total: Total, slot_start: int) -> None:
        """Totals only run forwards. One replaces the last, unless that is its slot's first."""
        query = "SELECT time FROM totals WHERE stay = ? ORDER BY time DESC LIMIT 2"
        times = [time for (time,) in self._rows(query, stay)]
        # The first total is never replaced: a stay's energy is counted from it.
        time = max(total[0], times[0] + (len(times) == 1)) if times else total[0]
        if len(times) == 2 and times[1] >= slot_start:
            self._rows("DELETE FROM totals WHERE stay = ? AND time = ?", stay, times[0])
        self._rows("INSERT OR REPLACE INTO totals VALUES (?, ?, ?, ?)", stay, time, *total[1:])

    def totals(self, stay: int, since: int = 0) -> list[Total]:
        """From the last one at or before ``since``."""
        return self._rows(
            "SELECT time, import_wh, export_wh FROM totals WHERE stay = ?1 AND time >= coalesce("
            "(SELECT max(time) FROM totals WHERE stay = ?1 AND time <= ?2), 0) ORDER BY time",
            *(stay, since),
        )

    def add_part(self, part: Part) -> None:
        """The totals that it was cut from are dropped."""
        self._rows("INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *astuple(part))
        self._rows(
            "DELETE FROM totals WHERE stay = ?1 AND time < "
            "(SELECT max(time) FROM totals WHERE stay = ?1 AND time <= ?2)",
            *(part.stay, part.end),
        )

    def mark_part(self, part: Part, state: PartState) -> None:
        body = b"" if state is PartState.PAID else part.body
        query = "UPDATE parts SET state = ?, body = ? WHERE stay = ? AND start = ?"
        self._rows(query, state, body, part.stay, part.start)

    def refuse_part(self, part: Part, note: str) -> None:
        with self.transaction():
            self.mark_part(part, PartState.REFUSED)
            self._rows("UPDATE stays SET note = ? WHERE id = ?", note, part.stay)

    def uncut_micro(self) -> dict[Address, int]:
        """What each account's stays have cost that is in no reading yet."""
        query = """
            SELECT account, sum(max(0, cost_micro - coalesce(
                (SELECT sum(cost_micro) FROM parts WHERE stay = id), 0)))
            FROM stays WHERE pending AND account NOT NULL GROUP BY account"""
        return dict(self._rows(query))

    def parts(self, stay: int, since: int = 0) -> list[Part]:
        return self._parts("stay = ? AND start >= ? ORDER BY start", stay, since)

    def progress(self, stay: int) -> Progress | None:
        """What a stay's parts come to so far."""
        query = (
            "SELECT min(start), max(end), sum(import_wh), sum(export_wh) FROM parts WHERE stay = ?"
        )
        [row] = self._rows(query, stay)
        return None if row[0] is None else Progress(*row)

    def open_parts(self) -> list[Part]:
        return self._parts("state < 2 ORDER BY round, start")

    def unpaid_micro(self) -> dict[Address, int]:
        """What each account's readings cost that no paid round has billed."""
        query = """
            SELECT account, sum(max(0, parts.cost_micro)) FROM parts JOIN stays ON stay = id
            WHERE state < 2 AND account NOT NULL GROUP BY account"""
        return dict(self._rows(query))

    def add_limit(self, time: int, bay: str, limit_a: int, base_ma: Sequence[int] | None) -> None:
        base = base_ma or (None, None, None)
        self._rows("INSERT INTO limits VALUES (?, ?, ?, ?, ?, ?)", time, bay, limit_a, *base)

    def forget_limits(self, before: int) -> None:
        self._rows(
            "DELETE FROM limits WHERE time < ?1 AND rowid NOT IN "
            "(SELECT max(rowid) FROM limits WHERE time < ?1 GROUP BY bay)",
            before,
        )

    def limits(self, start: int, end: int) -> list[LimitRow]:
        """Each bay's last from before ``start``, and then all until ``end``, in their order."""
        return self._rows(
            "SELECT * FROM limits WHERE (time >= ?1 AND time < ?2) OR rowid IN "
            "(SELECT max(rowid) FROM limits WHERE time < ?1 GROUP BY bay) ORDER BY rowid",
            *(start, end),
        )

    def _stays(self, where: str, *values: object) -> list[StayRow]:
        rows = self._rows(f"SELECT {', '.join(_STAY)} FROM stays WHERE {where}", *values)
        return [StayRow(*row) for row in rows]

    def _parts(self, where: str, *values: object) -> list[Part]:
        rows = self._rows(f"SELECT * FROM parts WHERE {where}", *values)
        return [Part(*row[:7], state=PartState(row[7]), body=row[8]) for row in rows]  # type: ignore[misc]

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()
