"""How a simulated charger reaches a central system: over a WebSocket, or within the process."""

import asyncio
import base64
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from urllib.parse import unquote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from phaseledger.node.devices.ocpp.link import Socket, Version
from phaseledger.node.devices.ocpp.station import Station

Dial = Callable[[Version], AbstractAsyncContextManager[Socket]]  # Raises ``OSError``.


def over_websocket(url: str, password: str | None = None) -> Dial:
    pair = f"{unquote(url.rpartition('/')[2])}:{password}".encode()
    headers = {"Authorization": f"Basic {base64.b64encode(pair).decode()}"} if password else {}

    @asynccontextmanager
    async def dial(version: Version) -> AsyncIterator[Socket]:
        try:
            async with connect(
                url,
                subprotocols=[Subprotocol(version)],
                additional_headers=headers,
                compression=None,
                proxy=None,
                ping_interval=None,
                close_timeout=1,
            ) as connection:
                yield _WebSocket(connection)
        except WebSocketException as error:
            raise ConnectionError(str(error)) from None

    return dial


def in_process(station: Station) -> Dial:
    """The same frames, with no port and so no password."""

    @asynccontextmanager
    async def dial(version: Version) -> AsyncIterator[Socket]:
        there: asyncio.Queue[str | None] = asyncio.Queue()
        back: asyncio.Queue[str | None] = asyncio.Queue()
        near = _Pipe(back, there)
        serving = asyncio.create_task(station.serve(_Pipe(there, back), version))
        try:
            yield near
        finally:
            await near.close()
            await serving

    return dial


@dataclass
class _WebSocket:
    connection: ClientConnection

    async def recv(self) -> str | bytes:
        try:
            return await self.connection.recv()
        except WebSocketException:
            raise ConnectionError from None

    async def send(self, text: str) -> None:
        try:
            await self.connection.send(text)
        except WebSocketException:
            raise ConnectionError from None

    async def close(self, code: int = 1000, reason: str = "") -> None:
        await self.connection.close(code, reason)


@dataclass
class _Pipe:
    inbound: asyncio.Queue[str | None]
    outbound: asyncio.Queue[str | None]

    async def recv(self) -> str:
        if (text := await self.inbound.get()) is None:
            raise ConnectionError
        return text

    async def send(self, text: str) -> None:
        self.outbound.put_nowait(text)

    async def close(self, code: int = 1000, reason: str = "") -> None:
        self.inbound.put_nowait(None)
        self.outbound.put_nowait(None)
