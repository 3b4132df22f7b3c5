"""Where chargers connect: ``/ocpp/IDENTITY``. It stands before the API, and needs no chain."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from phaseledger.node.api.limits import Buckets
from phaseledger.node.api.problems import problem
from phaseledger.node.devices.ocpp.central import CentralSystem, version_among

OCPP_PATH = "/ocpp/"

_log = logging.getLogger(__name__)


class Doorway:
    """An ASGI application that takes chargers itself, and passes all else to ``app``.

    ``app`` may be set later, so that chargers are steered while the chain cannot be reached.
    ``published``: the node has a public address, so a proxy on this machine may bring anyone.
    """

    def __init__(self, central: CentralSystem, published: bool, app: ASGIApp | None = None) -> None:
        self.app = app
        self._central, self._published = central, published
        self._connections = Buckets(per_second=1, burst=30)
        self._warnings = Buckets(per_second=0.1, burst=20)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            await self._admit(WebSocket(scope, receive, send))
        elif self.app is not None:
            await self.app(scope, receive, send)
        else:
            detail = "The node cannot reach its chain yet. Its chargers are steered all the same."
            await problem(503, detail, headers={"Retry-After": "5"})(scope, receive, send)

    async def _admit(self, socket: WebSocket) -> None:
        scope = socket.scope
        identity, peer = scope["path"].removeprefix(OCPP_PATH), str((scope["client"] or ("",))[0])
        headers = dict(Headers(scope=scope).items())
        version = version_among(scope["subprotocols"])
        if why := self._central.refusal(identity, headers, peer, self._published):
            if self._warnings.allows(""):
                _log.warning("The charger %r is refused: %s.", identity[:64], why)
            # One answer for every cause, so that it tells nobody which bays there are.
            return await _deny(socket, 401, "Unknown charger, or wrong password.")
        if version is None:
            return await _deny(socket, 400, "This node speaks ocpp1.6, ocpp2.0.1 and ocpp2.1.")
        if not self._connections.allows(identity):
            return await _deny(socket, 429, "This charger connects too often.")
        await socket.accept(version if scope["subprotocols"] else None)
        return await self._central.stations[identity].serve(_Frames(socket), version)


async def _deny(socket: WebSocket, status: int, text: str) -> None:
    headers = {"WWW-Authenticate": 'Basic realm="OCPP"'} if status == 401 else None
    await socket.send_denial_response(PlainTextResponse(text, status, headers))


@dataclass(frozen=True)
class _Frames:
    socket: WebSocket

    async def recv(self) -> str | bytes:
        try:
            message = await self.socket.receive()
        except RuntimeError:
            raise ConnectionError from None
        if message["type"] != "websocket.receive":
            raise ConnectionError
        frame: str | bytes = message.get("text") or message.get("bytes") or ""
        return frame

    async def send(self, text: str) -> None:
        try:
            await self.socket.send_text(text)
        except (WebSocketDisconnect, RuntimeError, OSError):
            raise ConnectionError from None

    async def close(self, code: int = 1000, reason: str = "") -> None:
        with suppress(WebSocketDisconnect, RuntimeError, OSError):
            await self.socket.close(code, reason)
