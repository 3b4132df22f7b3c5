"""An auditor's directory: its copy of the records, and its receipts and verdicts."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from phaseledger.node.store.directory import RECORDS
from phaseledger.node.store.records import RecordStore
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.units import Address

AUDITOR_STATE = "auditor.sqlite"


@contextmanager
def open_store(
    path: Path, domain: Domain, auditor: Address
) -> Iterator[tuple[RecordStore, NodeState]]:
    """A new or empty directory becomes that of this auditor of this market."""
    if path.is_dir() and any(path.iterdir()) and not (path / AUDITOR_STATE).exists():
        raise InputError(
            "it is not an auditor's directory", "Name a new one of your own.", Place(str(path))
        )
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(NodeState(path / AUDITOR_STATE)) as state:
        own = f"the auditor {auditor} of the market {domain.market} on chain {domain.chain_id}"
        if (found := state.decide(0, "owner", lambda: own)) != own:
            raise InputError(f"it belongs to {found}", "Name another.", Place(str(path)))
        (path / RECORDS).mkdir(exist_ok=True)
        yield RecordStore(path / RECORDS), state
