"""Blocks, transactions, receipts and logs as Ethereum's JSON-RPC writes them."""

import re
from typing import Any

import rlp

from phaseledger.node.chain.base import RpcError
from phaseledger.node.chain.evm.machine import CHAIN_ID, decode_transaction, header_of
from phaseledger.node.chain.evm.store import StoredBlock, StoredLog
from phaseledger.settlement.hashing import keccak, to_hex

Json = dict[str, Any]
INVALID_PARAMS = -32602


def parse_data(text: object, size: int | None = None) -> bytes:
    if isinstance(text, str) and re.fullmatch("0x[0-9a-fA-F]*", text) and len(text) % 2 == 0:
        data = bytes.fromhex(text[2:])
        if size in (None, len(data)):
            return data
    raise RpcError(f"invalid params: expected {size or 'whole'} bytes in hex", INVALID_PARAMS)


def parse_quantity(text: object) -> int:
    if isinstance(text, str) and re.fullmatch("0x[0-9a-fA-F]{1,64}", text):
        return int(text, 16)
    raise RpcError("invalid params: expected a number in hex", INVALID_PARAMS)


def header_json(header: Any) -> Json:
    return {
        "number": hex(header.block_number),
        "hash": to_hex(header.hash),
        "parentHash": to_hex(header.parent_hash),
        "timestamp": hex(header.timestamp),
        "sha3Uncles": to_hex(header.uncles_hash),
        "miner": to_hex(header.coinbase),
        "stateRoot": to_hex(header.state_root),
        "transactionsRoot": to_hex(header.transaction_root),
        "receiptsRoot": to_hex(header.receipt_root),
        "withdrawalsRoot": to_hex(header.withdrawals_root),
        "logsBloom": to_hex(header.bloom.to_bytes(256)),
        "difficulty": "0x0",
        "gasLimit": hex(header.gas_limit),
        "gasUsed": hex(header.gas_used),
        "baseFeePerGas": "0x0",
        "blobGasUsed": "0x0",
        "excessBlobGas": "0x0",
        "extraData": "0x",
        "mixHash": to_hex(header.mix_hash),
        "nonce": to_hex(header.nonce),
        "parentBeaconBlockRoot": to_hex(header.parent_beacon_block_root),
        "requestsHash": to_hex(header.requests_hash),
        "transactions": [],
        "withdrawals": [],
        "uncles": [],
    }


def block_json(block: StoredBlock, full: bool) -> Json:
    fields = header_json(header_of(block))
    fields["size"] = hex(len(block.header) + len(block.raw_transaction))
    if block.transaction_hash:
        fields["transactions"] = [
            transaction_json(block) if full else to_hex(block.transaction_hash)
        ]
    return fields


def transaction_json(block: StoredBlock) -> Json:
    transaction = decode_transaction(block.raw_transaction)
    fields = _place(block) | _parties(block, transaction)
    fields |= {
        "hash": fields.pop("transactionHash"),
        "chainId": hex(CHAIN_ID),
        "nonce": hex(transaction.nonce),
        "gas": hex(transaction.gas),
        "gasPrice": _gas_price(transaction),
        "value": hex(transaction.value),
        "input": to_hex(transaction.data),
        "r": hex(transaction.r),
        "s": hex(transaction.s),
        "v": hex(transaction.y_parity if transaction.type_id else transaction.v),
    }
    if transaction.type_id:
        fields["yParity"] = hex(transaction.y_parity)
        fields["accessList"] = [
            {"address": to_hex(address), "storageKeys": [to_hex(key.to_bytes(32)) for key in keys]}
            for address, keys in transaction.access_list
        ]
    if transaction.type_id == 2:
        fields["maxFeePerGas"] = hex(transaction.max_fee_per_gas)
        fields["maxPriorityFeePerGas"] = hex(transaction.max_priority_fee_per_gas)
    return fields


def receipt_json(block: StoredBlock, logs: list[StoredLog]) -> Json:
    transaction, header = decode_transaction(block.raw_transaction), header_of(block)
    created = keccak(rlp.encode([block.sender, transaction.nonce]))[12:]
    return {
        **_place(block),
        **_parties(block, transaction),
        "status": hex(block.succeeded),
        "gasUsed": hex(header.gas_used),
        "cumulativeGasUsed": hex(header.gas_used),
        "effectiveGasPrice": _gas_price(transaction),
        "contractAddress": None if transaction.to else to_hex(created),
        "logsBloom": to_hex(header.bloom.to_bytes(256)),
        "logs": [log_json(block, log) for log in logs],
    }


def log_json(block: StoredBlock, log: StoredLog) -> Json:
    return {
        **_place(block),
        "logIndex": hex(log.position),
        "address": to_hex(log.address),
        "topics": [to_hex(log.topics[at : at + 32]) for at in range(0, len(log.topics), 32)],
        "data": to_hex(log.data),
        "removed": False,
    }


def _place(block: StoredBlock) -> Json:
    return {
        "blockNumber": hex(block.number),
        "blockHash": to_hex(block.hash),
        "transactionHash": to_hex(block.transaction_hash or b""),
        "transactionIndex": "0x0",
    }


def _parties(block: StoredBlock, transaction: Any) -> Json:
    return {
        "type": hex(transaction.type_id or 0),
        "from": to_hex(block.sender),
        "to": to_hex(transaction.to) if transaction.to else None,
    }


def _gas_price(transaction: Any) -> str:
    return hex(min(transaction.max_fee_per_gas, transaction.max_priority_fee_per_gas))
