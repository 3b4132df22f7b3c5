"""The file of one market's event index, in the user's cache. Losing it costs only time.

It is not in the market's directory, which an audit must neither change nor trust.
"""

import logging
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

CACHE_VARIABLE = "PHASELEDGER_CACHE"
# Another format goes in another folder.
FOLDER = "events-1"
UNUSED_SECONDS = 180 * 86_400

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    if named := os.environ.get(CACHE_VARIABLE):
        return Path(named, FOLDER)
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base, "phaseledger", FOLDER)


class Cache:
    """Values by key. What is not saved, or cannot be, stays in memory. Processes may share a file.

    A value that is damaged reads as missing.
    """

    def __init__(self, identity: str) -> None:
        self._unsaved: dict[str, bytes] = {}
        self._has_warned = False
        self._name = f"{sha256(identity.encode()).hexdigest()[:32]}.sqlite"

    def get(self, key: str) -> bytes | None:
        with self.reading() as reader:
            return reader.get(key)

    @contextmanager
    def reading(self) -> Iterator["Reader"]:
        """For many values at once."""
        database = None
        with suppress(sqlite3.Error, OSError, RuntimeError):
            uri = f"{(cache_folder() / self._name).resolve().as_uri()}?mode=rw"
            database = sqlite3.connect(uri, 30, uri=True)
        try:
            yield Reader(self._unsaved, database)
        finally:
            if database:
                database.close()

    def put(self, key: str, value: bytes) -> None:
        self._unsaved[key] = zlib.compress(value, 1)

    def save(self) -> None:
        """All that was put, or none of it."""
        try:
            self._write(cache_folder() / self._name)
        except (sqlite3.Error, OSError, RuntimeError) as error:  # The last: there is no home.
            if not self._has_warned:
                _log.warning(
                    "warning: the index of the market's events cannot be kept (%s), so each "
                    "command reads them anew. Set %s to a folder that can be written.",
                    error,
                    CACHE_VARIABLE,
                )
            self._has_warned = True
        else:
            self._unsaved.clear()

    def _write(self, path: Path) -> None:
        if not path.exists():
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            _remove_unused(path.parent)
        try:
            self._insert(path)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode not in _DAMAGED:
                raise
            path.unlink(missing_ok=True)
            self._insert(path)

    def _insert(self, path: Path) -> None:
        with closing(sqlite3.connect(path, 30)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(
                "CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value BLOB)"
            )
            database.executemany("REPLACE INTO entries VALUES (?, ?)", self._unsaved.items())


class Reader:
    """The cache's values, while its file is open."""

    def __init__(self, unsaved: dict[str, bytes], database: sqlite3.Connection | None) -> None:
        self._unsaved, self._database = unsaved, database

    def get(self, key: str) -> bytes | None:
        try:
            if (packed := self._unsaved.get(key)) is None and self._database:
                rows = self._database.execute("SELECT value FROM entries WHERE key = ?", (key,))
                [packed] = rows.fetchone() or [None]
            return None if packed is None else zlib.decompress(packed)
        except (sqlite3.Error, zlib.error, TypeError):
            return None


def _remove_unused(folder: Path) -> None:
    for file in folder.glob(f"{'[0-9a-f]' * 32}.sqlite"):
        with suppress(OSError):
            if file.stat().st_mtime < time.time() - UNUSED_SECONDS:
                file.unlink()
