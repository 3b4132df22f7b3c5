"""What an audit reports."""

from dataclasses import dataclass

from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.units import Hash


@dataclass(frozen=True)
class Finding:
    """A difference between what was posted and what the rules give."""

    round: int | None
    record: Hash | None
    difference: str

    def __str__(self) -> str:
        places = [f"round {self.round}"] * (self.round is not None)
        places += [f"record {self.record}"] * (self.record is not None)
        return f"{', '.join(places) or 'market'}: {self.difference}"


@dataclass(frozen=True)
class RoundAudit:
    """The audit of one round.

    ``unchecked`` names what was out of this reader's sight, and ``notes`` what is no fault.

    ``outcome`` is there only if the whole round was recomputed and nothing was found: it is what an
    auditor may sign.
    """

    round: int
    phase: str
    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...]
    notes: tuple[str, ...]
    outcome: Outcome | None


@dataclass(frozen=True)
class Audit:
    """A whole market's audit. ``findings`` has those of its rounds, and any that belong to none."""

    rounds: tuple[RoundAudit, ...]
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def unchecked(self) -> list[str]:
        return [f"round {each.round}: {what}" for each in self.rounds for what in each.unchecked]
