"""The records of a round that its auditors settled, on their way back to the operator."""

from contextlib import suppress

from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordError, RecordStore
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.units import Hash


def missing_records(ledger: Ledger, store: RecordStore, round: int) -> list[Hash]:
    """Of those that a paid round names, as far as the records at hand tell."""
    history = ledger.market.history(round)
    if history.outcome is None or history.state.deputy is None:
        return []
    named = {history.outcome.result_hash, *(entry.hash for entry in history.commitments)}
    with suppress(RecordError):
        named |= {entry.hash for entry in ledger.meter_hashes(history)}
    with suppress(RecordError):
        result = ledger.result(round)
        named |= {result.carry, *result.leaves}
    return sorted(record for record in named if not store.path(record).exists())


def take_back(ledger: Ledger, store: RecordStore, round: int, data: bytes) -> Hash:
    record = hash_of(data)
    if not store.path(record).exists():
        if record not in missing_records(ledger, store, round):
            raise RefusedError(f"round {round} names no record {record}.")
        store.put_all([data])
    return record
