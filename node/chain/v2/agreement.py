"""Holds a replayed market against contract 2, to find events that a provider left out."""

from collections.abc import Iterator
from typing import Any

from phaseledger.node.chain.abi import Abi
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.erc20 import view
from phaseledger.node.chain.index import Doubt
from phaseledger.node.chain.state import PHASES
from phaseledger.node.chain.v2.parts import COUNCIL, INBOX, MEMBERS, ROUNDS, VAULT, addresses
from phaseledger.node.chain.v2.replay import Replay2
from phaseledger.settlement.units import Address

_COUNTING = {MEMBERS: "members", VAULT: "deposits", INBOX: "direct messages"}


def differences(chain: Chain, market: Address, replay: Replay2, doubt: Doubt) -> Iterator[str]:
    """What differs at ``doubt.block``."""
    at = addresses(market)

    def stored(abi: Abi, function: str, *arguments: object) -> Any:
        return view(chain, at[abi], abi, function, *arguments, block=doubt.block)

    if (stored(COUNCIL, "owner"), stored(COUNCIL, "operator")) != (replay.owner, replay.operator):
        yield "the contract has another owner or operator"
    if (count := stored(COUNCIL, "panelCount")) != len(replay.appointments):
        yield f"they have {len(replay.appointments)} of the contract's {count} panels"
    for abi, subject in _COUNTING.items():
        if (count := stored(abi, "changeCount")) != (seen := replay.changes.get(at[abi], 0)):
            yield f"they have {seen} of the {count} changes to its {subject}"
    if (count := stored(ROUNDS, "roundCount")) != len(replay.rounds):
        yield f"they have {len(replay.rounds)} of the contract's {count} rounds"
    for number in range(len(replay.rounds), 0, -1):
        if (replay.state(number).ended_block or doubt.block) >= doubt.since:
            _, phase, _, _, _, deputies, _, transcript, *_ = stored(ROUNDS, "roundState", number)
            log = replay.round(number)
            ours = log.state.phase, log.state.deputies, log.transcript
            if (PHASES.get(phase), deputies, transcript) != ours:
                yield f"round {number} has another history in the contract"
