"""Gets a write onto the chain exactly once.

A write is a plan: a function that reads the chain and returns the calls still missing. The nonce
is read before the plan, and only the plan's first call is sent. If a transaction of an earlier,
killed run is mined meanwhile, it uses that nonce up and ours cannot be mined too. After a
reorganisation the plan simply has calls again. So nothing needs to be remembered off chain.
"""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import rlp

from phaseledger.node.chain.base import (
    MAX_TRANSACTION_BYTES,
    MAX_TRANSACTION_GAS,
    Block,
    Chain,
    RpcError,
)
from phaseledger.node.chain.reverts import explain
from phaseledger.node.chain.state import Sent, Step, Transaction
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, hash_of, keccak, to_hex
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address, Hash

# A call that has had no effect this often is left for a person to look at. Only a new nonce costs
# gas: one that is used again was reorganised away.
MAX_NONCES = 4
MAX_SENDINGS = 32
RECEIPT_LOOKS = 3

_IN_POOL_OR_MINED = re.compile("already (known|imported)|known transaction|nonce.*too low|oldnonce")
_UNDERPRICED = re.compile("underpriced|fee too low|feetoolow|less than block base fee")
_NO_GAS_MONEY = re.compile("insufficient ?funds|upfront cost")


@dataclass(frozen=True)
class Call:
    """One transaction's target and data, before it is signed.

    ``to`` is None to create a contract.
    """

    step: Step
    to: Address | None
    data: bytes

    def request(self, sender: Address) -> dict[str, str]:
        return {"from": sender, "data": to_hex(self.data), **({"to": self.to} if self.to else {})}


Plan = Callable[[], Sequence[Call]]


@dataclass(frozen=True)
class _Fees:
    tip_wei: int
    cap_wei: int

    def raised(self) -> "_Fees":
        """Pools take a replacement that pays a tenth more of both."""
        return _Fees(self.tip_wei * 5 // 4 + 1, self.cap_wei * 5 // 4 + 1)


def submit(chain: Chain, key: Key, plan: Plan) -> Sent:
    """Send until the plan is empty and the key's transactions are confirmed."""
    with chain.nonce_lock(key.address):
        return _Sender(chain, key).submit(plan)


def estimate(chain: Chain, sender: Address, call: Call, tag: str, *overrides: object) -> int:
    """The gas limit that the call needs, or a refusal that says why it would fail."""
    try:
        return int(chain.request("eth_estimateGas", call.request(sender), tag, *overrides), 16)
    except RpcError as error:
        raise _worded(error, sender, chain) from None


def _worded(error: RpcError, sender: Address, chain: Chain) -> RefusedError:
    if error.data is not None:
        return RefusedError(explain(from_hex(error.data)))
    if not _NO_GAS_MONEY.search(error.message.lower()):
        return error
    return RefusedError(
        f"{sender} cannot pay for the gas. Send it some of the coin of chain {chain.chain_id}."
    )


class _Sender:
    def __init__(self, chain: Chain, key: Key) -> None:
        self._chain = chain
        self._key = key
        self._retry = chain.retry
        self._refused: set[Call] = set()
        self._waiting_since = time.monotonic()

    def submit(self, plan: Plan) -> Sent:
        chain, address = self._chain, self._key.address
        self._wait_for_pool()
        mined: dict[int, Transaction] = {}
        sendings: defaultdict[Call, list[int]] = defaultdict(list)
        while True:
            head = chain.head(fresh=True)
            nonce = chain.nonce(address, head.number)
            if not (calls := plan()):
                if chain.confirmations == 1 or chain.nonce(address, chain.block()) >= nonce:
                    return tuple(sent for used, sent in sorted(mined.items()) if used < nonce)
                self._pause("was mined but is not confirmed yet")
                continue
            call = calls[0]
            if len({*sendings[call], nonce}) > MAX_NONCES or len(sendings[call]) >= MAX_SENDINGS:
                raise RefusedError(
                    f"The {call.step} transaction was sent {len(sendings[call])} times with no "
                    f"effect. Look at the last transactions of {address} before you try again."
                )
            sendings[call].append(nonce)
            mined.pop(nonce, None)
            gas = self._gas_limit(call, head)
            if gas and (sent := self._send(call, nonce, gas)):
                mined[nonce] = sent
            self._waiting_since = time.monotonic()

    def _wait_for_pool(self) -> None:
        """A transaction that this key left in the pool gets its chance before it is replaced."""
        chain, address = self._chain, self._key.address
        while chain.has_pooled(address) and self._waited() < self._retry.replace_after_seconds:
            chain.pause()

    def _gas_limit(self, call: Call, planned_at: Block) -> int | None:
        """None if the call fails on a chain that has moved on, so that the plan may be stale."""
        if self._chain.refuses_failures:
            return MAX_TRANSACTION_GAS
        # The next block would already hold the pooled transaction that this one replaces.
        tag = "latest" if self._chain.has_pooled(self._key.address) else self._chain.next_block_tag
        try:
            needed = estimate(self._chain, self._key.address, call, tag)
        except RefusedError:
            if call in self._refused or self._chain.head(fresh=True) == planned_at:
                raise
            self._refused.add(call)
            return None
        return min(MAX_TRANSACTION_GAS, needed * 6 // 5)

    def _send(self, call: Call, nonce: int, gas: int) -> Transaction | None:
        """Return when the nonce is used up: None if by another transaction than these."""
        chain, address = self._chain, self._key.address
        hashes: list[Hash] = []
        fees = self._offer(call, nonce, gas, self._going_fees(), hashes)
        offered_at = time.monotonic()
        while chain.nonce(address) == nonce:
            self._pause("is not mined yet")
            if time.monotonic() - offered_at >= self._retry.replace_after_seconds:
                going, raised = self._going_fees(), fees.raised()
                better = _Fees(
                    max(going.tip_wei, raised.tip_wei), max(going.cap_wei, raised.cap_wei)
                )
                if better.cap_wei <= self._retry.max_fee_wei:
                    fees = self._offer(call, nonce, gas, better, hashes)
                offered_at = time.monotonic()
        return self._mined(call, hashes)

    def _mined(self, call: Call, hashes: list[Hash]) -> Transaction | None:
        """A node may count a nonce as used a moment before it shows the receipt and the block."""
        for _ in range(RECEIPT_LOOKS):
            for sent in hashes:
                if receipt := self._chain.request("eth_getTransactionReceipt", sent):
                    gas, block = int(receipt["gasUsed"], 16), int(receipt["blockNumber"], 16)
                    while self._chain.head(fresh=True).number < block:
                        self._pause("is in a block that the node does not show")
                    return Transaction(call.step, len(call.data), gas, sent, block)
            self._chain.pause()
        return None

    def _offer(self, call: Call, nonce: int, gas: int, fees: _Fees, hashes: list[Hash]) -> _Fees:
        """Put the call in the pool, outbidding what holds its nonce. Return the fees that did."""
        while fees.cap_wei <= self._retry.max_fee_wei:
            raw = self._signed(call, nonce, gas, fees)
            try:
                self._chain.request("eth_sendRawTransaction", to_hex(raw))
            except RpcError as error:
                if _UNDERPRICED.search(error.message.lower()):
                    fees = fees.raised()
                    continue
                if not _IN_POOL_OR_MINED.search(error.message.lower()):
                    raise _worded(error, self._key.address, self._chain) from None
            hashes.append(hash_of(raw))
            return fees
        raise RefusedError(
            f"The transaction needs a fee above the limit of "
            f"{self._retry.max_fee_wei / 1e9:g} gwei a gas. Try again later."
        )

    def _going_fees(self) -> _Fees:
        base_wei = self._chain.head(fresh=True).base_fee_wei
        try:
            tip_wei = int(self._chain.request("eth_maxPriorityFeePerGas"), 16)
        except RpcError:
            tip_wei = max(0, int(self._chain.request("eth_gasPrice"), 16) - base_wei)
        # Twice the base fee outlasts five full blocks.
        ample_wei = min(2 * base_wei + tip_wei, self._retry.max_fee_wei)
        return _Fees(tip_wei, max(ample_wei, base_wei + tip_wei))

    def _signed(self, call: Call, nonce: int, gas: int, fees: _Fees) -> bytes:
        """An EIP-1559 transaction with no value and no access list."""
        fields = [self._chain.chain_id, nonce, fees.tip_wei, fees.cap_wei, gas]
        body = [*fields, from_hex(call.to or ""), 0, call.data, []]
        signature = from_hex(self._key.sign(keccak(b"\2" + rlp.encode(body))))
        r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
        raw = b"\2" + bytes(rlp.encode([*body, signature[64] - 27, r, s]))
        if len(raw) > MAX_TRANSACTION_BYTES:
            raise RefusedError(f"A transaction of {len(raw):,} bytes is more than pools take.")
        return raw

    def _waited(self) -> float:
        return time.monotonic() - self._waiting_since

    def _pause(self, state: str) -> None:
        if self._waited() > self._retry.give_up_after_seconds:
            raise RefusedError(
                f"A transaction of {self._key.address} {state}, after {self._waited():.0f} s. "
                "Run the command again: it repeats nothing."
            )
        self._chain.pause()
