"""A simulated charger: it connects, obeys its profiles, and queues its messages while offline."""

import asyncio
import uuid
from collections import deque
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ocpp import exceptions

from phaseledger.node.devices.ocpp import calls
from phaseledger.node.devices.ocpp.link import CallRefusedError, Link, Payload, Socket, Version
from phaseledger.node.garage.interfaces import Clock, DeviceError
from phaseledger.node.simulation.chargers.hardware import Car, Outlet, Profile, schedule_of
from phaseledger.node.simulation.chargers.messages import Message, SigningMeter, Voice
from phaseledger.node.simulation.chargers.sockets import Dial

ANSWER_SECONDS = 120
RECONNECT_SECONDS = 0.5
REMOTE_START_WH = 20_000

_KEYS = {variable: key for key, (_, variable) in calls.VARIABLES.items()}
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


class SimulatedCharger:
    """One OCPP identity. ``on_profile`` is called with the connector after each that it accepts."""

    def __init__(
        self,
        outlets: Mapping[int, Outlet],
        version: Version,
        dial: Dial,
        clock: Clock,
        meter: SigningMeter | None = None,
        on_profile: Callable[[int], None] = lambda number: None,
    ) -> None:
        self.outlets, self.version = outlets, version
        self.quirks = next(iter(outlets.values())).quirks
        self.settings = {
            calls.RATE_UNIT: {"A": "Current", "W": "power", None: "Current,Power"}[
                self.quirks.unit
            ],
            calls.SAMPLE_INTERVAL: "60",
            calls.MEASURANDS: "Energy.Active.Import.Register",
        }
        self.link: Link | None = None
        self.queue: deque[Message] = deque()
        self._voices = {n: Voice(version, n, outlet, meter) for n, outlet in outlets.items()}
        self._dial, self._clock, self._on_profile = dial, clock, on_profile
        self._history: deque[Message] = deque(maxlen=30)
        self._queued, self._configured = asyncio.Event(), asyncio.Event()
        self._states: dict[int, str] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self._offline_until, self._must_boot = 0.0, self.quirks.boots

    async def run(self) -> None:
        """Until it is cancelled."""
        self._spawn(self._sample_forever())
        try:
            while True:
                if self._clock.now() >= self._offline_until:
                    with suppress(OSError):
                        await self._connect()
                await self._clock.sleep(RECONNECT_SECONDS)
        finally:
            for task in self._tasks:
                task.cancel()

    async def plug_in(self, car: Car, number: int = 1) -> bool:
        """False if the tag is refused. Offline, it trusts every tag."""
        voice = self._voices[number]
        if self.link:
            with suppress(DeviceError):
                if not _is_accepted(await self._call(self.link, voice.authorize(car.tag))):
                    return False
        if voice.outlet.visit:
            return False
        visit = voice.outlet.begin(car, now := self._clock.now())
        if self.version is not Version.V16:
            visit.id = str(uuid.uuid4())
        start = voice.start(visit, now)
        self._send(*([start, start] if self.quirks.starts_twice else [start]))
        return True

    def unplug(self, number: int = 1) -> None:
        voice, now = self._voices[number], self._clock.now()
        if visit := voice.outlet.visit:
            voice.outlet.end(now)
            self._send(voice.stop(visit, now), voice.status(now))

    def drop_out(self, seconds: float) -> None:
        self._offline_until = self._clock.now() + seconds
        if self.link:
            self._spawn(self.link.close())

    def reboot(self) -> None:
        """It forgets its profiles, and its transactions end."""
        for number, outlet in self.outlets.items():
            self.unplug(number)
            outlet.profiles.clear()
        self._must_boot = True
        self.drop_out(0)

    def sample(self) -> None:
        now = self._clock.now()
        for number, voice in self._voices.items():
            voice.outlet.advance(now)
            if voice.outlet.visit:
                self._send(voice.sample(voice.outlet.visit, now))
                state, before = voice.state(now), self._states.get(number)
                self._states[number] = state
                if self.version is Version.V16 and state != before:
                    self._send(voice.status(now))

    async def _sample_forever(self) -> None:
        while True:
            self._configured.clear()
            with suppress(TimeoutError):
                seconds = int(self.settings[calls.SAMPLE_INTERVAL])
                await asyncio.wait_for(self._configured.wait(), seconds)
            self.sample()

    async def _connect(self) -> None:
        async with self._dial(self.version) as socket:
            slow = _Slow(socket, self.quirks.answers_after_s, self._clock)
            link = Link(slow, self.version, self._answer, ANSWER_SECONDS)
            talking = asyncio.create_task(self._talk(link))
            try:
                await link.run()
            finally:
                talking.cancel()
                self.link = None

    async def _talk(self, link: Link) -> None:
        with suppress(DeviceError):
            if self._must_boot:
                await self._call(link, self._boot())
                self._must_boot = False
            self.link = link
            if self.quirks.replays_history:
                self.queue.extendleft(reversed(self._history))
                self._history.clear()
            self._send(*(voice.status(self._clock.now()) for voice in self._voices.values()))
            while await self._queued.wait():
                await self._empty_queue(link)
        await link.close()

    async def _empty_queue(self, link: Link) -> None:
        while self.queue:
            message = self.queue[0]
            try:
                answer = await self._call(link, message)
            except CallRefusedError:
                await self._clock.sleep(RECONNECT_SECONDS)
                continue
            if (visit := message.visit) is not None:
                self._history.append(message)
                visit.id = answer.get("transactionId", visit.id)
                visit.accepted &= _is_accepted(answer)
            self.queue.popleft()
        self._queued.clear()

    async def _call(self, link: Link, message: Message) -> Payload:
        payload = message.payload
        if message.visit and message.action in ("MeterValues", "StopTransaction"):
            payload = payload | {"transactionId": message.visit.id or -1}
        return await link.call(message.action, payload, checked=not self.quirks.odd_values)

    def _send(self, *messages: Message) -> None:
        self.queue.extend(messages)
        self._queued.set()

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _boot(self) -> Message:
        vendor, model = "Phaseledger", "Simulated"
        if self.version is Version.V16:
            payload: Payload = {"chargePointVendor": vendor, "chargePointModel": model}
        else:
            payload = {
                "reason": "PowerUp",
                "chargingStation": {"vendorName": vendor, "model": model},
            }
        return Message("BootNotification", payload)

    def _answer(self, action: str, payload: Payload) -> Payload:
        number = payload.get("connectorId", payload.get("evseId")) or min(self.outlets)
        match action:
            case "SetChargingProfile":
                profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
                return self._take_profile(number, profile)
            case "TriggerMessage":
                return self._trigger(payload["requestedMessage"])
            case "RemoteStartTransaction" | "RequestStartTransaction":
                if self.outlets[number].visit:
                    return _REJECTED
                tag = payload.get("idTag") or payload["idToken"]["idToken"]
                self._spawn(self.plug_in(Car(tag, REMOTE_START_WH), number))
                return _ACCEPTED
            case "RemoteStopTransaction" | "RequestStopTransaction":
                for number, outlet in self.outlets.items():
                    if outlet.visit and outlet.visit.id == payload["transactionId"]:
                        self.unplug(number)
                        return _ACCEPTED
                return _REJECTED
        return self._configuration(action, payload)

    def _configuration(self, action: str, payload: Payload) -> Payload:
        match action:
            case "GetConfiguration":
                key = payload["key"][0]
                found = {"key": key, "readonly": False, "value": self.settings[key]}
                return {"configurationKey": [found]}
            case "ChangeConfiguration":
                self._set(payload["key"], payload["value"])
                return _ACCEPTED
            case "GetVariables":
                asked = payload["getVariableData"][0]
                value = self.settings[_KEYS[asked["variable"]["name"]]]
                result = asked | {"attributeStatus": "Accepted", "attributeValue": value}
                return {"getVariableResult": [result]}
            case "SetVariables":
                asked = dict(payload["setVariableData"][0])
                self._set(_KEYS[asked["variable"]["name"]], asked.pop("attributeValue"))
                return {"setVariableResult": [asked | {"attributeStatus": "Accepted"}]}
        raise exceptions.NotImplementedError

    def _set(self, key: str, value: str) -> None:
        self.settings[key] = value
        self._configured.set()
        if self.quirks.reboots_when_configured and key == calls.MEASURANDS:
            self.settings[key] = ""
            asyncio.get_running_loop().call_later(0.1, self.reboot)

    def _trigger(self, requested: str) -> Payload:
        if requested == "BootNotification":
            self._send(self._boot())
        elif requested == "StatusNotification":
            self._send(*(voice.status(self._clock.now()) for voice in self._voices.values()))
        else:
            self.sample()
        return _ACCEPTED

    def _take_profile(self, number: int, given: Payload) -> Payload:
        outlet, quirks, now = self.outlets[number], self.quirks, self._clock.now()
        profile, schedule = Profile.of(given, outlet.watts_per_a, now), schedule_of(given)
        if len(profile.periods) > quirks.most_periods:
            raise exceptions.PropertyConstraintViolationError("Too many periods.")
        running = outlet.visit.id if outlet.visit else None
        if (
            {profile.purpose, profile.kind} & quirks.refuses
            or quirks.unit not in (None, schedule["chargingRateUnit"])
            or given["stackLevel"] > quirks.highest_stack_level
            or (quirks.whole_amperes and any(amperes % 1 for _, amperes in profile.periods))
            or (profile.purpose == "TxProfile" and given.get("transactionId", "") != running)
        ):
            return _REJECTED
        outlet.advance(now)
        outlet.profiles[profile.purpose] = profile
        self._on_profile(number)
        return _ACCEPTED


@dataclass
class _Slow:
    socket: Socket
    seconds: float
    clock: Clock

    async def recv(self) -> str | bytes:
        frame = await self.socket.recv()
        if self.seconds and frame[:2] == "[2":
            await self.clock.sleep(self.seconds)
        return frame

    async def send(self, text: str) -> None:
        await self.socket.send(text)

    async def close(self, code: int = 1000, reason: str = "") -> None:
        await self.socket.close(code, reason)


def _is_accepted(answer: Payload) -> bool:
    about = answer.get("idTagInfo") or answer.get("idTokenInfo") or _ACCEPTED
    return bool(about["status"] == "Accepted")
