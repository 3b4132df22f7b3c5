"""What the event index saves `status`, beside the same command with no index.

The first cases are a market 100,000 blocks old on Hardhat, whose log queries are refused over 10
blocks. The others are a market of 50 members on anvil, who all pay or receive in every round. Time
is that of the command in a process that has run it before, so without its imports.
"""

import io
import os
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from tempfile import TemporaryDirectory
from time import perf_counter

from harness import Case

from phaseledger.node.chain import RpcChain
from phaseledger.node.chain.base import RpcError
from phaseledger.node.cli import main
from tests.node.chain.markets import World
from tests.support.anvil import anvil
from tests.support.hardhat import hardhat


def status(url, world, cache, range_blocks=None):
    """Its time, its requests and its log queries."""
    asked, request = Counter(), RpcChain.request

    def limited(chain, method, *params):
        asked[method] += 1
        if method == "eth_getLogs" and range_blocks:
            first, last = (int(params[0][end], 16) for end in ("fromBlock", "toBlock"))
            if last - first >= range_blocks:
                raise RpcError("the range is too wide")
        return request(chain, method, *params)

    RpcChain.request, own = limited, os.environ["PHASELEDGER_CACHE"]
    os.environ["PHASELEDGER_CACHE"] = f"{own}/{cache}"
    started = perf_counter()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            main(["status", "--rpc", url, "--market", world.market.address, "--json"])
        except SystemExit as stop:
            if stop.code:
                raise
    seconds = perf_counter() - started
    RpcChain.request, os.environ["PHASELEDGER_CACHE"] = request, own
    return f"{seconds:.2f} s, {asked.total():,} requests, {asked['eth_getLogs']:,} for logs"


def many_blocks(watch):
    with TemporaryDirectory() as cache, hardhat() as url, RpcChain(url) as chain:
        os.environ["PHASELEDGER_CACHE"] = cache
        world = World(chain)
        status(url, world, "imports")
        chain.request("hardhat_mine", hex(100_000))
        first = status(url, world, "user", 10)
        with watch():
            second = status(url, world, "user", 10)
    return {"first:": first, "second:": second}


def many_rounds(watch):
    figures = {}
    with TemporaryDirectory() as cache, anvil("--prune-history", 64) as url, RpcChain(url) as chain:
        os.environ["PHASELEDGER_CACHE"] = cache
        world = World(chain, 50)
        status(url, world, "imports")
        for rounds in (10, 365):
            while world.market.round_count() < rounds:
                round = world.cleared_round()
                paid = {member: due // 10**4 for member, due in world.payments().items()}
                paid[world.members[0].address] -= sum(paid.values())
                world.pay(world.outcome(paid, round))
            figures[f"{rounds} rounds, first:"] = status(url, world, str(rounds))
            with watch():
                figures[f"{rounds} rounds, second:"] = status(url, world, str(rounds))
    return figures


CASES = [
    Case("`status` on 100,000 blocks, 10 a query", "Phaseledger on Hardhat", many_blocks),
    Case("`status` after 10 and 365 rounds", "Phaseledger on anvil", many_rounds),
]
