"""Putting an application on a port."""

import gc
import logging
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address

import uvicorn
from starlette.types import ASGIApp

from phaseledger.node.client.sign_in import origin_of
from phaseledger.settlement.errors import InputError

CLOSING_SECONDS = 5


@dataclass(frozen=True)
class Listener:
    """A bound port.

    ``origins`` are the addresses that a sign-in may name; the first is the one to show.
    """

    bound: socket.socket
    origins: list[str]
    beyond_loopback: bool

    def run(self, app: ASGIApp) -> None:
        """Until SIGINT or SIGTERM. No request is logged, since paths hold members' addresses."""
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=CLOSING_SECONDS,
        )
        gc.freeze()  # Otherwise each full collection stops all requests to walk the libraries.
        # Uvicorn raises the signal again when it has stopped, and the node has more to close.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([self.bound])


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
