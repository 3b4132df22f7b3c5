"""A member's statement with the proof that it was paid. It shows nobody else's figures."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.merkle import proves
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.units import Address, Hash, scaled


@dataclass(frozen=True)
class ProvenStatement:
    """A statement with all that is needed to check it against the chain.

    ``proof`` leads from the statement's hash to the root on chain, through salted hashes.

    ``readings`` are the member's own that the round billed: its reading of this round, if there was
    one, and late ones of earlier rounds.
    """

    KIND: ClassVar[str] = "proven-statement"

    chain_id: int
    market: Address
    statement: Statement
    proof: tuple[Hash, ...]
    readings: tuple[Reading, ...]

    @property
    def domain(self) -> Domain:
        return Domain(self.chain_id, self.market)

    def meter_faults(self, meter_hashes: Collection[Hash]) -> Iterator[str]:
        statement, readings = self.statement, {record_hash(r): r for r in self.readings}
        for record, reading in readings.items():
            if record not in meter_hashes:
                yield (
                    f"the reading of round {reading.round} has a hash that was not posted, {record}"
                )
        for record in sorted(set(meter_hashes) - readings.keys()):
            yield lacking(record)
        billed = statement.metering.reading if statement.metering else None
        own = next((record for record, r in readings.items() if r.round == statement.round), None)
        if billed != own:
            yield f"it bills {billed or 'an estimate'}, and the round's reading is {own or 'none'}"


def statement_faults(
    proven: ProvenStatement, paid: Outcome, meter_hashes: Collection[Hash], token_decimals: int
) -> list[str]:
    """How the file differs from the chain's outcome and the member's meter hashes in its round."""
    statement, faults = proven.statement, []
    if not _in_root(proven, paid.statements_root):
        faults.append(f"the statement is not under the round's root {paid.statements_root}")
    moved = sum(each.amount for each in paid.payments if each.account == statement.account)
    if moved != statement.total:
        was, due = (scaled(amount, token_decimals) for amount in (moved, statement.total))
        faults.append(f"its lines sum to {due:f}, and the contract moved {was:f}")
    return [*faults, *proven.meter_faults(meter_hashes)]


def lacking(record: Hash) -> str:
    return f"the meter hash {record} was posted for this member, and the file lacks its reading"


def _in_root(proven: ProvenStatement, root: Hash) -> bool:
    try:
        return proves(root, record_hash(proven.statement), proven.proof)
    except ValueError:  # A step of the proof is not hex.
        return False
