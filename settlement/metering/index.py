"""The list of a round's meter hashes. Contract 2 takes its hash alone, which costs far less."""

from dataclasses import dataclass
from typing import ClassVar

from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class MeterIndex:
    """Each salted hash, after its member."""

    KIND: ClassVar[str] = "meter-index"

    round: int
    entries: tuple[tuple[Address, Hash], ...]
