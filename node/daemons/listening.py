"""Putting an application on a port."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.config.devices import ChargersSection
from phaseledger.node.devices.ocpp import MAX_FRAME_BYTES
from phaseledger.settlement.errors import InputError

CLOSING_SECONDS = 5
SWITCH_SECONDS = 0.0005

Work = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Listener:
    """A bound port.

    ``origins`` are the addresses that a sign-in may name; the first is the one to show.
    """

    bound: socket.socket
    origins: list[str]
    beyond_loopback: bool

    def server(
        self, app: ASGIApp, chargers: ChargersSection | None = None, beside: Work | None = None
    ) -> uvicorn.Server:
        """No request is logged, since paths hold members' addresses.

        With ``chargers`` it takes WebSockets. ``beside`` runs on its event loop while it serves.
        """
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="websockets-sansio" if chargers else "none",
            ws_max_size=MAX_FRAME_BYTES,
            ws_ping_interval=chargers.ping_every if chargers else None,
            ws_ping_timeout=chargers.ping_timeout if chargers else None,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=CLOSING_SECONDS,
        )
        return _Server(config, beside)

    def run(
        self, app: ASGIApp, chargers: ChargersSection | None = None, beside: Work | None = None
    ) -> None:
        """Until SIGINT or SIGTERM, or until ``beside`` ends."""
        server = self.server(app, chargers, beside)
        if chargers:
            # Each write and query lets go of the interpreter, and would wait 5 ms behind a solver.
            sys.setswitchinterval(SWITCH_SECONDS)
        gc.freeze()  # Otherwise each full collection stops all requests to walk the libraries.
        # Uvicorn raises the signal again when it has stopped, and the node has more to close.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            server.run([self.bound])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, beside: Work | None) -> None:
        super().__init__(config)
        self._beside = beside
        self._work: asyncio.Task[None] | None = None

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        if self._beside:
            self._work = asyncio.create_task(self._beside())
            self._work.add_done_callback(lambda _: setattr(self, "should_exit", True))
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await super().shutdown(sockets)
        if self._work:
            self._work.cancel()
            with suppress(asyncio.CancelledError):
                await self._work


@contextmanager
def listen(host: str, port: int, urls: Sequence[str] = ()) -> Iterator[Listener]:
    """Take the port before any work is done, so that a clash is known at once."""
    stated = [origin_of(url) for url in urls]
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        bound = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot listen on {host}, port {port} ({error})", "Give another --host or --port."
        ) from None
    with bound:
        # Accepted connections inherit this. Without it a reply can wait 40 ms for an ACK.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name, port = bound.getsockname()[:2]
        address = ip_address(name)
        own = "127.0.0.1" if address.is_unspecified else f"[{name}]" if ":" in name else name
        hosts = [own, "localhost"] if address.is_loopback or address.is_unspecified else [own]
        origins = stated + [origin_of(f"http://{each}:{port}") for each in hosts]
        yield Listener(bound, origins, bool(stated) or not address.is_loopback)


def log_to_standard_error() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("phaseledger").setLevel(logging.INFO)
