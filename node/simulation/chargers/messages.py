"""What a simulated charger says, in each version's words."""

import base64
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from math import floor
from typing import Any

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from phaseledger.node.devices.ocpp.link import Payload, Version
from phaseledger.node.simulation.chargers.hardware import Outlet, Visit
from phaseledger.settlement.slots import iso_time


@dataclass(frozen=True)
class Message:
    """A call. In 1.6 its transaction's id is put in when it is sent, as it may not be known yet."""

    action: str
    payload: Payload
    visit: Visit | None = None


class SigningMeter:
    """A meter that signs each transaction's first and last reading as OCMF."""

    def __init__(self, serial: str, key: ec.EllipticCurvePrivateKey | None = None) -> None:
        self._serial, self._key = serial, key or ec.generate_private_key(ec.SECP256R1())
        self._page = 0

    @property
    def public_key(self) -> str:
        form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        return self._key.public_key().public_bytes(*form).hex()

    def sign(self, tag: str, *readings: tuple[str, float, int]) -> str:
        """Each reading is OCMF's step (B or E), a time and the register in Wh."""
        self._page += 1
        rows = [
            {
                "TM": datetime.fromtimestamp(int(at), UTC).strftime("%Y-%m-%dT%H:%M:%S,000+0000 S"),
                "TX": step,
                "RV": wh,
                "RI": "1-b:1.8.0",
                "RU": "Wh",
                "ST": "G",
            }
            for step, at, wh in readings
        ]
        head = {"FV": "1.0", "PG": f"T{self._page}", "MS": self._serial, "IS": True, "ID": tag}
        text = json.dumps(head | {"RD": rows})
        signature = self._key.sign(text.encode(), ec.ECDSA(hashes.SHA256()))
        return f"OCMF|{text}|{json.dumps({'SD': signature.hex()})}"


@dataclass(frozen=True)
class Voice:
    """The messages of one connector."""

    version: Version
    number: int
    outlet: Outlet
    meter: SigningMeter | None = None

    def authorize(self, tag: str) -> Message:
        return Message("Authorize", self._token(tag))

    def status(self, now: float) -> Message:
        if self.version is not Version.V16:
            state = "Occupied" if self.outlet.visit else "Available"
            body = {"connectorStatus": state, "evseId": self.number, "connectorId": 1}
        else:
            code = "Error" if self.outlet.quirks.odd_values else "NoError"
            body = {"connectorId": self.number, "errorCode": code, "status": self.state(now)}
        return Message("StatusNotification", body | {"timestamp": self._stamp(now)})

    def state(self, now: float) -> str:
        if self.outlet.visit is None:
            return "Available"
        if self.outlet.current_a(now):
            return "Charging"
        return "SuspendedEV" if self.outlet.offered_a(now) else "SuspendedEVSE"

    def start(self, visit: Visit, now: float) -> Message:
        if self.version is not Version.V16:
            values = [
                self._register(visit.start_wh, context="Transaction.Begin"),
                *self._exported(),
            ]
            return self._event("Started", "Authorized", visit, now, values)
        body = {"connectorId": self.number, "idTag": visit.car.tag, "meterStart": visit.start_wh}
        return Message("StartTransaction", body | {"timestamp": self._stamp(now)}, visit)

    def sample(self, visit: Visit, now: float) -> Message:
        values = self._values(now)
        if self.version is not Version.V16:
            return self._event("Updated", "MeterValuePeriodic", visit, now, values)
        body = {"connectorId": self.number, "meterValue": self._entries(now, values)}
        return Message("MeterValues", body, visit)

    def stop(self, visit: Visit, now: float) -> Message:
        stop_wh = visit.stop_wh or 0
        register, signed = self._register(stop_wh, context="Transaction.End"), None
        if self.meter:
            ends = ("B", visit.began, visit.start_wh), ("E", now, stop_wh)
            signed = self.meter.sign(visit.car.tag, *ends)
        if self.version is Version.V16:
            body: Payload = {"meterStop": stop_wh, "timestamp": self._stamp(now)}
            if signed:
                value = {"value": signed.encode().hex(), "format": "SignedData"}
                body["transactionData"] = self._entries(now, [value])
            return Message("StopTransaction", body | {"reason": "EVDisconnected"}, visit)
        if signed:
            register["signedMeterValue"] = {
                "signedMeterData": base64.b64encode(signed.encode()).decode(),
                "signingMethod": "",
                "encodingMethod": "OCMF",
                "publicKey": "",
            }
        return self._event("Ended", "EVDeparted", visit, now, [register, *self._exported()])

    def _event(
        self, kind: str, reason: str, visit: Visit, now: float, values: list[Payload]
    ) -> Message:
        info = {"transactionId": visit.id}
        if kind != "Ended":
            info["chargingState"] = self.state(now)
        body = {
            "eventType": kind,
            "triggerReason": reason,
            "timestamp": self._stamp(now),
            "seqNo": visit.messages,
            "transactionInfo": info,
            "meterValue": self._entries(now, values),
        }
        if kind == "Started":
            body |= {"evse": {"id": self.number, "connectorId": 1}, **self._token(visit.car.tag)}
        visit.messages += 1
        return Message("TransactionEvent", body, visit)

    def _values(self, now: float) -> list[Payload]:
        outlet = self.outlet
        current_a, odd = outlet.current_a(now), outlet.quirks.odd_values
        lines = outlet.phases if outlet.quirks.names_site_phases else range(len(outlet.phases))
        measurand = "Current.Export" if current_a < 0 else "Current.Import"
        values = [self._register(floor(outlet.import_wh)), *self._exported()]
        values += [
            self._value(abs(current_a), measurand, "A", phase=f"L{n + 1}{'-N' if odd else ''}")
            for n in lines
        ]
        if odd:
            power_kw = current_a * outlet.watts_per_a / 1000
            values += [self._value(power_kw, "Power.Active.Import", "kW")]
            values += [self._value(50, "Frequency", "Hz"), {"value": 21.5, "measurand": "Temp"}]
        return values

    def _exported(self) -> list[Payload]:
        if self.version is not Version.V21:
            return []
        return [self._value(floor(self.outlet.export_wh), "Energy.Active.Export.Register", "Wh")]

    def _register(self, wh: int, **more: str) -> Payload:
        amount, unit = (wh / 1000, "kWh") if self.outlet.quirks.odd_values else (wh, "Wh")
        return self._value(amount, "Energy.Active.Import.Register", unit, **more)

    def _value(self, amount: float, measurand: str, unit: str, **more: str) -> Payload:
        if self.version is Version.V16:
            return {"value": str(amount), "measurand": measurand, "unit": unit, **more}
        return {"value": amount, "measurand": measurand, "unitOfMeasure": {"unit": unit}, **more}

    def _entries(self, now: float, values: list[Any]) -> list[Payload]:
        return [{"timestamp": self._stamp(now), "sampledValue": values}]

    def _token(self, tag: str) -> Payload:
        if self.version is Version.V16:
            return {"idTag": tag}
        return {"idToken": {"idToken": tag, "type": "ISO14443"}}

    def _stamp(self, now: float) -> str:
        return iso_time(int(now + self.outlet.quirks.clock_ahead_s))
