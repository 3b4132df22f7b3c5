"""The embedded chain's SQLite file, as py-evm's key-value database."""

import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eth.db.backends.base import BaseDB

from phaseledger.settlement.errors import InputError, Place, RefusedError

STORE_FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"PLch")
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE entries (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {STORE_FORMAT};
"""


class Store(BaseDB):
    """The caller serialises its use."""

    def __init__(self, path: Path, read_only: bool) -> None:
        self._path = path
        self._read_only = read_only
        connections: list[sqlite3.Connection] = []
        self.close = weakref.finalize(self, _close, connections)
        try:
            with self._errors():
                if not read_only:
                    connections.append(_writers_lock(path))
                self._db = _connect(path, read_only)
                connections.append(self._db)
                self._check_format()
        except BaseException:
            for connection in connections:
                connection.close()
            raise

    def __getitem__(self, key: bytes) -> bytes:
        if not (rows := self._query("SELECT value FROM entries WHERE key = ?", key)):
            raise KeyError(key)
        return bytes(rows[0][0])

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._query("INSERT OR REPLACE INTO entries VALUES (?, ?)", key, value)

    def __delitem__(self, key: bytes) -> None:
        """Nothing is deleted, so that the state of every past block stays readable."""

    def _exists(self, key: bytes) -> bool:
        return bool(self._query("SELECT 1 FROM entries WHERE key = ?", key))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A block and its state reach the disk together or not at all."""
        if self._read_only:
            raise RefusedError(f"The chain in {self._path} is open for reading only.")
        with self._errors(), self._db:
            if not self._db.in_transaction:  # A new file's schema waits for its first block.
                self._db.execute("BEGIN IMMEDIATE")
            yield

    def _query(self, statement: str, *values: object) -> list[Any]:
        with self._errors():
            return self._db.execute(statement, values).fetchall()

    def _check_format(self) -> None:
        [(application,)] = self._query("PRAGMA application_id")
        [(version,)] = self._query("PRAGMA user_version")
        is_new = not self._read_only and not self._query("SELECT 1 FROM sqlite_master")
        place = Place(str(self._path))
        if not is_new and application != _APPLICATION_ID:
            raise InputError("this is not a Phaseledger chain", "Give a market's own file.", place)
        if version > STORE_FORMAT:
            problem = f"the chain has format {version}, and this release reads up to {STORE_FORMAT}"
            raise InputError(problem, "Upgrade Phaseledger.", place)
        if not self._read_only:
            # With a write-ahead log an audit can read while a node writes.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        if is_new:
            self._db.executescript(_SCHEMA)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise InputError(
                f"the chain cannot be used ({error})",
                "Check the path and the disk, or restore the file from a copy.",
                Place(str(self._path)),
            ) from None


def _connect(path: Path, read_only: bool) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}"
    return sqlite3.connect(uri, 30, uri=True, isolation_level=None, check_same_thread=False)


def _writers_lock(path: Path) -> sqlite3.Connection:
    """An exclusive lock on an empty file, which the system frees however the process ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    name = f"{path.resolve()}.lock"
    lock = sqlite3.connect(name, 0, isolation_level=None, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise RefusedError(
            f"The chain in {path} already has a writer, such as a running node. "
            "Stop it first, or go through its RPC address."
        ) from None
    return lock


def _close(connections: list[sqlite3.Connection]) -> None:
    if len(connections) > 1:
        # A writer leaves one plain file, which can be copied, or read from a read-only disk.
        # That fails while a reader has it open, and then the log simply stays.
        with suppress(sqlite3.Error):
            connections[-1].executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")
    for connection in reversed(connections):
        connection.close()
