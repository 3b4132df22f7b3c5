"""The JSON-RPC methods of the embedded chain: reads, and sending a signed transaction."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from eth_tester.exceptions import BlockNotFound

from phaseledger.node.chain.base import (
    EMBEDDED_CLIENT,
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    RpcError,
)
from phaseledger.node.chain.evm.backend import CHAIN_ID, Backend, decode_transaction
from phaseledger.node.chain.evm.trials import Message, Trial, try_out
from phaseledger.node.chain.evm.wire import (
    INVALID_PARAMS,
    Json,
    parse_data,
    parse_quantity,
    to_wire,
)
from phaseledger.settlement.hashing import to_hex

MAX_LOG_BLOCKS = 500
MAX_PUBLIC_SIMULATED_CALLS = 32
MAX_FEE_HISTORY = 128
_LAST_PRECOMPILE = 0xFFFF
_NEWEST = ("latest", "safe", "finalized", "pending")


class Methods:
    """Gas is free here, so the ``public`` can run only contracts that the node's owner deployed."""

    def __init__(self, backend: Backend, *, public: bool) -> None:
        self._backend = backend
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
            "eth_blockNumber": lambda: hex(self._height()),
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
        self._backend.catch_up()
        return method(*params)

    def _height(self) -> int:
        return int(self._backend.chain.header.block_number - 1)

    def _number(self, tag: object) -> int:
        if tag in _NEWEST:
            return self._height()
        return 0 if tag == "earliest" else parse_quantity(tag)

    def _mined(self, tag: object) -> int:
        if (number := self._number(tag)) > self._height():
            raise RpcError("header not found")
        return number

    def _header(self, tag: object) -> Any:
        """A call on the newest state runs at the present time, however long ago that block was."""
        chain = self._backend.chain
        if tag in _NEWEST:
            return chain.header
        return chain.get_canonical_block_header_by_number(self._mined(tag)).copy(base_fee_per_gas=0)

    def _accounts(self, tag: object) -> Any:
        return self._backend.accounts(self._mined(tag))

    def _balance(self, address: object, tag: object = "latest") -> str:
        return hex(self._accounts(tag).get_balance(parse_data(address, 20)))

    def _nonce(self, address: object, tag: object = "latest") -> str:
        return hex(self._accounts(tag).get_nonce(parse_data(address, 20)))

    def _code(self, address: object, tag: object = "latest") -> str:
        return to_hex(self._accounts(tag).get_code(parse_data(address, 20)))

    def _storage(self, address: object, slot: object, tag: object = "latest") -> str:
        place = parse_data(address, 20), parse_quantity(slot)
        return to_hex(self._accounts(tag).get_storage(*place).to_bytes(32))

    def _block_by_number(self, tag: object, full: object = False) -> Any:
        block = tag if tag == "pending" else self._number(tag)
        return _block_or_none(self._backend.get_block_by_number, block, full)

    def _block_by_hash(self, block_hash: object, full: object = False) -> Any:
        return _block_or_none(self._backend.get_block_by_hash, parse_data(block_hash, 32), full)

    def _transaction(self, sent: object) -> Any:
        return to_wire(self._backend.get_transaction_by_hash(parse_data(sent, 32)))

    def _receipt(self, sent: object) -> Any:
        return to_wire(self._backend.get_transaction_receipt(parse_data(sent, 32)))

    def _fee_history(self, count: object, newest: object, percentiles: object = None) -> Json:
        """eth-tester's has no rewards, without which wallets cannot price a transaction."""
        last = min(self._number(newest), self._height())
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
        blocks = self._log_blocks(fields)
        if len(blocks) > MAX_LOG_BLOCKS:
            raise RpcError(f"ask for the logs of at most {MAX_LOG_BLOCKS} blocks", -32005)
        logs = (log for number in blocks for log in self._backend.get_block_logs(number))
        return [to_wire(log) for log in logs if _matches(log, addresses, topics)]

    def _log_blocks(self, fields: Json) -> range:
        if "blockHash" in fields:
            if (block := self._block_by_hash(fields["blockHash"])) is None:
                raise RpcError("unknown block")
            fields = {"fromBlock": block["number"], "toBlock": block["number"]}
        first, last = (self._number(fields.get(end, "latest")) for end in ("fromBlock", "toBlock"))
        return range(first, min(last, self._height()) + 1)

    def _try_out(self, messages: list[Message], header: Any) -> list[Trial]:
        return try_out(self._backend.chain.get_vm(header), messages)

    def _trial(self, call: object, tag: object) -> Trial:
        [trial] = self._try_out([self._message(call)], self._header(tag))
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
            for trial in self._try_out(messages, header)
        ]
        return [{"calls": calls}]

    def _send(self, text: object) -> str:
        """A wallet's failing transaction is mined, as on any network. Our own is turned away."""
        transaction = decode_transaction(parse_data(text))
        if self._public:
            self._check_target(transaction.to)
        return to_hex(self._backend.mine(transaction, refuse_failure=not self._public))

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


def _block_or_none(find: Callable[[Any, bool], Json], block: object, full: object) -> Any:
    try:
        return to_wire(find(block, bool(full)))
    except BlockNotFound:
        return None


def _matches(log: Json, addresses: set[bytes], topics: list[set[bytes]]) -> bool:
    return (not addresses or log["address"] in addresses) and all(
        not any_of or any_of.intersection(log["topics"][at : at + 1])
        for at, any_of in enumerate(topics)
    )
