"""Holds a replayed market against its contract, to find events that a provider left out."""

from collections.abc import Iterator
from typing import Any

from phaseledger.node.chain.abi import MARKET, TOKEN
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.erc20 import view
from phaseledger.node.chain.index import Doubt
from phaseledger.node.chain.replay import Replay
from phaseledger.node.chain.state import PHASES, Account
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.units import Address


def differences(
    chain: Chain, market: Address, token: Address, replay: Replay, doubt: Doubt
) -> Iterator[str]:
    """What differs at ``doubt.block``. Roles, meter keys and panels have no view to compare."""

    def stored(function: str, *arguments: object) -> Any:
        return view(chain, market, MARKET, function, *arguments, block=doubt.block)

    if (stored("owner"), stored("operator")) != (replay.owner, replay.operator):
        yield "the contract has another owner or operator"
    if (count := stored("roundCount")) != len(replay.rounds):
        yield f"they have {len(replay.rounds)} of the contract's {count} rounds"
    for number in range(len(replay.rounds), 0, -1):
        if (replay.state(number).ended_block or doubt.block) >= doubt.since:
            _, phase, _, direct_bids, _, _, _, transcript, *_ = stored("roundState", number)
            log = replay.round(number)
            seen = sum(isinstance(message, SignedBid) for message in log.direct.values())
            if (PHASES.get(phase), direct_bids, transcript) != (
                log.state.phase,
                seen,
                log.transcript,
            ):
                yield f"round {number} has another history in the contract"

    accounts = {member: replay.account(member) for member in replay.members(None)}
    held = view(chain, token, TOKEN, "balanceOf", market, block=doubt.block)
    # Anyone can send the contract tokens that are nobody's deposit.
    surplus = held - sum(account.balance for account in accounts.values())
    if surplus != doubt.notes.get("surplus", 0):
        if not doubt.is_reread:
            yield "the contract's tokens are not the sum of the deposits"
        for member, account in accounts.items():
            free, _, _, _, *leaving = stored("accountOf", member)
            if account != Account(free, *leaving):
                yield f"{member} has another deposit in the contract"
        doubt.notes["surplus"] = surplus
