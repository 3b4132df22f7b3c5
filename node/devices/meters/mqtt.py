"""A meter whose values are published to an MQTT broker, as plain numbers or within JSON."""

from collections.abc import AsyncGenerator, Sequence
from typing import Any

from phaseledger.node.config.devices import MeterSection
from phaseledger.node.devices.broker import broker_client
from phaseledger.node.devices.meters.terminals import Terminals
from phaseledger.node.formats.json_text import json_at, number_of
from phaseledger.settlement.errors import InputError

MAX_MESSAGE_BYTES = 65_536


async def mqtt_measurements(section: MeterSection) -> AsyncGenerator[Terminals, None]:
    """One for each time that every phase's power has been published anew."""
    power = section.power or []
    registers = section.imported, section.exported, section.stored
    by_topic: dict[str, list[str]] = {}
    for name in filter(
        None, (*power, *(section.reactive or ()), *(section.current or ()), *registers)
    ):
        by_topic.setdefault(name.partition("#")[0], []).append(name)
    to_w = 1000 if section.power_unit == "kW" else 1
    to_wh = 1000 if section.energy_unit == "kWh" else 1
    values: dict[str, float] = {}

    def scaled(names: Sequence[str | None] | None, factor: int) -> list[float | None]:
        return [values[name] * factor if name in values else None for name in names or ()]

    async with broker_client(section) as client:
        await client.subscribe([(topic, 0) for topic in by_topic])
        async for message in client.messages:
            for name in by_topic.get(message.topic.value, ()):
                value = _value(message.payload, name.partition("#")[2])
                # A retained message may be of any age, which only a register can bear.
                if value is not None and (name in registers or not message.retain):
                    values[name] = value
            if all(name in values for name in power):
                yield Terminals(
                    scaled(power, to_w),
                    scaled(section.current, 1),
                    scaled(section.reactive, to_w),
                    *scaled(registers, to_wh),
                )
                for name in (*power, *(section.current or ())):
                    values.pop(name, None)


def _value(payload: object, path: str) -> float | None:
    if not isinstance(payload, bytes) or len(payload) > MAX_MESSAGE_BYTES:
        return None
    try:
        value: Any = (json_at(payload.decode(errors="replace").strip(), 0) or (None,))[0]
        # Victron, among others, wraps each number as {"value": ...}.
        for key in path.split(".") if path else ["value"] if isinstance(value, dict) else []:
            value = value[int(key)] if isinstance(value, list) else value[key]
        return number_of(value, path)
    except (InputError, LookupError, TypeError, ValueError):
        return None
