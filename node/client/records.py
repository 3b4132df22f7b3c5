"""A node as a source of records."""

import re
from functools import lru_cache

from phaseledger.node.client.connection import Connection, NodeError
from phaseledger.node.store.records import RecordError, WithheldError
from phaseledger.settlement.units import Hash

HASH = re.compile("0x[0-9a-f]{64}")


class RemoteRecords:
    """A node that does not answer raises ``NodeError``, which says nothing about the record."""

    def __init__(self, connection: Connection, remembers: int = 0) -> None:
        self._connection = connection
        self._remembered = lru_cache(remembers)(self._download)

    def fetch(self, record: Hash) -> bytes:
        return self._remembered(record)

    def _download(self, record: Hash) -> bytes:
        origin = self._connection.origin
        if not HASH.fullmatch(record):  # It may come from a false record, and it goes into a path.
            raise RecordError(Hash(record[:80]), "that is not a record's hash")
        try:
            return self._connection.request("GET", f"/v1/records/{record}")
        except NodeError as error:
            if error.status == 403 or (error.status == 401 and self._connection.key is None):
                raise WithheldError(record, f"{origin} withholds it") from None
            if error.status == 404:
                raise RecordError(record, f"{origin} has no intact copy") from None
            raise
