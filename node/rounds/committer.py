"""Posting a round's records so that a step can be run again after a crash."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

from phaseledger.node.chain import Kind, Sent
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.records import Record, canonical_json, record_hash
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash

T = TypeVar("T")


class Solve(Protocol):
    """Runs a solver's job. Jobs can be pickled, so it may hand them to another process."""

    def __call__(self, job: Callable[[], T], /) -> T: ...


class Committer:
    """Makes a record once, keeps it on disk, and then commits to its hash on chain."""

    def __init__(self, directory: MarketDirectory, key: Key, dry_run: bool, solve: Solve) -> None:
        self._market, self._records = directory.market, directory.records
        self._state, self._key = directory.state, key
        self._dry_run, self._solve = dry_run, solve

    def job(self, solver: Callable[..., Record], *arguments: object) -> Callable[[], Record]:
        return lambda: self._solve(partial(solver, *arguments))

    def commit_once(
        self, round: int, kind: Kind, basis: object, make: Callable[[], Record]
    ) -> Sent:
        """A kept choice holds only for its ``basis``, which a reorganisation can change."""
        if self._market.history(round).committed(kind):
            return ()
        return self.commit(round, kind, f"{kind} of {hash_of(canonical_json(basis))}", make)

    def commit(self, round: int, kind: Kind, step: str, make: Callable[[], Record]) -> Sent:
        """Commit to the record that this step made the first time that it ran."""
        if self._dry_run:
            record = Hash(self._state.decision(round, step) or record_hash(make()))
        else:
            record = Hash(self._state.decide(round, step, lambda: self._records.put(make())))
        return self._market.commit(self._key, round, kind, record, dry_run=self._dry_run)

    def salt(self, round: int, name: str) -> Hash:
        """Secret, yet the same each time, so that a step that is run again gives the same bytes."""
        return hash_of(self._key.secret + f"salt/{self._market.address}/{round}/{name}".encode())
