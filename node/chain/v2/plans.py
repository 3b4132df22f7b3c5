"""The calls that a round on contract 2 still needs."""

from collections.abc import Sequence
from dataclasses import dataclass

from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.plans import RoundPlanner
from phaseledger.node.chain.state import Kind, Phase, Step
from phaseledger.node.chain.v2 import entries, parts
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.units import Address, Hash

# An entry that is not signed by its member's own key costs up to 20,000 gas.
ENTRIES_PER_CHUNK = 512
COMMITMENTS_PER_CHUNK = 1024


def direct_call(market: Address, message: SignedBid | Cancellation) -> Call:
    if isinstance(message, SignedBid):
        entry = entries.pack_entry(message)
        return parts.call(market, Step.DIRECT, "sendBid", message.round, entry)
    named = message.round, message.member, message.number, message.nonce
    return parts.call(market, Step.DIRECT, "sendCancellation", *named, from_hex(message.signature))


@dataclass(frozen=True)
class RoundPlanner2(RoundPlanner):
    """Works out the calls that one round still needs."""

    def commitments(self, kind: Kind, record_hashes: Sequence[Hash]) -> list[Call]:
        return self.batch.calls(
            self._uncommitted(kind, record_hashes),
            COMMITMENTS_PER_CHUNK,
            lambda _, chunk: self._call(Step.COMMIT, "commit", list(Kind).index(kind), chunk),
        )

    def voiding(self, attestation: bytes = b"") -> list[Call]:
        if self.log.state.phase is Phase.VOID:
            return []
        return [self._call(Step.VOID, "voidRound", attestation)]

    @property
    def _most_bids(self) -> int:
        return min(super()._most_bids, ENTRIES_PER_CHUNK)

    def _direct(self, message: SignedBid | Cancellation) -> Call:
        return direct_call(self.market, message)

    def _encoded(self, step: Step, function: str, *arguments: object) -> Call:
        return parts.call(self.market, step, function, *arguments)
