"""The operator's SQLite state: what was received and decided before the chain has it."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any, TypeVar

from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.messages import MAX_COUNTER
from phaseledger.settlement.records import Record, encode_record
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Address, Hash
from phaseledger.settlement.versions import decode_record

R = TypeVar("R", bound=Record)

STATE_FORMAT = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
-- Signed messages and meters' records. `topic` is what was sent, and `body` a canonical record.
CREATE TABLE IF NOT EXISTS inbox (
    hash TEXT PRIMARY KEY, topic TEXT NOT NULL, round INTEGER NOT NULL, member TEXT NOT NULL,
    nonce INTEGER NOT NULL, body BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS inbox_order ON inbox (topic, round, member, nonce);
-- What a step chose, kept before it is sent, so that after a crash the same is sent again.
CREATE TABLE IF NOT EXISTS decisions (
    round INTEGER, step TEXT, choice TEXT NOT NULL, PRIMARY KEY (round, step));
CREATE TABLE IF NOT EXISTS signatures (
    outcome TEXT, auditor TEXT, signature TEXT NOT NULL, PRIMARY KEY (outcome, auditor));
CREATE TABLE IF NOT EXISTS names (account TEXT PRIMARY KEY, name TEXT NOT NULL);
PRAGMA user_version = {STATE_FORMAT};
COMMIT;
"""


class NodeState:
    """A node's inbox, decisions, signatures and names.

    Safe across threads and processes. A write is on disk when its transaction ends.
    """

    def __init__(self, path: Path) -> None:
        self._lock = RLock()
        self._database = sqlite3.connect(path, 30, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(path)
        except BaseException:
            self._database.close()
            raise

    def _prepare(self, path: Path) -> None:
        try:
            [(found,)] = self._rows("PRAGMA user_version")
        except sqlite3.DatabaseError as error:
            raise InputError(str(error), "Restore it from a backup.", Place(str(path))) from None
        if found > STATE_FORMAT:
            raise InputError(
                f"the node's state has format {found}, and this release reads up to {STATE_FORMAT}",
                "Upgrade Phaseledger.",
                Place(str(path)),
            )
        self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        if found == 0:
            self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and alone. An inner one joins the outer."""
        with self._lock:
            if self._database.in_transaction:
                yield
                return
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:
                yield

    def receive(
        self, topic: str, round: int, member: Address, record: Record, nonce: int = 0
    ) -> None:
        body = encode_record(record)
        self._rows(
            "INSERT OR IGNORE INTO inbox VALUES (?, ?, ?, ?, ?, ?)",
            *(hash_of(body), topic, round, member, nonce, body),
        )

    def received(
        self, kind: type[R], topic: str, round: int, member: Address | None = None
    ) -> list[R]:
        """A round's records on a topic, of one member or all, by member and then nonce."""
        query = "SELECT body FROM inbox WHERE topic = ? AND round = ?"
        if member is None:
            rows = self._rows(f"{query} ORDER BY member, nonce, rowid", topic, round)
        else:
            rows = self._rows(f"{query} AND member = ? ORDER BY nonce, rowid", topic, round, member)
        return [decode_record(kind, body) for (body,) in rows]

    def count(self, topic: str, round: int, member: Address | None = None) -> int:
        query = "SELECT count(*) FROM inbox WHERE topic = ? AND round = ?"
        if member is None:
            return int(self._rows(query, topic, round)[0][0])
        return int(self._rows(f"{query} AND member = ?", topic, round, member)[0][0])

    def rounds_with(self, topic: str) -> list[int]:
        query = "SELECT DISTINCT round FROM inbox WHERE topic = ? ORDER BY round"
        return [round for (round,) in self._rows(query, topic)]

    def with_nonce(
        self, kind: type[R], topic: str, round: int, member: Address, nonce: int | None = None
    ) -> R | None:
        """A member's record with this nonce, or else with its highest."""
        rows = self._rows(
            "SELECT body FROM inbox WHERE topic = ? AND round = ? AND member = ? "
            "AND nonce BETWEEN ? AND ? ORDER BY nonce DESC LIMIT 1",
            *(topic, round, member, nonce or 0, MAX_COUNTER if nonce is None else nonce),
        )
        return decode_record(kind, rows[0][0]) if rows else None

    def forget(self, hashes: Iterable[Hash]) -> None:
        """Drop records from the inbox, once ``records/`` has them and their round is paid."""
        with self.transaction():
            self._database.executemany("DELETE FROM inbox WHERE hash = ?", [(h,) for h in hashes])

    def decision(self, round: int, step: str) -> str | None:
        rows = self._rows("SELECT choice FROM decisions WHERE round = ? AND step = ?", round, step)
        return str(rows[0][0]) if rows else None

    def decisions(self, round: int, prefix: str) -> list[str]:
        """The choices of all steps whose names begin so."""
        query = "SELECT choice FROM decisions WHERE round = ? AND instr(step, ?) = 1"
        return [choice for (choice,) in self._rows(query, round, prefix)]

    def undecide(self, round: int, step: str) -> None:
        self._rows("DELETE FROM decisions WHERE round = ? AND step = ?", round, step)

    def decide(self, round: int, step: str, choose: Callable[[], str]) -> str:
        """The step's earlier choice, or else a new one that is kept for good."""
        if self.decision(round, step) is None:
            self._rows("INSERT OR IGNORE INTO decisions VALUES (?, ?, ?)", round, step, choose())
        return str(self.decision(round, step))

    def revise(self, round: int, step: str, choice: str) -> None:
        self._rows("INSERT OR REPLACE INTO decisions VALUES (?, ?, ?)", round, step, choice)

    def add_signature(self, outcome: Hash, auditor: Address, signature: Signature) -> None:
        self._rows("INSERT OR IGNORE INTO signatures VALUES (?, ?, ?)", outcome, auditor, signature)

    def signatures(self, outcome: Hash) -> dict[Address, Signature]:
        query = "SELECT auditor, signature FROM signatures WHERE outcome = ? ORDER BY auditor"
        return dict(self._rows(query, outcome))

    def set_names(self, names: Mapping[Address, str]) -> None:
        """What the operator calls its members. Names never go on chain or into a record."""
        with self.transaction():
            self._database.executemany("INSERT OR REPLACE INTO names VALUES (?, ?)", names.items())

    def names(self) -> dict[Address, str]:
        return dict(self._rows("SELECT account, name FROM names"))

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()
