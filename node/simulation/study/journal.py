"""A study's finished rows on disk, from which an interrupted study goes on."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from phaseledger.node.simulation.study.plan import FeederDay, Row, Study
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.hashing import hash_of

JOURNAL_NAME = "study.sqlite"
JOURNAL_FORMAT = 1


class Journal:
    """A study's finished rows, in SQLite.

    Each row is committed as it is added.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def __len__(self) -> int:
        count: int = self._database.execute("SELECT count(*) FROM results").fetchone()[0]
        return count

    def has(self, task: FeederDay) -> bool:
        query = "SELECT 1 FROM results WHERE feeder = ? AND day = ?"
        return self._database.execute(query, task.key).fetchone() is not None

    def add(self, task: FeederDay, row: Row) -> None:
        values = (*task.key, json.dumps(row))
        self._database.execute("INSERT OR IGNORE INTO results VALUES (?, ?, ?)", values)

    def rows(self) -> Iterator[Row]:
        """By feeder and day, whatever the order in which they finished."""
        for (text,) in self._database.execute("SELECT row FROM results ORDER BY feeder, day"):
            yield json.loads(text)


@contextmanager
def open_journal(folder: Path, study: Study) -> Iterator[Journal]:
    """Begin a study in a new or empty folder, or go on with the same study in its own."""
    path = folder / JOURNAL_NAME
    if folder.exists() and not path.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            "it exists already and holds no study", "Give --out a new name.", Place(str(folder))
        )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            _begin_or_match(database, _described(study), Place(str(folder)))
            yield Journal(database)
    except sqlite3.Error as error:
        raise InputError(
            f"the study's journal cannot be used ({error})",
            "Check the disk, or begin again with another --out.",
            Place(str(path)),
        ) from None


def _described(study: Study) -> dict[str, str]:
    """All that decides the results, by the name under which the user gives it."""
    settings = study.settings
    own = [
        f"{f.name} {f.rating_ma / 1000:g} A {hash_of(f.script.encode())[:18]}" for f in study.own
    ]
    return {
        "Phaseledger": settings.release,
        "feeder files": ", ".join(own) or "none",
        "--feeders": str(study.generated),
        "--start": str(study.start),
        "--days": str(study.days),
        "--part": ", ".join(settings.parts),
        "--seed": str(settings.seed),
        "--slot-minutes": str(settings.slot_minutes),
        "--buyers": str(settings.buyers),
        "--sellers": str(settings.sellers),
        "--match-work": str(settings.match_work),
    }


def _begin_or_match(database: sqlite3.Connection, described: dict[str, str], place: Place) -> None:
    database.execute("BEGIN IMMEDIATE")
    [(version,)] = database.execute("PRAGMA user_version")
    if version > JOURNAL_FORMAT:
        raise InputError(
            f"the study has format {version}, and this release reads up to {JOURNAL_FORMAT}",
            "Upgrade Phaseledger.",
            place,
        )
    if not version:
        database.execute("CREATE TABLE plan (name TEXT PRIMARY KEY, value TEXT)")
        database.execute(
            "CREATE TABLE results (feeder INT, day TEXT, row TEXT, UNIQUE (feeder, day))"
        )
        database.executemany("INSERT INTO plan VALUES (?, ?)", described.items())
        database.execute(f"PRAGMA user_version = {JOURNAL_FORMAT}")
    database.execute("COMMIT")
    begun = dict(database.execute("SELECT name, value FROM plan"))
    for name, value in described.items():
        if begun.get(name) != value:
            raise InputError(
                f"the study there was begun with {name} {begun.get(name)}, not {value}",
                "Go on with the same, or give --out a new name.",
                place,
            )
