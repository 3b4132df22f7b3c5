"""Dry runs: the gas that calls would use, one after another, with nothing sent."""

from collections.abc import Sequence

from phaseledger.node.chain import gas
from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, Chain, RpcError
from phaseledger.node.chain.calls import Call, Plan
from phaseledger.node.chain.reverts import explain
from phaseledger.node.chain.state import Sent, Transaction
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address


class NoSimulationError(RefusedError):
    """The node cannot run calls that depend on each other."""


def dry_run_plan(chain: Chain, sender: Address, plan: Plan) -> Sent:
    """With its batches cut to the chain's limits, as a real run cuts them."""
    while True:
        try:
            return dry_run_calls(chain, sender, plan())
        except gas.TooLargeError as error:
            error.shrink_or_raise()


def dry_run_calls(chain: Chain, sender: Address, calls: Sequence[Call]) -> Sent:
    if not calls:
        return ()
    for call in calls:
        gas.check_size(chain, call)
    head = chain.head()
    first_gas = gas.estimate(chain, sender, calls[0], chain.trial_tag())
    gas.check_gas(calls[0], first_gas, head.gas_limit)
    limit = {"gas": hex(gas.with_margin(max(first_gas, MAX_TRANSACTION_GAS), head.gas_limit))}
    block: dict[str, object] = {"calls": [call.request(sender) | limit for call in calls]}
    if (now := chain.now()) > head.time:
        block["blockOverrides"] = {"time": hex(now)}
    try:
        [simulated] = chain.request(
            "eth_simulateV1", {"blockStateCalls": [block]}, chain.head_tag()
        )
    except RpcError as error:
        if len(calls) == 1:
            return (Transaction(calls[0].step, len(calls[0].data), first_gas),)
        raise NoSimulationError(
            f"This takes {len(calls)} transactions, the first of about {first_gas:,} gas. The "
            f"others depend on it, and the node cannot simulate them ({error.message})."
        ) from None
    for call, result in zip(calls, simulated["calls"], strict=True):
        if not int(result["status"], 16):
            data = (result.get("error") or {}).get("data") or result["returnData"]
            raise RefusedError(explain(from_hex(data)))
        gas.check_gas(call, int(result["gasUsed"], 16), head.gas_limit)
    return tuple(
        Transaction(call.step, len(call.data), int(result["gasUsed"], 16))
        for call, result in zip(calls, simulated["calls"], strict=True)
    )
