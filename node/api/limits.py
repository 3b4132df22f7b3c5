"""Limits on what one caller may send, applied before anything is parsed."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_network

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from phaseledger.node.api.problems import problem
from phaseledger.settlement.records import MAX_NESTING, canonical_json, parse_json

REQUESTS_PER_SECOND = 100
BURST_SECONDS = 5
BODY_SECONDS = 30
MOST_CALLERS = 50_000

KIB = 1024
BODY_BYTES = 16 * KIB
# By the path's last part. Readings and currents have values for up to 3,000 slots.
LARGE_BODY_BYTES = {
    "readings": 512 * KIB,
    "offer-readings": 512 * KIB,
    "converter-readings": 512 * KIB,
    "rpc": 512 * KIB,
    "verdicts": 512 * KIB,
    "records": 8192 * KIB,
    "replan": 2048 * KIB,
    "dispatch": 8192 * KIB,
}


class Buckets:
    """A token bucket for each caller. A costly request is served and leaves a debt."""

    def __init__(
        self, per_second: float, burst: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._per_second, self._burst, self._clock = per_second, burst, clock
        self._levels: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def take(self, caller: str) -> None:
        """Raises 429 if the bucket is empty."""
        if (short := 1 - self._level(caller)) > 0:
            seconds = math.ceil(short / self._per_second)
            raise HTTPException(
                429, f"Too many requests. Try again in {seconds} s.", {"Retry-After": str(seconds)}
            )
        self.charge(caller, 1)

    def allows(self, caller: str) -> bool:
        """As ``take``, but it answers."""
        if allowed := self._level(caller) >= 1:
            self.charge(caller, 1)
        return allowed

    def charge(self, caller: str, cost: float) -> None:
        self._levels[caller] = (self._level(caller) - cost, self._clock())
        self._levels.move_to_end(caller)
        if len(self._levels) > MOST_CALLERS:
            self._levels.popitem(last=False)

    def _level(self, caller: str) -> float:
        level, then = self._levels.get(caller, (self._burst, 0.0))
        return min(self._burst, level + (self._clock() - then) * self._per_second)


def caller_of(scope: Scope) -> str:
    """The peer's address. One IPv6 customer has a whole /64."""
    host = str((scope.get("client") or ("",))[0])
    if ":" in host and "." not in host:
        try:
            return str(ip_network(f"{host}/64", strict=False))
        except ValueError:
            return host
    return host


@dataclass(frozen=True)
class Limited:
    """ASGI middleware. A request costs one token, and one more for each 16 KiB of its body."""

    app: ASGIApp
    buckets: Buckets

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        try:
            body = await self._admit(scope, receive)
        except HTTPException as refusal:
            response = problem(refusal.status_code, refusal.detail, headers=refusal.headers)
            return await response(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self.app(scope, replay, send)

    async def _admit(self, scope: Scope, receive: Receive) -> bytes:
        caller = caller_of(scope)
        self.buckets.take(caller)
        most = LARGE_BODY_BYTES.get(scope["path"].rpartition("/")[2], BODY_BYTES)
        declared = Headers(scope=scope).get("content-length", "")
        _check_size(int(declared) if declared.isdecimal() else 0, most)
        try:
            async with asyncio.timeout(BODY_SECONDS):
                body = await _read(receive, most)
        except TimeoutError:
            raise HTTPException(408, f"The body took over {BODY_SECONDS} s.") from None
        if len(body) > BODY_BYTES:
            self.buckets.charge(caller, len(body) / BODY_BYTES)
        _check_json(body)
        return body


async def _read(receive: Receive, most: int) -> bytes:
    body, more = bytearray(), True
    while more:
        message = await receive()
        body += message.get("body", b"")
        _check_size(len(body), most)
        more = message.get("more_body", False)
    return bytes(body)


def _check_size(size: int, most: int) -> None:
    if size > most:
        raise HTTPException(413, f"This route takes a body of at most {most // KIB} KiB.")


def _check_json(body: bytes) -> None:
    """FastAPI's parser has no bound on nesting, and lets half a surrogate pair through."""
    if body.count(b"[") + body.count(b"{") > MAX_NESTING or b"\\" in body or not body.isascii():
        try:
            canonical_json(parse_json(body))
        except ValueError as error:
            raise HTTPException(400, f"The body is not usable JSON: {error}.") from None
