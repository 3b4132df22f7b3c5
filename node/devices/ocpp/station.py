"""One charger as the central system sees it: its connection, its set-up, and what it asks."""

import asyncio
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from typing import Protocol

from ocpp import exceptions

from phaseledger.node.config.devices import ChargersSection
from phaseledger.node.devices.ocpp import calls
from phaseledger.node.devices.ocpp.connector import Connector, Session
from phaseledger.node.devices.ocpp.link import Link, Payload, Socket, Version, malformed
from phaseledger.node.devices.ocpp.profiles import transaction_id
from phaseledger.node.formats.ocpp.messages import CURRENT, REGISTERS
from phaseledger.node.garage.interfaces import Clock, DeviceError
from phaseledger.settlement.slots import iso_time

BOOT_SECONDS = 1.0  # How long a charger has to announce itself before it is asked to.
HEARTBEAT_SECONDS = 60

# The keys by which the model of transactions tells each message, and those that it must have.
_TRANSACTIONS = {
    "StartTransaction": {"meterStart", "connectorId"},
    "StopTransaction": {"meterStop"},
    "MeterValues": set(),
    "TransactionEvent": {"eventType", "transactionInfo"},
}
_TELLING = {"meterStart", "meterStop", "eventType"}
_EVERY_VERSION = {
    "BootNotification", "Heartbeat", "Authorize", "StatusNotification", "MeterValues",
    "DataTransfer", "FirmwareStatusNotification", "LogStatusNotification",
    "SecurityEventNotification",
}  # fmt: skip
_OLD = {
    "StartTransaction", "StopTransaction", "DiagnosticsStatusNotification",
    "SignedFirmwareStatusNotification",
}  # fmt: skip
_NEW = {
    "TransactionEvent", "NotifyEvent", "NotifyReport", "NotifyChargingLimit",
    "ClearedChargingLimit", "ReportChargingProfiles", "NotifyEVChargingSchedule",
    "NotifyEVChargingNeeds", "NotifyMonitoringReport", "ReservationStatusUpdate",
}  # fmt: skip

_log = logging.getLogger(__name__)


class Permission(StrEnum):
    """The answer to a tag."""

    ACCEPTED = "Accepted"
    BLOCKED = "Blocked"
    INVALID = "Invalid"


class Host(Protocol):
    """The garage behind the central system. What it is told is on disk when it returns."""

    def permission(self, tag: str) -> Permission: ...

    def transact(self, station: "Station", payload: Payload) -> tuple[str | None, Permission]:
        """Take a message about a transaction. Gives its id, and the word on its tag."""

    def report(self, station: "Station", payload: Payload) -> None:
        """Take a connector's status, or a car's own needs."""

    def presence(self, station: "Station") -> None:
        """It has been set up, after connecting or rebooting, or it is gone."""


class Station:
    """A charger with an OCPP identity and one or more connectors."""

    def __init__(
        self,
        identity: str,
        connectors: Mapping[int, Connector],
        host: Host,
        settings: ChargersSection,
        clock: Clock,
    ) -> None:
        self.identity, self.connectors = identity, connectors
        self.model = ""
        self.session: Session | None = None
        self._host, self._settings, self._clock = host, settings, clock
        self._setting_up: asyncio.Task[None] | None = None
        self._configured = False

    @property
    def is_ready(self) -> bool:
        return self.session is not None and self.session.ready.is_set()

    async def serve(self, socket: Socket, version: Version) -> None:
        """Until it closes. A new connection replaces an old one, which may be dead unnoticed."""

        def handle(action: str, payload: Payload) -> Payload:
            return self._answer(link, action, payload)

        link = Link(socket, version, handle, self._settings.answer_within)
        earlier = self.session
        self._begin(link, booted=False)
        try:
            if earlier:
                await earlier.link.close(reason="The charger has connected again.")
            await link.run()
        finally:
            if self.session and self.session.link is link:
                self._use(None)

    def _use(self, session: Session | None) -> None:
        if self._setting_up:
            self._setting_up.cancel()
        if self.session:
            self.session.ready.set()  # Those who wait for it then fail, or go ahead.
        was_there, self.session = self.session is not None, session
        for connector in self.connectors.values():
            connector.session = session
        if was_there:
            self._host.presence(self)

    def _begin(self, link: Link, booted: bool) -> None:
        self._use(session := Session(link))
        self._setting_up = asyncio.create_task(self._set_up(session, booted))

    async def _set_up(self, session: Session, booted: bool) -> None:
        link = session.link
        # A Boot is awaited only of a charger that is new to us, and it starts all this again.
        if not booted and not self.model:
            await asyncio.sleep(BOOT_SECONDS)
        with suppress(DeviceError):
            units = re.findall("[a-z]+", (await calls.read_setting(link, calls.RATE_UNIT)).lower())
            session.in_watts = bool(units) and set(units) <= {"power", "w"}
        while not session.ready.is_set() and not link.closed:
            with suppress(DeviceError):
                for connector in self.connectors.values():
                    await connector.install_default(session)
                session.ready.set()
        if link.closed:
            return
        self._host.presence(self)
        with suppress(DeviceError):
            if not self.model:
                await calls.trigger(link, "BootNotification")
            for number in () if booted else self.connectors:
                await calls.trigger(link, "StatusNotification", number)
        with suppress(DeviceError):
            await self._configure(link)

    async def _configure(self, link: Link) -> None:
        """Little, and once only: some chargers accept anything and then reboot."""
        if self._configured:
            return
        self._configured = True
        interval = str(self._settings.report_every)
        if await calls.read_setting(link, calls.SAMPLE_INTERVAL) != interval:
            await calls.write_setting(link, calls.SAMPLE_INTERVAL, interval)
        present = re.findall(r"[A-Za-z.0-9-]+", await calls.read_setting(link, calls.MEASURANDS))
        wanted = [REGISTERS[0], CURRENT[0]]
        if link.version is Version.V21:
            wanted += [REGISTERS[1], CURRENT[1]]
        if not set(wanted) <= set(present):
            await calls.write_setting(link, calls.MEASURANDS, ",".join(wanted))

    def _answer(self, link: Link, action: str, payload: Payload) -> Payload:
        is_old, now = link.version is Version.V16, iso_time(int(self._clock.now()))
        if action not in _EVERY_VERSION and action not in (_OLD if is_old else _NEW):
            raise exceptions.NotImplementedError("This central system does not know that action.")
        if action in _TRANSACTIONS:
            return self._transact(link.version, action, payload)
        match action:
            case "BootNotification":
                self.model = _model_of(payload)
                _log.info("The charger %s has booted: %s.", self.identity, self.model)
                self._begin(link, booted=True)
                return {"status": "Accepted", "currentTime": now, "interval": HEARTBEAT_SECONDS}
            case "Heartbeat":
                return {"currentTime": now}
            case "Authorize":
                tag = tag_in(payload)
                return _about_tag(is_old, self._host.permission(tag) if tag else Permission.INVALID)
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
            case "StatusNotification" | "NotifyEVChargingNeeds":
                self._host.report(self, payload)
        return {"status": "Accepted"} if action.startswith("NotifyEVCharging") else {}

    def _transact(self, version: Version, action: str, payload: Payload) -> Payload:
        required = _TRANSACTIONS[action]
        if action == "StopTransaction" and "transactionId" in payload:
            payload = {"meterStop": None} | payload  # It ends even without a reading.
        if missing := required - payload.keys():
            raise malformed(version, f"{action} needs {' and '.join(sorted(missing))}.")
        own = {key: value for key, value in payload.items() if key not in _TELLING - required}
        name, permission = self._host.transact(self, own)
        if action == "StartTransaction":
            number = transaction_id(version, name or "") or 0
            return {"transactionId": number, **_about_tag(True, permission)}
        return _about_tag(version is Version.V16, permission) if tag_in(payload) else {}


def tag_in(payload: Payload) -> str | None:
    token = payload.get("idToken")
    tag = token.get("idToken") if isinstance(token, dict) else payload.get("idTag")
    return printable(tag, 255) if isinstance(tag, str | int) else None


def printable(value: object, most: int) -> str:
    """A charger's own words, made fit to be stored, logged and shown."""
    return "".join(each if each.isprintable() else "?" for each in str(value)[:most]).strip()


def _about_tag(is_old: bool, permission: Permission) -> Payload:
    return {"idTagInfo" if is_old else "idTokenInfo": {"status": permission.value}}


def _model_of(payload: Payload) -> str:
    station = payload.get("chargingStation")
    words = station if isinstance(station, dict) else payload
    keys = "chargePointVendor", "chargePointModel", "vendorName", "model"
    return printable(" ".join(str(words[key]) for key in keys if words.get(key)), 80) or "unnamed"
