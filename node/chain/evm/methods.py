"""The JSON-RPC methods of the embedded chain: reads, and sending a signed transaction."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from phaseledger.node.chain.base import (
    EMBEDDED_CLIENT,
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    RpcError,
)
from phaseledger.node.chain.evm import wire
from phaseledger.node.chain.evm.machine import (
    CHAIN_ID,
    Machine,
    Message,
    Trial,
    decode_transaction,
    header_of,
)
from phaseledger.node.chain.evm.store import StoredLog
from phaseledger.node.chain.evm.wire import INVALID_PARAMS, Json, parse_data, parse_quantity
from phaseledger.settlement.hashing import to_hex

MAX_LOGS = 2000
MAX_PUBLIC_SIMULATED_CALLS = 32
MAX_FEE_HISTORY = 128
_LAST_PRECOMPILE = 0xFFFF
_NEWEST = ("latest", "safe", "finalized", "pending")


class Methods:
    """Gas is free here, so the ``public`` can run only contracts that the node's owner deployed."""

    def __init__(self, machine: Machine, *, public: bool) -> None:
        self._machine = machine
        self._store = machine.store
        self._public = public
        self._methods: dict[str, Callable[..., object]] = {
            "web3_clientVersion": lambda: EMBEDDED_CLIENT,
            "net_version": lambda: str(CHAIN_ID),
            "net_listening": lambda: True,
            "eth_chainId": lambda: hex(CHAIN_ID),
            "eth_syncing": lambda: False,
            "eth_accounts": lambda: [],  # noqa: PIE807 (`list` would take a parameter)
            "eth_gasPrice": lambda: "0x0",
            "eth_maxPriorityFeePerGas": lambda: "0x0",
            "eth_feeHistory": self._fee_history,
            "eth_blockNumber": lambda: hex(self._store.height()),
            "eth_getBlockByNumber": self._block_by_number,
            "eth_getBlockByHash": self._block_by_hash,
            "eth_getBalance": self._balance,
            "eth_getTransactionCount": self._nonce,
            "eth_getCode": self._code,
            "eth_getStorageAt": self._storage,
            "eth_getTransactionByHash": self._transaction,
            "eth_getTransactionReceipt": self._receipt,
            "eth_getLogs": self._logs,
            "eth_call": lambda call, tag="latest": to_hex(self._trial(call, tag).output),
            "eth_estimateGas": lambda call, tag="latest": hex(self._trial(call, tag).gas_needed),
            "eth_simulateV1": self._simulate,
            "eth_sendRawTransaction": self._send,
        }

    def run(self, name: str, params: Sequence[object]) -> object:
        if (method := self._methods.get(name)) is None:
            raise RpcError(f"the method {name[:60]} does not exist or is not available", -32601)
        try:
            inspect.signature(method).bind(*params)
        except TypeError as error:
            raise RpcError(f"invalid params: {error}", INVALID_PARAMS) from None
        return method(*params)

    def _number(self, tag: object) -> int:
        if tag in _NEWEST:
            return self._store.height()
        return 0 if tag == "earliest" else parse_quantity(tag)

    def _header(self, tag: object) -> Any:
        """A call on the newest state runs at the present time, however long ago that block was."""
        if tag in _NEWEST:
            return self._machine.next_header()
        if (block := self._store.block(self._number(tag))) is None:
            raise RpcError("header not found")
        return header_of(block)

    def _state(self, tag: object) -> Any:
        return self._machine.state(self._header(tag))

    def _balance(self, address: object, tag: object = "latest") -> str:
        return hex(self._state(tag).get_balance(parse_data(address, 20)))

    def _nonce(self, address: object, tag: object = "latest") -> str:
        return hex(self._state(tag).get_nonce(parse_data(address, 20)))

    def _code(self, address: object, tag: object = "latest") -> str:
        return to_hex(self._state(tag).get_code(parse_data(address, 20)))

    def _storage(self, address: object, slot: object, tag: object = "latest") -> str:
        value = self._state(tag).get_storage(parse_data(address, 20), parse_quantity(slot))
        return to_hex(value.to_bytes(32))

    def _block_by_number(self, tag: object, full: object = False) -> Json | None:
        if tag == "pending":
            return wire.header_json(self._machine.next_header())
        block = self._store.block(self._number(tag))
        return wire.block_json(block, bool(full)) if block else None

    def _block_by_hash(self, block_hash: object, full: object = False) -> Json | None:
        block = self._store.block_by_hash(parse_data(block_hash, 32))
        return wire.block_json(block, bool(full)) if block else None

    def _transaction(self, transaction_hash: object) -> Json | None:
        block = self._store.block_with(parse_data(transaction_hash, 32))
        return wire.transaction_json(block) if block else None

    def _receipt(self, transaction_hash: object) -> Json | None:
        if (block := self._store.block_with(parse_data(transaction_hash, 32))) is None:
            return None
        return wire.receipt_json(block, self._store.logs(block.number, block.number))

    def _fee_history(self, count: object, newest: object, percentiles: object = None) -> Json:
        last = min(self._number(newest), self._store.height())
        asked = count if isinstance(count, int) else parse_quantity(count)
        blocks = max(0, min(asked, last + 1, MAX_FEE_HISTORY))
        return {
            "oldestBlock": hex(last + 1 - blocks),
            "baseFeePerGas": ["0x0"] * (blocks + 1),
            "gasUsedRatio": [0.0] * blocks,
            "reward": [["0x0"] * len(_listed(percentiles)[:100])] * blocks,
        }

    def _logs(self, query: object) -> list[Json]:
        fields = _fields(query)
        addresses = {parse_data(address, 20) for address in _listed(fields.get("address"))}
        topics = [
            {parse_data(t, 32) for t in _listed(any_of)} for any_of in _listed(fields.get("topics"))
        ]
        logs = self._store.logs(*self._log_range(fields), MAX_LOGS + 1)
        if len(logs) > MAX_LOGS and logs[0].block != logs[-1].block:
            raise RpcError(f"the range holds more than {MAX_LOGS} logs: ask for less", -32005)
        return [
            wire.log_json(block, log)
            for log in logs
            if _matches(log, addresses, topics) and (block := self._store.block(log.block))
        ]

    def _log_range(self, fields: Json) -> tuple[int, int]:
        if "blockHash" in fields:
            block = self._store.block_by_hash(parse_data(fields["blockHash"], 32))
            if block is None:
                raise RpcError("unknown block")
            return block.number, block.number
        first, last = (self._number(fields.get(end, "latest")) for end in ("fromBlock", "toBlock"))
        beyond = self._store.height() + 1
        return min(first, beyond), min(last, beyond)

    def _trial(self, call: object, tag: object) -> Trial:
        [trial] = self._machine.try_out([self._message(call)], self._header(tag))
        if trial.error:
            raise trial.error
        return trial

    def _simulate(self, query: object, tag: object = "latest") -> list[Json]:
        """One block of calls at a given time or now, which is what a dry run needs."""
        blocks = _listed(_fields(query).get("blockStateCalls"))
        block = _fields(blocks[0]) if len(blocks) == 1 else {}
        overrides = _fields(block.pop("blockOverrides", {}))
        if set(block) != {"calls"} or set(overrides) - {"time"}:
            raise RpcError("invalid params: give one block with calls and a time", INVALID_PARAMS)
        header = self._header(tag)
        if overrides:
            header = header.copy(timestamp=parse_quantity(overrides["time"]))
        messages = [self._message(call) for call in _listed(block["calls"])]
        if self._public and len(messages) > MAX_PUBLIC_SIMULATED_CALLS:
            raise RpcError(f"give at most {MAX_PUBLIC_SIMULATED_CALLS} calls", INVALID_PARAMS)
        calls = [
            {
                "status": hex(trial.error is None),
                "returnData": to_hex(trial.output),
                "gasUsed": hex(trial.gas_used),
            }
            for trial in self._machine.try_out(messages, header)
        ]
        return [{"calls": calls}]

    def _send(self, text: object) -> str:
        raw = parse_data(text)
        if self._public:
            self._check_target(decode_transaction(raw).to)
        return to_hex(self._machine.send(raw))

    def _message(self, call: object) -> Message:
        fields = _fields(call)
        message = Message(
            parse_data(fields["from"], 20) if "from" in fields else bytes(20),
            parse_data(fields["to"], 20) if "to" in fields else b"",
            parse_data(fields.get("input", fields.get("data", "0x"))),
            parse_quantity(fields.get("value", "0x0")),
            min(parse_quantity(fields.get("gas", hex(MAX_TRANSACTION_GAS))), MAX_TRANSACTION_GAS),
        )
        if len(message.data) > MAX_TRANSACTION_BYTES:
            raise RpcError("oversized data")
        if self._public:
            self._check_target(message.to)
        return message

    @staticmethod
    def _check_target(to: bytes) -> None:
        if int.from_bytes(to) <= _LAST_PRECOMPILE:
            raise RpcError("this chain takes no new contracts and no calls to precompiles")


def _fields(value: object) -> Json:
    if not isinstance(value, dict):
        raise RpcError("invalid params: expected an object", INVALID_PARAMS)
    return {name: field for name, field in value.items() if field is not None}


def _listed(value: object) -> list[Any]:
    """A filter gives nothing, one value or a list of them."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _matches(log: StoredLog, addresses: set[bytes], topics: list[set[bytes]]) -> bool:
    return (not addresses or log.address in addresses) and all(
        not any_of or log.topics[32 * at : 32 * at + 32] in any_of
        for at, any_of in enumerate(topics)
    )
