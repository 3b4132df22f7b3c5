"""Settles round 1 in processes that each die by SIGKILL right after sending one transaction.

Run as a module with an anvil URL or a chain's file, and the market's address. It prints how many
processes died.
"""

import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from phaseledger.node.chain import EmbeddedChain, Kind, Market, RpcChain, plans
from phaseledger.settlement import attestation
from tests.node.chain.markets import START, World, digest

MEMBERS = 6
MAX_RUNS = 40


def use_small_chunks(set_value=setattr):
    set_value(plans, "BIDS_PER_CHUNK", 2)
    set_value(plans, "OFFERS_PER_CHUNK", 1)
    set_value(plans, "METER_HASHES_PER_CHUNK", 4)
    set_value(attestation, "PAYMENTS_PER_CHUNK", 2)
    set_value(attestation, "NUMBERED_PAYMENTS_PER_CHUNK", 2)


def settle(world):
    """Return the transactions sent."""
    market, operator, members = world.market, world.operator, world.members
    return [
        *market.fund(operator, {members[0].address: 77}, reference="top-up"),
        *market.withdraw(members[1], 55, reference="some"),
        *world.post(world.book()),
        *market.post_offers(operator, 1, [world.offer(member) for member in members[:2]]),
        *market.commit(operator, 1, Kind.SCHEDULE, digest("schedule")),
        *market.post_meter_hashes(operator, 1, [(key.address, digest(key)) for key in members]),
        *world.pay(world.outcome()),
        *market.claim(members[1]),
    ]


def _run_until_first_send(where, address):
    if where.startswith("http"):
        chain = RpcChain(where)
        # Blocks come only when this process waits, so it dies with its transaction in the pool.
        chain.request("evm_setAutomine", False)
        chain.pause = lambda: chain.request("evm_mine")
    else:
        chain = EmbeddedChain(Path(where), lambda: START)
    request = chain.request

    def fatal_request(method, *params):
        result = request(method, *params)
        if method == "eth_sendRawTransaction":
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    chain.request = fatal_request
    settle(World(chain, MEMBERS, market=Market.attach(chain, address)))


def main(where, address):
    use_small_chunks()
    # The slow imports are made once, for all the children.
    for module in ("evm.methods", "transport"):
        import_module(f"phaseledger.node.chain.{module}")
    for deaths in range(MAX_RUNS):
        if (child := os.fork()) == 0:
            _run_until_first_send(where, address)
            return
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            print(deaths)
            sys.exit(status)
    sys.exit("the settlement never ended")


if __name__ == "__main__":
    main(*sys.argv[1:])
