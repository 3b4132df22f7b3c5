"""Where a study's tasks run: in this process, on local Dask workers, or on a Dask cluster."""

import logging
import re
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from phaseledger.node.simulation.study.day import run_day
from phaseledger.node.simulation.study.plan import FeederDay, Row
from phaseledger.settlement.errors import InputError, RefusedError

# Each task with its row, or with the sentence that says why it has none.
Answers = Iterator[tuple[FeederDay, Row | str]]

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 15
# Tasks are handed over as others finish, so a scheduler never holds a whole large study.
_IN_FLIGHT = 4096
_LOCAL_SETTINGS: dict[str, object] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,  # Without a dashboard nobody reads it.
}


def run_here(tasks: Iterable[FeederDay]) -> Answers:
    return ((task, _attempt(task)) for task in tasks)


def run_on(client: Any, tasks: Iterable[FeederDay]) -> Answers:
    """Dask runs the tasks of a worker that dies on the others."""
    waiting, running = iter(tasks), {}
    finished = _distributed().as_completed(loop=client.loop)

    def hand_over(count: int) -> None:
        batch = list(islice(waiting, count))
        for future, task in zip(client.map(_attempt, batch, pure=False), batch, strict=True):
            running[future.key] = task
            finished.add(future)

    hand_over(_IN_FLIGHT)
    for future in finished:
        yield running.pop(future.key), _answer(future)
        if len(running) == _IN_FLIGHT // 2:
            hand_over(_IN_FLIGHT // 2)


@contextmanager
def local_client(workers: int | None, tasks: int) -> Iterator[Any]:
    """A process for each core unless told, listening on loopback alone, with no dashboard."""
    distributed = _distributed()
    from dask import config, system

    with (
        config.set(_LOCAL_SETTINGS),
        distributed.LocalCluster(
            n_workers=min(tasks, workers or system.CPU_COUNT),
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,  # A heartbeat that meets the shutdown logs an error.
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(_ignore_interrupts)
        yield client


def check_address(address: str) -> None:
    """Dask hangs on some addresses that it cannot use, so they are refused first."""
    found = re.fullmatch(
        r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})", address
    )
    if not found or not 0 < int(found["port"]) < 2**16:
        raise InputError(
            f"--scheduler {address[:80]!r} is not an address",
            "Give tcp://HOST:PORT or tls://HOST:PORT.",
        )
    if address.startswith("tls:") and not _distributed().Security().tls_ca_file:
        raise InputError(
            "Dask has no certificates for TLS", "Set distributed.comm.tls in its configuration."
        )


@contextmanager
def cluster_client(address: str, note: Callable[[str], None]) -> Iterator[Any]:
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error})",
            "Start it first, or correct --scheduler.",
        ) from None
    with client:
        if not client.nthreads():
            note("The scheduler has no workers yet. Waiting for one.")
        yield client


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the workers too. The command stops them itself, without their tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _attempt(task: FeederDay) -> Row | str:
    try:
        return run_day(task)
    except (InputError, RefusedError) as error:
        return str(error)


def _answer(future: Any) -> Row | str:
    if future.cancelled():
        raise RefusedError("The scheduler was lost. Run the same command again to go on.")
    try:
        answer: Row | str = future.result()
    except Exception as error:  # Whatever befell one task on a worker, the others go on.
        return f"{type(error).__name__}: {error}"
    return answer


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Dask is not installed", "Install the study extra, or add --serial."
        ) from None
    return distributed
