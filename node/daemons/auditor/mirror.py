"""The auditor's own copy of the records, filled from other nodes as it is read."""

from collections.abc import Sequence
from contextlib import suppress

from phaseledger.node.client import NodeError
from phaseledger.node.store.records import RecordError, RecordSource, RecordStore, checked_bytes
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.units import Hash


class NotYetError(RefusedError):
    """A record is out of reach. That is no ground for a verdict, only for not signing."""


class Mirror:
    """A source of records that keeps a copy of each that it fetches."""

    def __init__(self, store: RecordStore, sources: Sequence[RecordSource]) -> None:
        self._store, self._sources = store, sources

    def fetch(self, record: Hash) -> bytes:
        """Bytes that do not match their hash are passed on for the audit to find, and not kept."""
        self._store.path(record)  # What is no hash at all will never come.
        with suppress(RecordError):
            return checked_bytes(self._store, record)
        altered, reasons = None, []
        for source in self._sources:
            try:
                data = source.fetch(record)
            except (NodeError, RecordError) as error:
                reasons.append(error.problem if isinstance(error, RecordError) else str(error))
                continue
            if hash_of(data) == record:
                self._store.put_all([data])
                return data
            altered = data
        if altered is None:
            why = "; ".join(reason.rstrip(".") for reason in reasons)
            raise NotYetError(f"the record {record} cannot be had yet: {why}.")
        return altered
