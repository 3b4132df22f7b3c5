"""Calls that are run and then forgotten: for ``eth_call``, gas estimates and dry runs.

eth-tester's own will not do. Its call turns a revert's bytes into text. Its estimate ignores the
calldata floor and runs the transaction a dozen times in a search. Neither runs calls in sequence.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from eth.exceptions import PyEVMError
from eth.vm.spoof import SpoofTransaction
from eth_utils.exceptions import ValidationError

from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, RpcError
from phaseledger.node.chain.evm.backend import CHAIN_ID, calldata_floor, failure, invalid


@dataclass(frozen=True)
class Message:
    """An unsigned call. An empty ``to`` creates a contract."""

    sender: bytes
    to: bytes
    data: bytes
    value: int
    gas: int


@dataclass(frozen=True)
class Trial:
    """What a call would do. ``gas_needed`` is before refunds."""

    output: bytes
    gas_used: int
    gas_needed: int
    error: RpcError | None


def try_out(vm: Any, messages: Iterable[Message]) -> list[Trial]:
    """Run the calls one after another on this VM's state, which is never saved."""
    return [_try_out(vm, message) for message in messages]


def _try_out(vm: Any, message: Message) -> Trial:
    unsigned = vm.get_transaction_builder().new_unsigned_dynamic_fee_transaction(
        chain_id=CHAIN_ID,
        nonce=vm.state.get_nonce(message.sender),
        max_priority_fee_per_gas=0,
        max_fee_per_gas=0,
        gas=message.gas,
        to=message.to,
        value=message.value,
        data=message.data,
        access_list=[],
    )
    transaction = SpoofTransaction(unsigned, from_=message.sender)
    vm.state.lock_changes()
    try:
        computation = vm.state.apply_transaction(transaction)
    except (PyEVMError, ValidationError) as refusal:
        raise invalid(refusal) from None
    # A call keeps back a 64th of its gas (EIP-150), and a store wants 2,300 to spare (EIP-2200).
    needed = (message.gas - computation.get_gas_remaining()) * 64 // 63 + 2300
    return Trial(
        computation.output,
        vm.finalize_gas_used(transaction, computation),
        min(MAX_TRANSACTION_GAS, max(needed, calldata_floor(message.data))),
        failure(computation),
    )
