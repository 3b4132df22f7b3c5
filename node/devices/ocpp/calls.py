"""The calls that differ between versions, other than charging profiles."""

import secrets

from phaseledger.node.devices.ocpp.link import CallRefusedError, Link, Payload, Version
from phaseledger.node.devices.ocpp.profiles import transaction_id

RATE_UNIT = "ChargingScheduleAllowedChargingRateUnit"
SAMPLE_INTERVAL = "MeterValueSampleInterval"
MEASURANDS = "MeterValuesSampledData"

# A configuration key of 1.6, and the component and variable that took its place.
VARIABLES = {
    RATE_UNIT: ("SmartChargingCtrlr", "RateUnit"),
    SAMPLE_INTERVAL: ("SampledDataCtrlr", "TxUpdatedInterval"),
    MEASURANDS: ("SampledDataCtrlr", "TxUpdatedMeasurands"),
}
_LONGEST_TAG = {Version.V16: 20, Version.V201: 36, Version.V21: 255}


async def accepted(link: Link, action: str, payload: Payload) -> bool:
    """Chargers refuse by a status or by a CALLERROR. Silence raises ``DeviceError``."""
    return str((await _answer(link, action, payload)).get("status")).lower() == "accepted"


async def read_setting(link: Link, key: str) -> str:
    """One key a call, which is all that some chargers give. Empty if it is not told."""
    if link.version is Version.V16:
        found = (await _answer(link, "GetConfiguration", {"key": [key]})).get("configurationKey")
        values = [
            e.get("value") for e in _objects(found) if str(e.get("key")).lower() == key.lower()
        ]
    else:
        answer = await _answer(link, "GetVariables", {"getVariableData": [_variable(key)]})
        values = [each.get("attributeValue") for each in _objects(answer.get("getVariableResult"))]
    return str(next(filter(None, values), ""))[:500]


async def write_setting(link: Link, key: str, value: str) -> None:
    if link.version is Version.V16:
        await _answer(link, "ChangeConfiguration", {"key": key, "value": value})
    else:
        data = _variable(key) | {"attributeValue": value}
        await _answer(link, "SetVariables", {"setVariableData": [data]})


async def trigger(link: Link, message: str, connector: int | None = None) -> bool:
    payload: Payload = {"requestedMessage": message}
    if connector is not None and link.version is Version.V16:
        payload["connectorId"] = connector
    elif connector is not None:
        payload["evse"] = {"id": connector, "connectorId": 1}
    return await accepted(link, "TriggerMessage", payload)


async def remote_start(link: Link, connector: int, tag: str) -> bool:
    if len(tag) > _LONGEST_TAG[link.version]:
        return False
    if link.version is Version.V16:
        payload = {"connectorId": connector, "idTag": tag}
        return await accepted(link, "RemoteStartTransaction", payload)
    token, number = {"idToken": tag, "type": "Central"}, secrets.randbits(31)
    payload = {"evseId": connector, "idToken": token, "remoteStartId": number}
    return await accepted(link, "RequestStartTransaction", payload)


async def remote_stop(link: Link, transaction: str) -> bool:
    action = "RemoteStopTransaction" if link.version is Version.V16 else "RequestStopTransaction"
    name = transaction_id(link.version, transaction)
    return name is not None and await accepted(link, action, {"transactionId": name})


async def _answer(link: Link, action: str, payload: Payload) -> Payload:
    try:
        return await link.call(action, payload)
    except CallRefusedError:
        return {}


def _variable(key: str) -> Payload:
    component, variable = VARIABLES[key]
    return {"component": {"name": component}, "variable": {"name": variable}}


def _objects(value: object) -> list[Payload]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []
