"""The seam at which members, meters and auditors can run inside the operator's own process."""

from collections.abc import Collection
from typing import Protocol, runtime_checkable

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.daemons.operator.openings import Openings
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash


class Participants(Protocol):
    """Those whom the scheduler asks to act before a step, as in a playground."""

    @property
    def effort(self) -> Effort | None:
        """The smart match's, if not the usual."""

    @property
    def keeps_time(self) -> bool:
        """Whether rounds follow the plan's own deadlines, so that missed ones are caught up on."""

    def openings(self, planned: Openings | None) -> Openings:
        """The rounds to open, given those of the operator's plan if it has one."""

    def join(self, round: int) -> None:
        """Bid. It is called again and again while the gate is open."""

    def deliver(self, round: int) -> None:
        """Hand in readings, just before the round is billed."""

    def verdicts(self, round: int, result: Hash, signed: Collection[Address]) -> list[Verdict]:
        """The verdicts on a proposed result of those auditors who have not signed it."""

    def why_void(self, terms: Terms, now: int) -> str | None:
        """A reason of their own to end a round."""


@runtime_checkable
class Voters(Protocol):
    """Participants who play the auditors, and vote to void a round when the operator asks."""

    def void_votes(self, round: int) -> list[Voiding]: ...
