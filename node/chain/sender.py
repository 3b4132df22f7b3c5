"""Gets a write onto the chain exactly once.

A write is a plan: a function that reads the chain and returns the calls still missing. The nonce
is read before the plan, and only the plan's first call is sent. If a transaction of an earlier,
killed run is mined meanwhile, it uses that nonce up and ours cannot be mined too. After a
reorganisation the plan simply has calls again. So nothing needs to be remembered off chain.
"""

import logging
import time
from collections import Counter, defaultdict

import rlp

from phaseledger.node.chain import gas, mined
from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, Block, Chain, RpcError
from phaseledger.node.chain.calls import Call, Plan
from phaseledger.node.chain.fees import Fees, going_fees
from phaseledger.node.chain.replies import Meaning, meaning
from phaseledger.node.chain.reverts import explain
from phaseledger.node.chain.state import Sent, Transaction
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, hash_of, keccak, to_hex
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash

__all__ = ["Call", "submit"]

# A call that has had no effect this often is left for a person to look at. Only a new nonce costs
# gas: one that is used again was reorganised away.
MAX_NONCES = 4
MAX_SENDINGS = 32
# A refusal may come from a server that lags, or from a plan that a new block has made stale.
REFUSAL_LOOKS = 3
# A node that is in the middle of mining may show the used nonce before the block that used it.
RECEIPT_LOOKS = 3

_log = logging.getLogger(__name__)


class _FailedError(RefusedError):
    """A transaction was mined, and failed."""


def submit(chain: Chain, key: Key, plan: Plan) -> Sent:
    """Send until the plan is empty and the key's transactions are confirmed."""
    with chain.nonce_lock(key.address):
        return _Sender(chain, key).submit(plan)


class _Sender:
    def __init__(self, chain: Chain, key: Key) -> None:
        self._chain = chain
        self._key = key
        self._retry = chain.retry
        self._mined: dict[int, Transaction] = {}
        self._sendings: defaultdict[Call, list[int]] = defaultdict(list)
        self._refusals: Counter[Call] = Counter()
        self._waiting_since = time.monotonic()

    def submit(self, plan: Plan) -> Sent:
        chain, address = self._chain, self._key.address
        self._wait_for_pool()
        while True:
            head = chain.head(fresh=True)
            nonce = chain.nonce(address, head.number)
            if calls := plan():
                self._try(calls[0], nonce, head, plan)
                self._waiting_since = time.monotonic()
            elif chain.confirmations == 1 or chain.nonce(address, chain.block()) >= nonce:
                return tuple(sent for used, sent in sorted(self._mined.items()) if used < nonce)
            else:
                self._pause("was mined but is not confirmed yet")

    def _wait_for_pool(self) -> None:
        """A transaction that this key left in the pool gets its chance before it is replaced."""
        chain, address = self._chain, self._key.address
        while chain.has_pooled(address) and self._waited() < self._retry.replace_after_seconds:
            chain.pause()

    def _try(self, call: Call, nonce: int, planned_at: Block, plan: Plan) -> None:
        """Return when it is worth planning again."""
        chain = self._chain
        try:
            self._send(call, nonce, planned_at)
        except gas.TooLargeError as error:
            error.shrink_or_raise()
        except gas.RevertedError:
            self._refusals[call] += 1
            is_certain = chain.is_exact and chain.head() == planned_at
            if is_certain or self._refusals[call] >= REFUSAL_LOOKS:
                raise
        except _FailedError as error:
            if plan():
                raise
            _log.warning("%s Its work has been done by another.", error)

    def _send(self, call: Call, nonce: int, planned_at: Block) -> None:
        chain, address, earlier = self._chain, self._key.address, self._sendings[call]
        if len({*earlier, nonce}) > MAX_NONCES or len(earlier) >= MAX_SENDINGS:
            raise RefusedError(
                f"The {call.step} transaction was sent {len(earlier)} times with no "
                f"effect. Look at the last transactions of {address} before you try again."
            )
        gas.check_size(chain, call)
        needed = self._needed_gas(call, planned_at)
        if chain.head().number < planned_at.number:  # The nonce is that of blocks that are gone.
            return
        self._mined.pop(nonce, None)
        offers = _Offers(chain, self._key, call, nonce, needed, planned_at.gas_limit)
        offers.make(going_fees(chain))
        earlier.append(nonce)
        while chain.nonce(address) == nonce:
            self._pause("is not mined yet")
            offers.outbid_if_stuck()
        for _ in range(RECEIPT_LOOKS):
            if receipt := self._receipt(offers.hashes, planned_at.number):
                self._mined[nonce] = self._succeeded(call, receipt, offers.gas)
                return
            chain.pause()

    def _needed_gas(self, call: Call, planned_at: Block) -> int:
        chain, address = self._chain, self._key.address
        if chain.refuses_failures:
            return MAX_TRANSACTION_GAS
        # The next block would already hold the pooled transaction that this one replaces.
        tag = chain.head_tag() if chain.has_pooled(address) else chain.trial_tag()
        needed = gas.estimate(chain, address, call, tag)
        gas.check_gas(call, needed, planned_at.gas_limit)
        return needed

    def _receipt(self, hashes: list[Hash], sent_after: int) -> mined.Json | None:
        """That of whichever was mined, now that the nonce is used. None if another took it."""
        chain = self._chain
        for sent in reversed(hashes):
            if receipt := mined.by_hash(chain, "eth_getTransactionReceipt", sent):
                return receipt
        for number in range(chain.head().number, sent_after, -1):
            block = chain.known_block(number)
            for sent in set(hashes).intersection(block.transactions if block else ()):
                return mined.receipt(chain, sent, number)
        return None

    def _succeeded(self, call: Call, receipt: mined.Json, limit: int) -> Transaction:
        used, block = int(receipt["gasUsed"], 16), int(receipt["blockNumber"], 16)
        sent = receipt["transactionHash"]
        while self._chain.head(fresh=True).number < block:
            self._pause("is in a block that the node does not show")
        if not int(receipt["status"], 16):
            raise _FailedError(
                f"The {call.step} transaction {sent} failed in block {block}, and cost {used:,} "
                f"gas. {self._why_failed(call, block, used, limit)}"
            )
        return Transaction(call.step, len(call.data), used, sent, block)

    def _why_failed(self, call: Call, block: int, used: int, limit: int) -> str:
        """A receipt holds no reason, so the call is run again on the state of its block."""
        # A call that runs out leaves a 64th of the gas to each caller above it.
        ran_out = used >= limit * 15 // 16
        asked = call.request(self._key.address) | {"gas": hex(limit)}
        try:
            self._chain.request("eth_call", asked, hex(block))
        except RpcError as error:
            if error.data not in (None, "0x"):
                return explain(from_hex(error.data))
            ran_out = ran_out or meaning(error) is Meaning.TOO_MUCH_GAS
        if ran_out:
            return f"It ran out of gas at a limit of {limit:,}, which the node's estimate set."
        return "The node shows no reason. Run the command again."

    def _waited(self) -> float:
        return time.monotonic() - self._waiting_since

    def _pause(self, state: str) -> None:
        if self._waited() > self._retry.give_up_after_seconds:
            raise RefusedError(
                f"A transaction of {self._key.address} {state}, after {self._waited():.0f} s. "
                "Run the command again: it repeats nothing."
            )
        self._chain.pause()


class _Offers:
    """One call at one nonce, offered to the pool at rising fees."""

    def __init__(
        self, chain: Chain, key: Key, call: Call, nonce: int, needed: int, block_gas: int
    ) -> None:
        self.hashes: list[Hash] = []
        self.gas = gas.with_margin(needed, block_gas)
        self._chain, self._key, self._call, self._nonce = chain, key, call, nonce
        self._needed = needed
        self._fees = Fees(0, 0)
        self._made_at = 0.0

    def make(self, fees: Fees) -> None:
        """Put the call in the pool, outbidding what holds its nonce."""
        most_wei = self._chain.retry.max_fee_wei
        while fees.cap_wei <= most_wei:
            raw = self._signed(fees)
            try:
                self._chain.request("eth_sendRawTransaction", to_hex(raw))
            except RpcError as error:
                if meaning(error) is not Meaning.KNOWN:
                    fees = self._after(error, fees)
                    continue
            self.hashes.append(hash_of(raw))
            self._fees, self._made_at = fees, time.monotonic()
            return
        raise RefusedError(
            f"The transaction needs a fee above the limit of {most_wei / 1e9:g} gwei a gas. "
            "Try again later."
        )

    def outbid_if_stuck(self) -> None:
        retry = self._chain.retry
        if time.monotonic() - self._made_at >= retry.replace_after_seconds:
            better = self._fees.raised().at_least(going_fees(self._chain))
            self._made_at = time.monotonic()
            if better.cap_wei <= retry.max_fee_wei:
                self.make(better)

    def _after(self, refusal: RpcError, fees: Fees) -> Fees:
        """The fees for another try, if one is worth making."""
        match meaning(refusal):
            case Meaning.OUTBID:
                return fees.raised()
            case Meaning.UNDERPRICED:
                return fees.doubled(self._chain.retry.max_fee_wei)
            case Meaning.TOO_MUCH_GAS | Meaning.NO_COIN if self.gas > self._needed:
                self.gas = self._needed
                return fees
        raise gas.worded(refusal, self._chain, self._key.address, self._call) from None

    def _signed(self, fees: Fees) -> bytes:
        """An EIP-1559 transaction with no value and no access list."""
        fields = [self._chain.chain_id, self._nonce, fees.tip_wei, fees.cap_wei, self.gas]
        body = [*fields, from_hex(self._call.to or ""), 0, self._call.data, []]
        signature = from_hex(self._key.sign(keccak(b"\2" + rlp.encode(body))))
        r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
        return b"\2" + bytes(rlp.encode([*body, signature[64] - 27, r, s]))
