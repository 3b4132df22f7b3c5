"""A task that is run again and again, on a thread of its own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE_SECONDS = 10


@contextmanager
def ticking(tick: Callable[[], None], seconds: float) -> Iterator[None]:
    """A tick that is still at work after a while is abandoned, which any step can bear."""
    stop = threading.Event()

    def run() -> None:
        while not stop.is_set():
            tick()
            stop.wait(seconds)

    thread = threading.Thread(target=run, name="ticker", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(PATIENCE_SECONDS)
