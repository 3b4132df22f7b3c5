"""eth-tester in one SQLite file."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from phaseledger.node.chain.base import GAS_MONEY_WEI, Block, Chain, RpcError
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.units import Address

_log = logging.getLogger(__name__)


class EmbeddedChain(Chain):
    """One writer, which creates the file if need be, and any number of ``read_only`` readers.

    A block's time is the later of ``clock()`` and its parent's, so a constant clock is a simulated
    one that only ``wait_until`` moves. Gas is counted as on Ethereum and costs nothing.
    """

    is_local = True
    refuses_failures = True
    is_exact = True

    def __init__(
        self, path: Path, clock: Callable[[], float] = time.time, *, read_only: bool = False
    ) -> None:
        # Commands on other chains are spared the import of eth-tester and py-evm.
        from phaseledger.node.chain.evm.backend import CHAIN_ID, Backend
        from phaseledger.node.chain.evm.methods import Methods
        from phaseledger.node.chain.evm.store import Store

        super().__init__()
        self.chain_id = CHAIN_ID
        self._path = path.resolve()
        self._lock = threading.RLock()
        self._backend = Backend(Store(path, read_only), clock)
        self._own = Methods(self._backend, public=False)
        self._public = Methods(self._backend, public=True)

    def request(self, method: str, *params: object) -> Any:
        with self._lock:
            return self._own.run(method, params)

    def answer(self, request: object) -> dict[str, Any]:
        """Answer one parsed JSON-RPC request, a read or a signed transaction. Never raises."""
        fields = request if isinstance(request, dict) else {}
        identifier, method, params = fields.get("id"), fields.get("method"), fields.get("params")
        reply = {"jsonrpc": "2.0", "id": identifier if isinstance(identifier, int | str) else None}
        try:
            if not isinstance(method, str) or not isinstance(params, list | None):
                raise RpcError("invalid request", -32600)
            with self._lock:
                return {**reply, "result": self._public.run(method, params or [])}
        except RpcError as error:
            data = {} if error.data is None else {"data": error.data}
            return {**reply, "error": {"code": error.code, "message": error.message, **data}}
        except Exception:  # The caller is a stranger, and the cause may name our files.
            _log.exception("The embedded chain failed on a request")
            return {**reply, "error": {"code": -32603, "message": "internal error"}}

    def head(self, *, fresh: bool = False) -> Block:
        with self._lock:
            header = self._backend.head()
        known = header.block_number, to_hash(header.hash), header.timestamp
        return Block(*known, 0, header.gas_limit, to_hash(header.parent_hash))

    def origin(self) -> str:
        return f"{self._path.as_uri()} {super().origin()}"

    def now(self) -> int:
        with self._lock:
            return self._backend.now()

    def wait_until(self, timestamp: int) -> None:
        with self._lock:
            self._backend.advance(timestamp)

    def give_gas(self, addresses: Iterable[Address]) -> None:
        with self._lock:
            self._backend.catch_up()
            self._backend.top_up(map(from_hex, addresses), GAS_MONEY_WEI)

    def has_pooled(self, address: Address) -> bool:
        return False

    def pause(self) -> None:
        """A transaction is mined as it is sent, so there is nothing to wait for."""

    def close(self) -> None:
        with self._lock:
            self._backend.store.close()
