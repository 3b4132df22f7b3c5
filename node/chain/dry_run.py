"""Dry runs: the gas that calls would use, one after another, with nothing sent."""

from collections.abc import Sequence

from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, Chain, RpcError
from phaseledger.node.chain.reverts import explain
from phaseledger.node.chain.sender import Call, estimate
from phaseledger.node.chain.state import Sent, Transaction
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address


class NoSimulationError(RefusedError):
    """The node cannot run calls that depend on each other."""


def dry_run_calls(chain: Chain, sender: Address, calls: Sequence[Call]) -> Sent:
    if not calls:
        return ()
    first_gas = estimate(chain, sender, calls[0], chain.next_block_tag)
    limit = {"gas": hex(MAX_TRANSACTION_GAS)}
    block: dict[str, object] = {"calls": [call.request(sender) | limit for call in calls]}
    if (now := chain.now()) > chain.head().time:
        block["blockOverrides"] = {"time": hex(now)}
    try:
        [simulated] = chain.request("eth_simulateV1", {"blockStateCalls": [block]}, "latest")
    except RpcError as error:
        if len(calls) == 1:
            return (Transaction(calls[0].step, len(calls[0].data), first_gas),)
        raise NoSimulationError(
            f"This takes {len(calls)} transactions, the first of about {first_gas:,} gas. The "
            f"others depend on it, and the node cannot simulate them ({error.message})."
        ) from None
    for result in simulated["calls"]:
        if not int(result["status"], 16):
            data = (result.get("error") or {}).get("data") or result["returnData"]
            raise RefusedError(explain(from_hex(data)))
    return tuple(
        Transaction(call.step, len(call.data), int(result["gasUsed"], 16))
        for call, result in zip(calls, simulated["calls"], strict=True)
    )
