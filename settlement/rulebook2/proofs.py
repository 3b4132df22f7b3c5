"""A member's statement under rulebook 2, with the proof that it was paid."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.proofs import ProvenStatement, lacking
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.entries import Entry, SetAside
from phaseledger.settlement.rulebook2.statements import Statement2
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.units import Hash


@dataclass(frozen=True)
class ProvenStatement2(ProvenStatement):
    """It also has the member's stays that the round billed, and what the round set aside."""

    FORMAT: ClassVar[int] = 2

    statement: Statement2
    bay_readings: tuple[BayReading, ...]
    set_aside: tuple[SetAside, ...]

    def meter_faults(self, meter_hashes: Collection[Hash]) -> Iterator[str]:
        entries: list[Entry] = [*self.readings, *self.bay_readings, *self.set_aside]
        held, posted = set(map(record_hash, entries)), set(meter_hashes)
        named = {*self.statement.set_aside, *(each.reading for each in self.statement.meters)}
        for record in sorted(held - posted):
            yield f"the file has a reading whose hash was not posted, {record}"
        for record in sorted(posted - held):
            yield lacking(record)
        if named != posted:
            yield "it bills other readings than those that were posted for this member"
