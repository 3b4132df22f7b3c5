"""Signed bids over HTTP on loopback, each on disk before its receipt is sent.

The node is a process of its own on the embedded chain, with its scheduler on and its rate limit
out of the way. 1,000 members each send a bid and replace it four times, all signed beforehand. The
load comes from this process over 64 connections, and shares the machine's cores with the node.

At a set rate, each bid has its moment, and its latency counts from that moment, so a stall is
charged to every bid that it delays. Flat out, each connection sends as soon as it is answered.
The rate is 505, so that 500 a second is held with the last answers counted. "While a round closes"
lets the gate of an earlier round of 270 bids close one second into the run, so that the embedded
chain mines its book, and the smart match runs, beside the load.

The baselines are the same node with one commit a bid, and the same web server with a handler that
does nothing. Afterwards the node is killed, and the bids are counted in its database.
"""

import asyncio
import multiprocessing
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from fastapi import FastAPI
from harness import Case

from phaseledger.node.api.common import Exposure
from phaseledger.node.daemons.listening import listen
from phaseledger.node.daemons.operator.batch_writer import BatchWriter
from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.daemons.operator.solver import SolverProcess
from phaseledger.node.daemons.ticker import ticking
from phaseledger.node.rounds.inbox import BIDS
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.openings import shortened, simulated_days
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.simulation.playground import (
    PlaygroundSettings,
    create_playground,
    playground_of,
)
from phaseledger.node.simulation.population import generate_day
from phaseledger.node.store.directory import open_market
from phaseledger.node.web.app import create_app
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.records import canonical_json, to_plain

MEMBERS, BIDS_EACH = 1000, 5
EARLIER_BIDS = 270
CONNECTIONS = 64
PATIENCE_SECONDS = 120
GREETING = b"GET /healthz HTTP/1.1\r\nHost: bench\r\n\r\n"

GROUPED, SINGLY, EMPTY = "phaseledger", "one commit a bid", "empty handler"


def prepare(path, beside_closing):
    """The requests for the newest round of a new market."""
    create_playground(path, None)
    with open_market(path) as directory:
        market, parties = directory.market, SimulatedParties.of(directory.manifest.throwaway_seed)
        key, operator = parties.cso.key, Operator(directory, parties.cso.key)
        actors = [throwaway_actor("bench", str(number)) for number in range(MEMBERS)]
        meters = {
            a.address: throwaway_actor(parties.seed, f"meter of {a.address}").meter for a in actors
        }
        market.enrol(key, {member: meter.key for member, meter in meters.items()})
        market.fund(key, {actor.address: 10**8 for actor in actors}, reference="bench")
        days = simulated_days(parties, operator.ledger, directory)

        def signed_bids(count, each, seconds):
            terms = shortened(days, seconds)(market.round_count() + 1, market.chain.now()).terms
            operator.open(terms)
            bids = generate_day(1, count // 2, count // 2, terms.site.slots).bids
            return [
                SignedBid(terms.round, replace(bid, id=actor.address), nonce).signed_by(
                    actor.key, market.domain
                )
                for nonce in range(each)
                for bid, actor in zip(bids, actors, strict=False)
            ]

        if beside_closing:
            Intake(directory, key).accept_all(signed_bids(EARLIER_BIDS, 1, 600))
        bids = signed_bids(MEMBERS, BIDS_EACH, 3600)
    head = b"POST /v1/bids HTTP/1.1\r\nHost: bench\r\nContent-Type: application/json\r\n"
    bodies = (canonical_json(to_plain(bid)) for bid in bids)
    return [head + b"Content-Length: %d\r\n\r\n%s" % (len(body), body) for body in bodies]


def serve(path, contender, parent, ahead_seconds):
    """As `phaseledger serve`, with a clock that the benchmark can move on."""
    with ExitStack() as stack:
        listener = stack.enter_context(listen("127.0.0.1", 0))
        if contender == EMPTY:
            app = FastAPI()
            app.post("/v1/bids")(do_nothing)
        else:
            opened = open_market(path, clock=lambda: time.time() + ahead_seconds.value)
            directory = stack.enter_context(opened)
            key = SimulatedParties.of(directory.manifest.throwaway_seed).cso.key
            solve = stack.enter_context(closing(SolverProcess()))
            playground = playground_of(directory, key, PlaygroundSettings())
            node = stack.enter_context(open_node(directory, key, None, playground, solve))
            if contender == SINGLY:
                node = replace(node, writer=BatchWriter(node.intake, most_in_group=1))
            app = create_app(node, Exposure(listener.origins, 10**9))
            node.scheduler.tick()
            stack.enter_context(ticking(node.scheduler.tick, 0.5))
        parent.send(listener.bound.getsockname()[1])
        listener.run(app)


async def do_nothing():
    return {}


async def exchange(reader, writer, request):
    writer.write(request)
    head = await reader.readuntil(b"\r\n\r\n")
    length = int(head.lower().split(b"content-length: ")[1].split(b"\r")[0])
    return head, await reader.readexactly(length)


async def load(port, requests, rate, after_a_second):
    """The latency of each request, in seconds."""
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)]
    # Until the server has accepted a connection, others could overtake it with later nonces.
    await asyncio.gather(*(exchange(*stream, GREETING) for stream in streams))
    waiting, latencies, start = enumerate(requests), [], time.perf_counter()
    asyncio.get_running_loop().call_later(1, after_a_second)

    async def send(reader, writer):
        for index, request in waiting:
            due = start + index / rate if rate else time.perf_counter()
            await asyncio.sleep(due - time.perf_counter())
            head, body = await exchange(reader, writer, request)
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body.decode())
            latencies.append(time.perf_counter() - due)
        writer.close()

    async with asyncio.timeout(PATIENCE_SECONDS):
        await asyncio.gather(*(send(*stream) for stream in streams))
    return latencies


def measure(contender, rate, beside_closing, watch):
    context = multiprocessing.get_context("spawn")
    (ours, theirs), ahead_seconds = context.Pipe(), context.RawValue("i", 0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "market")
        requests = prepare(path, beside_closing)
        server = context.Process(target=serve, args=(path, contender, theirs, ahead_seconds))
        server.start()
        try:
            theirs.close()
            port, cpu = ours.recv(), psutil.Process(server.pid).cpu_times
            before = sum(cpu()[:2])
            close_gate = partial(setattr, ahead_seconds, "value", 600 * beside_closing)
            with watch():
                latencies = asyncio.run(load(port, requests, rate, close_gate))
            cpu_ms = 1000 * (sum(cpu()[:2]) - before) / len(requests)
        finally:
            server.kill()
            server.join()
        median, slow = 1000 * np.percentile(latencies, [50, 99])
        figures = {
            "bids a second": round(len(latencies) / watch.seconds),
            "median": f"{median:.1f} ms",
            "99th percentile": f"{slow:.1f} ms",
            "node's CPU a bid": f"{cpu_ms:.2f} ms",
        }
        return figures if contender == EMPTY else figures | kept(path, requests, beside_closing)


def kept(path, requests, beside_closing):
    with open_market(path) as directory:
        market = directory.market
        members = {throwaway_actor("bench", str(n)).address for n in range(MEMBERS)}
        count = sum(directory.state.count(BIDS, market.round_count(), m) for m in members)
        earlier = {"earlier round": market.round(1).phase.value} if beside_closing else {}
    return {"on disk": f"{count} of {len(requests)}", **earlier}


CASES = [
    Case(task, contender, partial(measure, contender, rate, beside_closing))
    for task, rate, beside_closing, contenders in (
        ("500 bids a second", 505, False, (GROUPED, SINGLY, EMPTY)),
        ("500 bids a second while a round closes", 505, True, (GROUPED,)),
        ("Flat out", None, False, (GROUPED, SINGLY, EMPTY)),
    )
    for contender in contenders
]
