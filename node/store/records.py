"""Off-chain records on disk: one file each, named by its hash."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Protocol, TypeVar

from phaseledger.node.formats.durable import sync_folder, write_whole
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.records import Record, encode_record
from phaseledger.settlement.units import Hash
from phaseledger.settlement.versions import decode_record

R = TypeVar("R", bound=Record)

_NAME = re.compile("0x[0-9a-f]{64}")


class RecordError(RefusedError):
    """A record that is missing, altered or unreadable."""

    def __init__(self, record: Hash, problem: str) -> None:
        super().__init__(record, problem)
        self.record = record
        self.problem = problem

    def __str__(self) -> str:
        return f"record {self.record}: {self.problem}"


class WithheldError(RecordError):
    """A private record that this reader may not see."""


class RecordSource(Protocol):
    """Anything that gives records' bytes by their hash."""

    def fetch(self, record: Hash) -> bytes:
        """The bytes kept under this hash, unchecked. Raises ``RecordError`` if there are none."""


def checked_bytes(source: RecordSource, record: Hash) -> bytes:
    data = source.fetch(record)
    if (found := hash_of(data)) != record:
        raise RecordError(record, f"it was altered: its bytes now hash to {found}")
    return data


def load(source: RecordSource, kind: type[R], record: Hash) -> R:
    """Read a record from a source that need not be trusted."""
    try:
        return decode_record(kind, checked_bytes(source, record))
    except InputError as error:
        raise RecordError(record, f"it is not a valid {kind.KIND} record: {error}") from None


class RecordStore:
    """A folder of records."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def fetch(self, record: Hash) -> bytes:
        try:
            return self.path(record).read_bytes()
        except FileNotFoundError:
            raise RecordError(record, "it is missing") from None

    def path(self, record: Hash) -> Path:
        if not _NAME.fullmatch(record):
            raise RecordError(Hash(record[:80]), "that is not a record's hash")
        return self.folder / f"{record}.json"

    def hashes(self) -> Iterator[Hash]:
        names = (path.stem for path in sorted(self.folder.glob("*.json")))
        return (Hash(name) for name in names if _NAME.fullmatch(name))

    def put(self, record: Record) -> Hash:
        return self.put_all([encode_record(record)])[0]

    def put_all(self, encoded: Iterable[bytes]) -> list[Hash]:
        """Store records so that they outlive a power cut, before the chain commits to them."""
        hashes = []
        for data in encoded:
            hashes.append(hash_of(data))
            path = self.path(hashes[-1])
            if not (path.exists() and path.read_bytes() == data):
                write_whole(path, data)
        sync_folder(self.folder)
        return hashes
