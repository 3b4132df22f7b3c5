"""A real Dask scheduler and its workers, each a process of its own on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE_SECONDS = 180


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


@contextmanager
def started(module, *words, **options):
    with subprocess.Popen([sys.executable, "-m", module, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def cluster(folder, workers):
    """The scheduler's address, its process, and the workers' by their Dask names."""
    card = folder / "scheduler.json"

    def address():
        try:
            return json.loads(card.read_text())["address"]
        except (FileNotFoundError, ValueError):
            return None

    with ExitStack() as stack:
        words = ["--port", 0, "--scheduler-file", card, *LOOPBACK]
        scheduler = stack.enter_context(started("distributed.cli.dask_scheduler", *words))
        words = [wait_until(address), "--no-nanny", "--nthreads", 1, "--local-directory", folder]
        processes = {
            name: stack.enter_context(
                started("distributed.cli.dask_worker", *words, *LOOPBACK, "--name", name)
            )
            for name in (f"worker-{number}" for number in range(workers))
        }
        yield words[0], scheduler, processes
