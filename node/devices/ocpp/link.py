"""OCPP-J's calls and answers over one socket, for either end.

The ``ocpp`` package gives the frames, the errors and the schemas. Its ``ChargePoint`` class is not
used: it renames OCPP 2.1's keys, leaves broken JSON unanswered, and queues without a bound.
"""

import asyncio
import logging
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from functools import cache
from typing import Any, Protocol

import jsonschema_rs
from ocpp import exceptions
from ocpp.messages import Call, CallError, CallResult, MessageType, get_validator

from phaseledger.node.devices.ocpp import MAX_FRAME_BYTES
from phaseledger.node.formats.json_text import json_at
from phaseledger.node.garage.interfaces import DeviceError
from phaseledger.settlement.errors import InputError

# A charger that empties its queue waits for each answer, and is only slowed down.
FRAMES_PER_SECOND, FRAMES_AT_ONCE = 20, 200
MOST_UNANSWERED, MOST_UNANSWERED_BYTES = 256, 4 * MAX_FRAME_BYTES

_POLICY_VIOLATION, _TOO_BIG = 1008, 1009
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F][0-9a-fA-F]{2}")  # Half a pair cannot be stored.

Payload = dict[str, Any]
Handler = Callable[[str, Payload], Payload]

_log = logging.getLogger(__name__)


class Version(StrEnum):
    """A version of OCPP, by its WebSocket subprotocol. The newest is first."""

    V21 = "ocpp2.1"
    V201 = "ocpp2.0.1"
    V16 = "ocpp1.6"


class Socket(Protocol):
    """A WebSocket. ``recv`` and ``send`` raise ``ConnectionError`` once it is closed."""

    async def recv(self) -> str | bytes: ...

    async def send(self, text: str) -> None: ...

    async def close(self, code: int = 1000, reason: str = "") -> None: ...


class CallRefusedError(DeviceError):
    """The other end answered with a CALLERROR."""


def malformed(version: Version, problem: str) -> exceptions.OCPPError:
    is_old = version is Version.V16
    kind = exceptions.FormationViolationError if is_old else exceptions.FormatViolationError
    error: exceptions.OCPPError = kind(problem)
    return error


class Link:
    """One connection. ``handle`` answers the other end's calls, or raises an ``OCPPError``."""

    def __init__(
        self, socket: Socket, version: Version, handle: Handler, answer_seconds: float
    ) -> None:
        self.version = version
        self.closed = False
        self._socket, self._handle, self._answer_seconds = socket, handle, answer_seconds
        self._calling = asyncio.Lock()  # OCPP allows one call at a time in each direction.
        self._awaited: dict[str, asyncio.Future[Payload]] = {}
        self._inbox: asyncio.Queue[str] = asyncio.Queue()
        self._inbox_bytes = 0

    async def run(self) -> None:
        """Until the socket closes."""
        answering = asyncio.create_task(self._answer_all())
        try:
            with suppress(ConnectionError):
                await self._receive_all()
        finally:
            answering.cancel()
            self._end()

    async def close(self, code: int = 1000, reason: str = "") -> None:
        self._end()
        with suppress(ConnectionError, TimeoutError):
            await asyncio.wait_for(self._socket.close(code, reason), 1)

    async def call(self, action: str, payload: Payload, *, checked: bool = True) -> Payload:
        """The answer, or ``DeviceError``. Only a simulated charger's faults go unchecked."""
        if checked:
            _validator(self.version, MessageType.Call, action).validate(payload)
        async with self._calling:
            if self.closed:
                raise DeviceError("it is not connected")
            name = str(uuid.uuid4())
            answer: asyncio.Future[Payload] = asyncio.get_running_loop().create_future()
            self._awaited[name] = answer
            try:
                async with asyncio.timeout(self._answer_seconds):
                    await self._socket.send(Call(name, action, payload).to_json())
                    return await answer
            except TimeoutError:
                raise DeviceError(f"it did not answer {action}") from None
            except ConnectionError:
                raise DeviceError("its connection was lost") from None
            finally:
                del self._awaited[name]
                if answer.done() and not answer.cancelled():
                    answer.exception()  # Retrieved, or asyncio would log it.

    def _end(self) -> None:
        self.closed = True
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(ConnectionError())

    async def _receive_all(self) -> None:
        while not self.closed:
            data = await self._socket.recv()
            if len(data) > MAX_FRAME_BYTES:
                return await self.close(_TOO_BIG, "The frame is too large.")
            text = data if isinstance(data, str) else data.decode(errors="replace")
            if self._is_awaited(text):
                continue
            self._inbox_bytes += len(text)
            if self._inbox.qsize() >= MOST_UNANSWERED or self._inbox_bytes > MOST_UNANSWERED_BYTES:
                return await self.close(_POLICY_VIOLATION, "Too many frames.")
            self._inbox.put_nowait(text)
            await asyncio.sleep(0)
        return None

    def _is_awaited(self, text: str) -> bool:
        """Answers pass the queue, so that a limit never waits behind old messages."""
        name, answer = next(iter(self._awaited.items()), ("", None))
        if answer is None or answer.done() or name not in text[:100]:
            return False
        match _parsed(text):
            case [MessageType.CallResult, str(found), *rest] if found == name:
                answer.set_result(rest[0] if rest and isinstance(rest[0], dict) else {})
            case [MessageType.CallError, str(found), *rest] if found == name:
                answer.set_exception(CallRefusedError(f"it refused: {rest[:1]!r:.60}"))
            case _:
                return False
        return True

    async def _answer_all(self) -> None:
        loop = asyncio.get_running_loop()
        allowance, then = float(FRAMES_AT_ONCE), loop.time()
        while not self.closed:
            text = await self._inbox.get()
            self._inbox_bytes -= len(text)
            now = loop.time()
            allowance = min(FRAMES_AT_ONCE, allowance + (now - then) * FRAMES_PER_SECOND)
            allowance, then = allowance - 1 - len(text) // 8192, now
            await asyncio.sleep(max(0, -allowance / FRAMES_PER_SECOND))
            if not self.closed and (answer := self._answer(text)):
                with suppress(ConnectionError):
                    await self._socket.send(answer)

    def _answer(self, text: str) -> str | None:
        match _parsed(text):
            case [MessageType.Call, str(name) | int(name), str(action), dict() | None as payload]:
                return self._carry_out(name, action, payload or {})
            case [MessageType.Call, str(name), *_]:
                return _refusal(name[:36], malformed(self.version, "A call has four parts."))
            case [3 | 4 | 5 | 6, *_]:  # A late answer, or one of 2.1's frames that take none.
                return None
        return _refusal("-1", malformed(self.version, "This is not an OCPP frame."))

    def _carry_out(self, name: str | int, action: str, payload: Payload) -> str:
        try:
            result = self._handle(action, payload)
            _validator(self.version, MessageType.CallResult, action).validate(result)
        except exceptions.OCPPError as error:
            return _refusal(name, error)
        except Exception:  # Unacknowledged, so the charger sends it again.
            _log.exception("A charger's %r could not be handled.", action[:40])
            return _refusal(name, exceptions.InternalError("See the central system's log."))
        return str(CallResult(name, result).to_json())


def _parsed(text: str) -> object:
    try:
        return (json_at(_SURROGATE.sub(r"\\ufffd", text.lstrip()), 0) or (None,))[0]
    except InputError:
        return None


def _refusal(name: str | int, error: exceptions.OCPPError) -> str:
    return str(CallError(name, error.code, error.description[:200], {}).to_json())


@cache
def _validator(version: Version, kind: int, action: str) -> Any:
    """The package's schema in a compiled validator, since 500 limits may go out at once."""
    schema = get_validator(kind, action, version.removeprefix("ocpp")).schema
    return jsonschema_rs.Draft4Validator(
        {key: value for key, value in schema.items() if key not in ("$schema", "$id", "id")}
    )
