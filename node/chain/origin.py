"""Where on the chain a contract was created."""

from bisect import bisect_left
from collections.abc import Iterator

from phaseledger.node.chain.abi import created_address
from phaseledger.node.chain.base import Chain, RpcError
from phaseledger.node.chain.mined import transactions_in
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.units import Address

# How many of a key's transactions to look back over, for a deployment that was cut short.
RECENT_NONCES = 8


def creation_in(chain: Chain, address: Address, block: int) -> bytes | None:
    """The data of the transaction in this block that created the contract, if there is one."""
    for sent in transactions_in(chain, block):
        if not sent.get("to") and created_address(sent["from"], int(sent["nonce"], 16)) == address:
            return from_hex(sent["input"])
    return None


def first_block(chain: Chain, address: Address, stated: int) -> int:
    """A block at or shortly before the contract's creation, which it states as ``block.number``.

    On Arbitrum that is a number of the parent chain, which each header gives. Failing that, an
    archive node shows when the code came. Failing that, the whole chain has to be read.
    """
    newest = chain.head().number
    if chain.is_exact or (stated <= newest and creation_in(chain, address, stated) is not None):
        return stated

    def parent_number(block: int) -> int:
        header = chain.insist("eth_getBlockByNumber", hex(block), False) or {}
        return int(header.get("l1BlockNumber") or "0x0", 16)

    def has_code(block: int) -> bool:
        return bool(chain.request("eth_getCode", address, hex(block)) != "0x")

    if parent_number(newest) >= stated:
        return bisect_left(range(newest), stated, key=parent_number)
    try:
        return bisect_left(range(newest), True, key=has_code)
    except RpcError:
        return 0


def recent_creations(chain: Chain, owner: Address) -> Iterator[tuple[int, Address, bytes]]:
    """The nonce, address and code of the contracts that a key has just created, newest first."""
    after = chain.nonce(owner)
    for nonce in reversed(range(max(0, after - RECENT_NONCES), after)):
        address = created_address(owner, nonce)
        if code := chain.code(address):
            yield nonce, address, code
