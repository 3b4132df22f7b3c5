"""eth-tester's py-evm backend on a store that lasts, mining each transaction at once.

Two rules differ from a public network's: the base fee is zero, and a block may have its parent's
time. eth-tester would add a second a block, so that a burst of transactions could close a gate.
"""

from collections.abc import Callable, Iterable
from typing import Any

import rlp
from eth.chains.base import MiningChain
from eth.db.account import AccountDB
from eth.db.atomic import AtomicDB
from eth.db.schema import SchemaV1
from eth.exceptions import PyEVMError, Revert, TransactionNotFound
from eth.vm.forks.prague import PragueVM
from eth_keys.exceptions import BadSignature
from eth_tester.backends.pyevm import PyEVMBackend, serializers
from eth_utils.exceptions import ValidationError

from phaseledger.node.chain.base import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, RpcError
from phaseledger.node.chain.evm.store import Store
from phaseledger.settlement.hashing import to_hex

CHAIN_ID = 1337
BLOCK_GAS_LIMIT = 30_000_000
_GWEI = 10**9
_HEAD_KEY = SchemaV1.make_canonical_head_hash_lookup_key()

Serialized = dict[str, Any]


class _VM(PragueVM):
    @classmethod
    def validate_header(cls, header: Any, parent_header: Any) -> None:
        """Every header is made here, under the two rules above, and none is imported."""

    def validate_block(self, block: Any) -> None:
        """Nor is a block: its one transaction was checked as it came."""


class _Chain(MiningChain):
    chain_id = CHAIN_ID
    vm_configuration: Any = ((0, _VM),)


class Backend(PyEVMBackend):  # type: ignore[misc]
    """Call ``catch_up`` before each use. Unlike eth-tester's own, it has no unlocked accounts."""

    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        # The parent's constructor would build a chain in memory.
        self.account_keys = ()
        self.store = store
        self._clock = clock
        self._head: Any = None
        self._pending: Any = None
        if _HEAD_KEY not in store:
            genesis = {"timestamp": int(clock()), "gas_limit": BLOCK_GAS_LIMIT}
            with store.writing():
                _Chain.from_genesis(AtomicDB(store), self.generate_genesis_params(genesis))
        self.chain: Any = _Chain(AtomicDB(store))

    def head(self) -> Any:
        """The newest header. The file is asked each time: another process may be its writer."""
        newest = self.store[_HEAD_KEY]
        if self._head is None or self._head.hash != newest:
            self._head = self.chain.get_block_header_by_hash(newest)
        return self._head

    def now(self) -> int:
        return int(max(self.head().timestamp, self._clock()))

    def catch_up(self, not_before: int = 0) -> None:
        """Begin the pending block afresh, on the newest block and at the present time."""
        head, timestamp, pending = self.head(), max(self.now(), not_before), self._pending
        if pending is None or (pending.parent_hash, pending.timestamp) != (head.hash, timestamp):
            header = self.chain.create_header_from_parent(
                head, timestamp=timestamp, gas_limit=BLOCK_GAS_LIMIT
            )
            self._pending = header.copy(base_fee_per_gas=0)
        self.chain.header = self._pending

    def accounts(self, number: int | None = None) -> Any:
        """The state after a block, by default the newest. It is far cheaper than a whole VM."""
        header = self.head()
        if number not in (None, header.block_number):
            header = self.chain.get_canonical_block_header_by_number(number)
        return AccountDB(self.chain.chaindb.db, header.state_root)

    def mine(self, transaction: Any, *, refuse_failure: bool) -> bytes:
        """The transaction is on disk when this returns its hash."""
        accounts = self.accounts()
        # Wallets go by the words in which public networks refuse these two.
        if transaction.nonce != (due := accounts.get_nonce(transaction.sender)):
            side = "low" if transaction.nonce < due else "high"
            raise RpcError(f"nonce too {side}: next is {due}")
        cost_wei = transaction.gas * transaction.max_fee_per_gas + transaction.value
        if accounts.get_balance(transaction.sender) < cost_wei:
            raise RpcError("insufficient funds for gas * price + value")
        with self.store.writing():
            try:
                *_, computation = self.chain.apply_transaction(transaction)
            except (PyEVMError, ValidationError) as error:
                raise invalid(error) from None
            if refuse_failure and (refusal := failure(computation)):
                raise refusal
            # `mine_blocks` would put random bytes in the header, and no two runs would agree.
            self.chain.mine_block()
        return bytes(transaction.hash)

    def advance(self, timestamp: int) -> None:
        if self.head().timestamp < timestamp:
            self.catch_up(timestamp)
            with self.store.writing():
                self.chain.mine_block()

    def top_up(self, addresses: Iterable[bytes], balance_wei: int) -> None:
        """Coin comes into being as validators' withdrawals."""
        state = self.accounts()
        short = [address for address in addresses if state.get_balance(address) < balance_wei // 2]
        withdrawals = [
            {
                "index": n,
                "validator_index": 0,
                "address": f"0x{to.hex()}",
                "amount": balance_wei // _GWEI,
            }
            for n, to in enumerate(short)
        ]
        if withdrawals:
            with self.store.writing():
                self.apply_withdrawals(withdrawals)

    # eth-tester finds a transaction by scanning the chain, which makes its log query quadratic.
    # The next three go by py-evm's index, and by block.

    def get_transaction_by_hash(self, transaction_hash: bytes) -> Serialized | None:
        if (block := self._block_with(transaction_hash)) is None:
            return None
        return dict(serializers.serialize_transaction(block, block.transactions[0], 0, False))

    def get_transaction_receipt(self, transaction_hash: bytes) -> Serialized | None:
        if (block := self._block_with(transaction_hash)) is None:
            return None
        receipts = block.get_receipts(self.chain.chaindb)
        receipt = serializers.serialize_transaction_receipt(
            block, receipts, block.transactions[0], 0, False, None
        )
        return {**receipt, "logs_bloom": block.header.bloom}

    def get_block_logs(self, number: int) -> list[Serialized]:
        block = self.chain.get_canonical_block_by_number(number)
        return [
            serializers.serialize_log(block, block.transactions[0], 0, log, position, False)
            for receipt in block.get_receipts(self.chain.chaindb)
            for position, log in enumerate(receipt.logs)
        ]

    def _block_with(self, transaction_hash: bytes) -> Any:
        try:
            number, _ = self.chain.chaindb.get_transaction_index(transaction_hash)
        except TransactionNotFound:
            return None
        return self.chain.get_canonical_block_by_number(number)


def decode_transaction(raw: bytes) -> Any:
    """A signed transaction within the limits of public networks, which eth-tester does not keep."""
    if len(raw) > MAX_TRANSACTION_BYTES:
        raise RpcError("oversized data")
    try:
        transaction: Any = _VM.get_transaction_builder().decode(raw)
        transaction.validate()
    except (rlp.RLPException, PyEVMError, ValidationError, BadSignature) as error:
        raise invalid(error) from None
    if transaction.type_id not in (None, 1, 2):
        raise RpcError("transaction type not supported")
    if transaction.chain_id != CHAIN_ID:
        raise RpcError(f"invalid chain id: this is chain {CHAIN_ID}")
    if transaction.gas > MAX_TRANSACTION_GAS:
        raise RpcError("transaction gas limit too high")
    if transaction.gas < calldata_floor(transaction.data):
        raise RpcError("intrinsic gas too low: below the calldata floor")
    return transaction


def calldata_floor(data: bytes) -> int:
    """EIP-7623, which py-evm charges but does not require of a gas limit."""
    return 21_000 + 40 * len(data) - 30 * data.count(0)


def failure(computation: Any) -> RpcError | None:
    """How a node reports a call that failed, if this one did."""
    if not computation.is_error:
        return None
    if isinstance(computation.error, Revert):
        return RpcError("execution reverted", 3, to_hex(computation.output))
    return RpcError(f"execution failed: {type(computation.error).__name__}")


def invalid(error: Exception) -> RpcError:
    return RpcError(f"invalid transaction ({str(error)[:100]})")
