"""Voiding a round on contract 2, where from delivery on it takes a quorum's votes."""

from collections.abc import Iterable

from phaseledger.node.chain import Market, Sent
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key, Signature
from phaseledger.settlement.units import Address


def needs_quorum(market: Market, round: int, sender: Address) -> bool:
    state, now = market.round(round), market.chain.now()
    if market.version == 1 or now > state.voidable_after:
        return False
    return sender != market.operator() or now >= max(state.slots.start, state.gate_closes_at)


def add_vote(market: Market, state: NodeState, vote: Voiding) -> Address:
    """Keep an auditor's vote, and say whose it is."""
    auditors = market.round(vote.round).panel.auditors
    if not (signers := market.signatures_of(auditors, vote.hash, [vote.signature])):
        raise RefusedError(f"no auditor of round {vote.round} signed that vote.")
    for auditor in signers:
        state.add_signature(vote.hash, auditor, vote.signature)
    return next(iter(signers))


def votes_for(state: NodeState, round: int) -> dict[Address, Signature]:
    return state.signatures(Voiding(round).hash)


def can_void(market: Market, state: NodeState | None, round: int) -> bool:
    """Whether the operator can, with the votes that it holds."""
    votes = len(votes_for(state, round)) if state else 0
    quorum = market.round(round).panel.quorum
    return votes >= quorum or not needs_quorum(market, round, market.operator())


def void_round(
    market: Market, sender: Key, round: int, votes: Iterable[Signature], *, dry_run: bool = False
) -> Sent:
    """With the votes if they are needed and enough. Otherwise the contract says what is."""
    given, quorum = list(votes), market.round(round).panel.quorum
    uses_votes = len(given) >= quorum and needs_quorum(market, round, sender.address)
    return market.void(sender, round, given if uses_votes else (), dry_run=dry_run)
