"""How the event index is stored: pages of logs, a bookmark, and a snapshot of the replayed state.

A page holds one block's logs and the key of the page before, and its own key is its hash. No page
ever changes, so processes that see different chains can share a file with no lock, and a
reorganisation only moves the bookmark.
"""

import io
import json
import pickle
from collections.abc import Collection, Iterable
from dataclasses import astuple, dataclass, field
from enum import Enum
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from phaseledger.node.chain.cache import Cache
from phaseledger.node.chain.logs import Log
from phaseledger.settlement.units import Hash

NO_PAGE = ""
_STATE_PACKAGES = ("phaseledger.node.chain", "phaseledger.settlement")


class LostPageError(LookupError):
    """The file was removed or damaged."""


class Mark(NamedTuple):
    """A block that has been read, and the last page up to it."""

    number: int
    hash: Hash
    page: str


@dataclass
class Bookmark:
    """How far the index has come.

    ``marks`` ascend, and thin out with age. From ``doubted_from`` on, blocks have not yet been held
    against the contract's state. ``notes`` are for that comparison.
    """

    marks: list[Mark] = field(default_factory=list)
    doubted_from: int | None = None
    span_blocks: int | None = None
    notes: dict[str, int] = field(default_factory=dict)

    @property
    def page(self) -> str:
        return self.marks[-1].page if self.marks else NO_PAGE

    def add(self, mark: Mark) -> None:
        """Keep the oldest mark of each age's power of two, so a reorganisation costs its depth."""
        by_age = {(mark.number - old.number).bit_length(): old for old in reversed(self.marks)}
        self.marks = [*reversed(by_age.values()), mark]


class Pages:
    """One index's values in the cache. ``save`` puts them on disk."""

    def __init__(self, identity: str) -> None:
        self._cache = Cache(identity)

    def bookmark(self) -> Bookmark:
        if (stored := self._cache.get("bookmark")) is None:
            return Bookmark()
        marks, *others = json.loads(stored)
        return Bookmark([Mark(*mark) for mark in marks], *others)

    def add(self, previous: str, logs: Iterable[Log]) -> str:
        page = json.dumps([previous, list(logs)]).encode()
        self._cache.put(key := sha256(page).hexdigest(), page)
        return key

    def back_from(self, page: str, stops: Collection[str]) -> tuple[str, list[list[Log]]]:
        """The nearest of ``stops`` at or before ``page``, or none, and the pages after that."""
        found = []
        with self._cache.reading() as reader:
            while page != NO_PAGE and page not in stops:
                if (stored := reader.get(page)) is None:
                    raise LostPageError(page)
                page, logs = json.loads(stored)
                found.append([Log(*log) for log in logs])
        return page, found[::-1]

    def snapshot(self) -> tuple[str, Any] | None:
        """A page and the state after it, if this very code stored them."""
        stored = self._cache.get("snapshot")
        if stored is None or not stored.startswith(_code_hash()):
            return None
        try:
            page, state = _Unpickler(io.BytesIO(stored.removeprefix(_code_hash()))).load()
        except pickle.UnpicklingError:
            return None
        return page, state

    def put_snapshot(self, page: str, state: object) -> None:
        _Pickler(stored := io.BytesIO(), protocol=5).dump((page, state))
        self._cache.put("snapshot", _code_hash() + stored.getvalue())

    def save(self, bookmark: Bookmark) -> None:
        self._cache.put("bookmark", json.dumps(astuple(bookmark)).encode())
        self._cache.save()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Some versions of Python would store an enum's member as a call of ``getattr``."""
        return (type(value), (value.value,)) if isinstance(value, Enum) else NotImplemented


class _Unpickler(pickle.Unpickler):
    """The file is the user's own. Even so it can name no function, and no class but ours."""

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(_STATE_PACKAGES) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


@cache
def _code_hash() -> bytes:
    """Any change to the code of the state's classes voids a snapshot. The pages stay good."""
    digest = sha256()
    for package in _STATE_PACKAGES:
        for source in sorted(Path(str(files(package))).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()
