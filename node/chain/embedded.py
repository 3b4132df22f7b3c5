"""A chain in one SQLite file."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from phaseledger.node.chain.base import Chain


class EmbeddedChain(Chain):
    """One writer, which creates the file if need be, and any number of ``read_only`` readers.

    A block's time is the later of ``clock()`` and its parent's, so a constant clock is a simulated
    one that only ``wait_until`` moves.
    """

    def __init__(
        self, path: Path, clock: Callable[[], float] = time.time, *, read_only: bool = False
    ) -> None:
        raise NotImplementedError

    def answer(self, request: object) -> dict[str, Any]:
        """Answer one parsed JSON-RPC request: reads and ``eth_sendRawTransaction``. Never raises."""
        raise NotImplementedError
