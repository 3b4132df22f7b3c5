"""The gas limit that a call needs, and whether the chain takes a transaction of its size."""

from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, Chain, RpcError
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.replies import Meaning, meaning
from phaseledger.node.chain.reverts import explain
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address

# The most that signing adds to the calldata.
ENVELOPE_BYTES = 160


class RevertedError(RefusedError):
    """The contract refuses the call."""


class TooLargeError(RefusedError):
    """The chain takes no such transaction. ``share`` of it would probably fit."""

    def __init__(self, call: Call, problem: str, share: float = 0.5) -> None:
        super().__init__(f"The {call.step} transaction {problem}. It was not sent.")
        self._call, self._share = call, share

    def shrink_or_raise(self) -> None:
        if self._call.shrink is None:
            raise self
        self._call.shrink(self._share)


def check_size(chain: Chain, call: Call) -> None:
    size, most = len(call.data) + ENVELOPE_BYTES, chain.max_transaction_bytes
    if size > most:
        raise TooLargeError(call, f"has {size:,} bytes, and this chain takes {most:,}", most / size)


def check_gas(call: Call, needed: int, block_gas: int) -> None:
    """A batch keeps to half a block, or it might wait long for room.

    It also keeps under EIP-7825's cap, which no method of a node tells of. Under EIP-8037 the gas
    for new state is outside that cap, so a call that cannot be split is left to the pool to judge.
    """
    most = min(MAX_TRANSACTION_GAS, block_gas // 2) * 5 // 6 if call.shrink else block_gas
    if needed > most:
        problem = f"needs {needed:,} gas, and a block of this chain holds {block_gas:,}"
        raise TooLargeError(call, problem, most / needed)


def with_margin(needed: int, block_gas: int) -> int:
    """A fifth more, as far as the chain's limits leave room, and never less than is needed."""
    cap = MAX_TRANSACTION_GAS if needed <= MAX_TRANSACTION_GAS else block_gas
    return max(needed, min(needed * 6 // 5, cap, block_gas))


def estimate(chain: Chain, sender: Address, call: Call, tag: str, *overrides: object) -> int:
    """The gas limit that the call needs, or a refusal that says why it would fail."""

    def ask(**limit: str) -> int:
        try:
            asked = call.request(sender) | limit
            return int(chain.request("eth_estimateGas", asked, tag, *overrides), 16)
        except RpcError as error:
            raise worded(error, chain, sender, call) from None

    try:
        return ask()
    except TooLargeError:
        # Some nodes search no higher than EIP-7825's cap unless they are told to.
        if call.shrink or (block_gas := chain.head().gas_limit) <= MAX_TRANSACTION_GAS:
            raise
        return ask(gas=hex(block_gas))


def worded(error: RpcError, chain: Chain, sender: Address, call: Call) -> RefusedError:
    """A node's refusal to estimate or to take a call, as its user should read it."""
    said = error.message.strip().rstrip(".")
    match meaning(error):
        case Meaning.NO_COIN:
            return RefusedError(
                f"{sender} cannot pay for the gas. Send it some of the coin of chain "
                f"{chain.chain_id}."
            )
        case Meaning.TOO_MUCH_GAS:
            return TooLargeError(call, f"needs more gas than this chain allows ({said})")
        case Meaning.TOO_MANY_BYTES:
            return TooLargeError(call, f"has more bytes than this chain allows ({said})")
        case Meaning.REVERTED if error.data is None:
            return RevertedError(str(error))
    return error if error.data is None else RevertedError(explain(from_hex(error.data)))
