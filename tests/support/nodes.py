"""Nodes on free loopback ports: in a thread, which a test ticks, or as the real command."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import httpx
import psutil
import uvicorn

from phaseledger.node.api.auditor_app import create_auditor_app
from phaseledger.node.api.common import Exposure
from phaseledger.node.client.connection import Connection
from phaseledger.node.daemons.auditor.follower import Follower
from phaseledger.node.daemons.auditor.store import open_store
from phaseledger.node.daemons.listening import listen
from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.simulation.playground import playground_of
from phaseledger.node.web.app import create_app
from phaseledger.settlement.records import to_plain

PATIENCE_SECONDS = 240
UNLIMITED = 10**6
PLAN = Path(__file__).resolve().parents[2] / "examples/operator/plan.toml"


class Web:
    """Plain HTTP to a server in a thread."""

    def __init__(self, url, stop):
        self.url, self.stop = url, stop
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_SECONDS)
        self._tokens = {}

    def get(self, path, actor=None, **query):
        return self.http.get(path, params=query or None, headers=self.headers(actor))

    def post(self, path, body, actor=None):
        return self.http.post(path, json=to_plain(body), headers=self.headers(actor))

    def headers(self, actor):
        if actor and actor.address not in self._tokens:
            with closing(Connection(self.url)) as connection:
                self._tokens[actor.address] = connection.sign_in(actor.key).token
        return {"Authorization": f"Bearer {self._tokens[actor.address]}"} if actor else {}


@contextmanager
def web(make_app, rate=UNLIMITED):
    with listen("127.0.0.1", 0) as listener:
        app = make_app(Exposure(listener.origins, rate))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
        thread = threading.Thread(target=server.run, args=([listener.bound.dup()],))
        thread.start()

        def stop():
            server.should_exit = True
            thread.join()
            listener.bound.close()

        served = Web(listener.origins[0], stop)
        try:
            with served.http:
                yield served
        finally:
            stop()


@contextmanager
def operator_node(street, rate=UNLIMITED, playground=None, plan=None):
    """Without `playground` settings, the street is served as a real market is."""
    if playground is None:
        street.directory.manifest = replace(street.directory.manifest, throwaway_seed=None)
    simulated = playground and playground_of(street.directory, street.key, playground)
    with (
        open_node(street.directory, street.key, plan, simulated) as node,
        web(lambda exposure: create_app(node, exposure), rate) as served,
    ):
        served.node = node
        yield served


@contextmanager
def auditor_node(street, path, actor, *urls, clock=time.time):
    with ExitStack() as stack:
        nodes = [stack.enter_context(closing(Connection(url, actor.key))) for url in urls]
        store, state = stack.enter_context(open_store(path, street.domain, actor.address))
        follower = Follower(street.market, actor.key, store, state, nodes, clock)
        served = stack.enter_context(web(lambda exposure: create_auditor_app(follower, exposure)))
        served.follower = follower
        yield served


@dataclass
class Served:
    """A command that listens. Its `url` waits until it does."""

    process: subprocess.Popen
    folder: Path

    @property
    def log(self):
        return (self.folder / "err").read_text()

    @property
    def facts(self):
        def announced():
            assert self.process.poll() is None, self.log
            return (self.folder / "out").read_text().endswith("}\n")

        eventually(announced)
        return json.loads((self.folder / "out").read_text())

    @property
    def url(self):
        return self.facts["url"]


@contextmanager
def served(*words, key=None, port=0):
    """`phaseledger WORDS --port 0` as a process of its own, which is killed afterwards."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PHASELEDGER_")}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"PHASELEDGER_KEY": key.secret.hex()} if key else {}
    command = [sys.executable, "-m", "phaseledger.node.cli", *map(str, words)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
            process = subprocess.Popen(
                [*command, "--port", str(port), "--json"], stdout=out, stderr=err, env=environment
            )
        try:
            yield Served(process, folder)
        finally:
            process.kill()
            process.wait()


def eventually(look):
    """The first answer that is true."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.1)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
