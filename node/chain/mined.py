"""Mined transactions and their receipts, by hash or else by block.

A node's index of hashes may be pruned (geth keeps about 326 days), still being built, or behind.
"""

from collections.abc import Sequence
from typing import Any

from phaseledger.node.chain.base import Block, Chain, IndexingError, RpcError
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.units import Hash

Json = dict[str, Any]


def by_hash(chain: Chain, method: str, sent: Hash) -> Json | None:
    """One look in the node's index."""
    try:
        found: Json | None = chain.request(method, sent)
    except IndexingError:
        return None
    return found


def transactions_in(chain: Chain, block: int) -> list[Json]:
    found = chain.insist("eth_getBlockByNumber", hex(block), True)
    return list(found["transactions"]) if found else []


def transaction(chain: Chain, sent: Hash, block: int) -> Json:
    found = by_hash(chain, "eth_getTransactionByHash", sent)
    found = found or next((t for t in transactions_in(chain, block) if t["hash"] == sent), None)
    return _required(found, f"transaction {sent}", block)


def receipt(chain: Chain, sent: Hash, block: int) -> Json:
    found = by_hash(chain, "eth_getTransactionReceipt", sent)
    found = found or _receipts(chain, block, [sent]).get(sent)
    return _required(found, f"the receipt of {sent}", block)


def receipts_of(chain: Chain, block: Block) -> list[Json] | None:
    """Every receipt of just this block, or None if the node cannot give them all."""
    found = _receipts(chain, block.number, block.transactions).values()
    ours = [each for each in found if each["blockHash"] == block.hash]
    return ours if len(ours) == len(block.transactions) else None


def _receipts(chain: Chain, block: int, wanted: Sequence[Hash]) -> dict[Hash, Json]:
    try:
        found = chain.insist("eth_getBlockReceipts", hex(block)) or []
    except RpcError:
        found = []
    known = {each["transactionHash"]: each for each in found}
    for sent in wanted:
        try:
            one = known.get(sent) or chain.insist("eth_getTransactionReceipt", sent)
        except IndexingError:
            one = None
        if one is None:
            break
        known[sent] = one
    return {sent: known[sent] for sent in wanted if sent in known}


def _required(found: Json | None, what: str, block: int) -> Json:
    if found is None:
        raise RefusedError(
            f"The node does not have {what}, of block {block}. Try again, or use a node that keeps "
            "old blocks."
        )
    return found
