"""Runs transactions on py-evm under Prague's rules, one to a block.

Two things differ from a public network: the base fee is zero, and a block may have its parent's
time, so that a burst of transactions does not run the clock ahead.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import rlp
from eth.db.atomic import AtomicDB
from eth.db.trie import make_trie_root_and_nodes
from eth.exceptions import PyEVMError, Revert
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth.vm.spoof import SpoofTransaction
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError

from phaseledger.node.chain.base import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, RpcError
from phaseledger.node.chain.evm.store import Store, StoredBlock, StoredLog
from phaseledger.settlement.hashing import keccak, to_hex

CHAIN_ID = 1337
BLOCK_GAS_LIMIT = 30_000_000

# py-evm's abstract types leave out most fields of later forks, so its values are untyped here.
_VM: Any = PragueVM
_Header: Any = PragueBlockHeader
_Context: Any = ExecutionContext
_BUILDER = _VM.get_transaction_builder()


@dataclass(frozen=True)
class Message:
    """An unsigned call. An empty ``to`` creates a contract."""

    sender: bytes
    to: bytes
    data: bytes
    value: int = 0
    gas: int = MAX_TRANSACTION_GAS


@dataclass(frozen=True)
class Trial:
    """What a call would do. ``gas_needed`` is before refunds."""

    output: bytes
    gas_used: int
    gas_needed: int
    error: RpcError | None


def header_of(block: StoredBlock) -> Any:
    return rlp.decode(block.header, _Header)


def decode_transaction(raw: bytes) -> Any:
    """A signed transaction that a public network's pool would take."""
    if len(raw) > MAX_TRANSACTION_BYTES:
        raise RpcError("oversized data")
    try:
        transaction = _BUILDER.decode(raw)
        transaction.validate()
    except (rlp.RLPException, PyEVMError, ValidationError, BadSignature) as error:
        raise RpcError(f"invalid transaction ({str(error)[:100]})") from None
    if transaction.type_id not in (None, 1, 2):
        raise RpcError("transaction type not supported")
    if transaction.chain_id != CHAIN_ID:
        raise RpcError(f"invalid chain id: this is chain {CHAIN_ID}")
    if transaction.gas > MAX_TRANSACTION_GAS:
        raise RpcError("transaction gas limit too high")
    if transaction.gas < _calldata_floor(transaction.data):
        raise RpcError("intrinsic gas too low: below the calldata floor")
    return transaction


class Machine:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self.store = store
        self._clock = clock
        self._head: Any = None
        if store.height() < 0:
            genesis = _Header(0, 0, BLOCK_GAS_LIMIT, int(clock()))
            with store.writing():
                store.add(StoredBlock(0, genesis.hash, rlp.encode(genesis)), ())

    def head_header(self) -> Any:
        """The file is asked each time, since another process may be its writer."""
        height = self.store.height()
        stale = self._head is None or self._head.block_number != height
        if stale and (block := self.store.block(height)):
            self._head = header_of(block)
        return self._head

    def now(self) -> int:
        return int(max(self.head_header().timestamp, self._clock()))

    def next_header(self, not_before: int = 0) -> Any:
        parent = self.head_header()
        return _Header(
            difficulty=0,
            block_number=parent.block_number + 1,
            gas_limit=BLOCK_GAS_LIMIT,
            timestamp=max(self.now(), not_before),
            parent_hash=parent.hash,
            state_root=parent.state_root,
        )

    def state(self, header: Any) -> Any:
        """A scratch copy of the state under a header; only ``_seal`` writes one back."""
        context = _Context(
            coinbase=header.coinbase,
            timestamp=header.timestamp,
            block_number=header.block_number,
            difficulty=0,
            mix_hash=header.mix_hash,
            gas_limit=header.gas_limit,
            prev_hashes=self._hashes_before(header.block_number),
            chain_id=CHAIN_ID,
            base_fee_per_gas=0,
            excess_blob_gas=0,
        )
        return _VM.get_state_class()(AtomicDB(self.store), context, header.state_root)

    def try_out(self, messages: Iterable[Message], header: Any) -> list[Trial]:
        """Run the calls one after another, and keep nothing."""
        state = self.state(header)
        return [_try_out(state, message) for message in messages]

    def send(self, raw: bytes) -> bytes:
        """Mine a transaction at once; it is on disk when this returns its hash."""
        transaction, header = decode_transaction(raw), self.next_header()
        state = self.state(header)
        if transaction.nonce != (due := state.get_nonce(transaction.sender)):
            raise RpcError(
                f"nonce too {'low' if transaction.nonce < due else 'high'}: next is {due}"
            )
        price = transaction.max_fee_per_gas
        if state.get_balance(transaction.sender) < transaction.gas * price + transaction.value:
            raise RpcError("insufficient funds for gas * price + value")
        computation = _apply(state, transaction)
        receipt = _VM.make_receipt(header, transaction, computation, state)
        header = header.copy(
            gas_used=receipt.gas_used,
            bloom=receipt.bloom,
            transaction_root=make_trie_root_and_nodes([transaction])[0],
            receipt_root=make_trie_root_and_nodes([receipt])[0],
        )
        logs = [
            StoredLog(
                header.block_number, at, source, b"".join(t.to_bytes(32) for t in topics), data
            )
            for at, (source, topics, data) in enumerate(computation.get_log_entries())
        ]
        self._seal(
            header, state, logs, keccak(raw), transaction.sender, computation.is_success, raw
        )
        return keccak(raw)

    def advance(self, timestamp: int) -> None:
        if self.head_header().timestamp < timestamp:
            header = self.next_header(timestamp)
            self._seal(header, self.state(header), [])

    def top_up(self, addresses: Iterable[bytes], balance_wei: int) -> None:
        header = self.next_header()
        state = self.state(header)
        short = [address for address in addresses if state.get_balance(address) < balance_wei // 2]
        for address in short:
            state.set_balance(address, balance_wei)
        if short:
            self._seal(header, state, [])

    def _seal(self, header: Any, state: Any, logs: list[StoredLog], *transaction: Any) -> None:
        with self.store.writing():
            state.persist()
            header = header.copy(state_root=state.state_root)
            block = StoredBlock(header.block_number, header.hash, rlp.encode(header), *transaction)
            self.store.add(block, logs)

    def _hashes_before(self, number: int) -> Iterator[bytes]:
        for earlier in range(number - 1, -1, -1):
            if block := self.store.block(earlier):
                yield block.hash


def _try_out(state: Any, message: Message) -> Trial:
    unsigned = _BUILDER.new_unsigned_dynamic_fee_transaction(
        chain_id=CHAIN_ID,
        nonce=state.get_nonce(message.sender),
        max_priority_fee_per_gas=0,
        max_fee_per_gas=0,
        gas=message.gas,
        to=message.to,
        value=message.value,
        data=message.data,
        access_list=[],
    )
    transaction = SpoofTransaction(unsigned, from_=message.sender)
    computation = _apply(state, transaction)
    error = None
    if computation.is_error and isinstance(computation.error, Revert):
        error = RpcError("execution reverted", 3, to_hex(computation.output))
    elif computation.is_error:
        error = RpcError(f"execution failed: {type(computation.error).__name__}")
    # A call keeps back a 64th of its gas (EIP-150), and a store wants 2,300 to spare (EIP-2200).
    needed = (message.gas - computation.get_gas_remaining()) * 64 // 63 + 2300
    return Trial(
        computation.output,
        _VM.finalize_gas_used(transaction, computation),
        min(MAX_TRANSACTION_GAS, max(needed, _calldata_floor(message.data))),
        error,
    )


def _apply(state: Any, transaction: Any) -> Any:
    state.lock_changes()
    try:
        return state.apply_transaction(transaction)
    except (PyEVMError, ValidationError) as error:
        raise RpcError(f"invalid transaction ({str(error)[:100]})") from None


def _calldata_floor(data: bytes) -> int:
    """EIP-7623, which py-evm charges but does not require of a gas limit."""
    return 21_000 + 40 * len(data) - 30 * data.count(0)
