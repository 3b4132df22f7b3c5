"""The central system: which chargers there are, and who may connect as one."""

import base64
import hashlib
import hmac
from collections.abc import Mapping, Sequence
from ipaddress import ip_address
from urllib.parse import urlsplit

from phaseledger.node.config.devices import ChargersSection
from phaseledger.node.config.garage_schema import BaySection
from phaseledger.node.devices.ocpp.connector import Connector
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.devices.ocpp.profiles import Outlet
from phaseledger.node.devices.ocpp.station import Host, Station
from phaseledger.node.garage.interfaces import Clock

_FORWARDED = ("forwarded", "x-forwarded-", "x-real-ip", "via", "cf-connecting-ip")


class CentralSystem:
    """A ``Station`` for each OCPP identity of a plan's bays, and a ``Connector`` for each bay."""

    def __init__(
        self,
        bays: Sequence[BaySection],
        voltage_v: float,
        settings: ChargersSection,
        host: Host,
        clock: Clock,
    ) -> None:
        self.stations: dict[str, Station] = {}
        self.connectors: dict[str, Connector] = {}
        self.station_of: dict[str, Station] = {}
        self._hashes: dict[str, str] = {}
        groups: dict[str, list[BaySection]] = {}
        for bay in bays:
            groups.setdefault(bay.charger or bay.id, []).append(bay)
        for identity, group in groups.items():
            connectors: dict[int, Connector] = {}
            station = self.stations[identity] = Station(identity, connectors, host, settings, clock)
            for bay in group:
                outlet = Outlet(bay.connector, len(bay.phases), voltage_v)
                connector = Connector(bay.id, outlet, len(group) == 1, settings.lapse_after, clock)
                connectors[bay.connector] = self.connectors[bay.id] = connector
                self.station_of[bay.id] = station
                if bay.password or bay.password_sha256:
                    own = bay.password_sha256 or password_hash(bay.password or "")
                    self._hashes[identity] = own.lower()

    def refusal(
        self, identity: str, headers: Mapping[str, str], peer: str, published: bool
    ) -> str | None:
        """Why this caller may not be that charger. ``published``: the node has a public address."""
        if identity not in self.stations:
            return "no bay has that identity"
        if (wanted := self._hashes.get(identity)) is not None:
            given = _password(headers.get("authorization", ""), identity)
            # OCPP 1.6's security paper has the charger send the bytes that a hex key stands for.
            forms = (hashlib.sha256(form).hexdigest() for form in (given, given.hex().encode()))
            is_right = any(hmac.compare_digest(form, wanted) for form in forms)
            return None if is_right else "its password is wrong"
        is_forwarded = any(name.lower().startswith(_FORWARDED) for name in headers)
        if published or is_forwarded or not _is_loopback(peer) or _is_foreign_page(headers):
            return "it has no password, and so is taken from this machine only"
        return None


def password_hash(password: str) -> str:
    """Passwords are long and random, so a plain hash keeps them."""
    return hashlib.sha256(password.encode()).hexdigest()


def version_among(offered: Sequence[str]) -> Version | None:
    """The newest that both know. A charger that names none is taken to speak 1.6."""
    return next((each for each in Version if each in offered), None) if offered else Version.V16


def _password(header: str, identity: str) -> bytes:
    scheme, _, encoded = header.strip().partition(" ")
    try:
        pair = base64.b64decode(encoded.strip(), validate=True)
    except ValueError:
        return b""
    user = f"{identity}:".encode()
    return pair.removeprefix(user) if scheme.lower() == "basic" and pair.startswith(user) else b""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"


def _is_foreign_page(headers: Mapping[str, str]) -> bool:
    """A browser on this machine lets any site open a WebSocket to it."""
    try:
        return "origin" in headers and not _is_loopback(urlsplit(headers["origin"]).hostname or "")
    except ValueError:
        return True
