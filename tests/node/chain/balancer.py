"""A provider at its worst: a server that lags, log replies that are lost, and narrow ranges."""

import random
from collections import Counter

from tests.node.chain.provider import refusal, result

# Where each method's parameters name a block.
_TAGS = {
    "eth_call": 1,
    "eth_estimateGas": 1,
    "eth_getBalance": 1,
    "eth_getCode": 1,
    "eth_getTransactionCount": 1,
    "eth_simulateV1": 1,
    "eth_getBlockByNumber": 0,
    "eth_getBlockReceipts": 0,
}


class Balancer:
    """A `meddle` for `in_front_of`. It hides a local chain's name and its test methods.

    Half of the requests, drawn from a seed, go to a server that is `lag_blocks` behind. Every
    `drops_every`th reply that has logs comes empty.
    """

    def __init__(self, lag_blocks=0, drops_every=None, range_blocks=None, seed=0):
        self.lag_blocks, self.drops_every, self.range_blocks = lag_blocks, drops_every, range_blocks
        self.asked, self.faults = Counter(), Counter()
        self._draw, self._with_logs = random.Random(seed), 0

    def __call__(self, request, forward):
        method = request["method"]
        self.asked[method] += 1
        if not method.startswith("eth_"):
            return refusal("the method does not exist", -32601)
        if method == "eth_getLogs" and self._is_too_wide(*request["params"]):
            self.faults["limited"] += 1
            return refusal(f"the range is limited to {self.range_blocks} blocks", -32600)
        if self.lag_blocks and self._draw.random() < 0.5:
            self.faults["lagged"] += 1
            newest = int(
                forward({**request, "method": "eth_blockNumber", "params": []})["result"], 16
            )
            reply = as_at(max(0, newest - self.lag_blocks), request, forward)
        else:
            reply = forward(request)
        if method == "eth_getLogs" and self.drops_every and reply.get("result"):
            self._with_logs += 1
            if (self._with_logs - 1) % self.drops_every == 0:
                self.faults["dropped"] += 1
                return result([])
        return reply

    def _is_too_wide(self, query):
        if not self.range_blocks or "blockHash" in query:
            return False
        return int(query["toBlock"], 16) - int(query["fromBlock"], 16) >= self.range_blocks


def as_at(newest, request, forward):
    """The answer of a server that has no block after `newest`."""
    method, params = request["method"], list(request["params"])
    if (at := _TAGS.get(method)) is not None:
        if params[at] in ("latest", "pending"):
            params[at] = hex(newest)
        elif int(params[at], 16) > newest:
            return refusal("header not found") if at else result(None)
    reply = forward({**request, "params": params})

    def is_known(entry):
        return int(entry.get("blockNumber") or "0x0", 16) <= newest

    if method == "eth_getLogs" and "result" in reply:
        known = [*filter(is_known, reply["result"])]
        lacks_block = "blockHash" in params[0] and known != reply["result"]
        return refusal("unknown block") if lacks_block else result(known)
    if method in ("eth_getTransactionReceipt", "eth_getTransactionByHash"):
        return reply if is_known(reply["result"] or {}) else result(None)
    return reply
