"""The keys of a plan that say how devices are reached. See docs/devices.md."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from phaseledger.node.config.durations import Length
from phaseledger.node.config.garage_schema import Amperes, Id, Size, Wiring
from phaseledger.node.config.schema import Limit, Section, Share, Text
from phaseledger.node.formats.toml_file import TomlFile, shown
from phaseledger.settlement.errors import InputError

if TYPE_CHECKING:
    from phaseledger.node.config.plan_schema import PlanDocument

SUBSTATION = "substation"  # The id of the meter that converters are dispatched by.


def _topic(text: str) -> str:
    topic = text.partition("#")[0]
    if not topic or "+" in topic or text.endswith("#") or not text.isprintable():
        raise InputError(
            f"{shown(text)} is not one topic",
            'Leave out wildcards. Name a key of a JSON message like "meter/em#a.power".',
        )
    return text


Port = Annotated[int, Field(ge=1, le=65_535)]
Topic = Annotated[Text, AfterValidator(_topic)]
Topics = Annotated[list[Topic], Field(min_length=1, max_length=3)]
Registers = Annotated[list[Annotated[int, Field(ge=0, le=65_534)]], Field(max_length=3)]


class ChargersSection(Section):
    """A plan's ``[chargers]``: what holds for every OCPP charger."""

    report_every: Length = 10
    answer_within: Length = 90
    lapse_after: Annotated[Length, Field(ge=10)] = 600
    ping_every: Length = 20
    ping_timeout: Length = 60


class Endpoint(Section):
    """Where a meter or a converter is. ``phases`` are the site's, on its L1, L2 and L3."""

    host: Text | None = None
    port: Port | None = None
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    username: Text | None = None
    password: Text | None = None
    tls: bool = False
    phases: Wiring = "ABC"
    inverted: bool = False

    def _needs(self, protocol: str, *keys: str) -> None:
        for key in keys:
            if not getattr(self, key):
                raise InputError(f"{protocol} needs {key}", "Add it.")

    def _one_a_phase(self, *keys: str) -> None:
        for key in keys:
            if (given := getattr(self, key)) and len(given) != len(self.phases):
                raise InputError(
                    f"{key} has {len(given)} entries, and phases has {len(self.phases)}",
                    "Give one for each phase.",
                )


class MeterSection(Endpoint):
    """A plan's ``[site_meter]``, and what every other meter has too."""

    protocol: Literal["sunspec", "p1", "mqtt"]
    device: Text | None = None
    serial: Literal["115200 8N1", "115200 7E1", "9600 7E1"] = "115200 8N1"
    power: Topics | None = None
    reactive: Topics | None = None
    current: Topics | None = None
    imported: Topic | None = None
    exported: Topic | None = None
    stored: Topic | None = None
    power_unit: Literal["W", "kW"] = "W"
    energy_unit: Literal["Wh", "kWh"] = "Wh"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.protocol == "mqtt":
            self._needs("mqtt", "host", "power")
        elif self.protocol == "sunspec":
            self._needs("sunspec", "host")
        elif not self.device:
            self._needs("p1 without a serial device", "host", "port")
        self._one_a_phase("power", "reactive", "current")
        return self


class OwnMeterSection(MeterSection):
    """One of a plan's ``[[meters]]``: that of a generator, a battery or a converter."""

    id: Id


class ConverterSection(Endpoint):
    """One of a plan's ``[[converters]]``: where a battery or a converter takes its set-points."""

    id: Id
    protocol: Literal["modbus", "mqtt"]
    registers: Registers | None = None
    reactive_registers: Registers | None = None
    register_type: Literal["int16", "int32"] = "int32"
    topics: Topics | None = None
    reactive_topics: Topics | None = None
    lapse_after: Length = 30
    account: Text | None = None  # An address or a member's name. None: its id.
    rating_a: Amperes | None = None  # With this, the node enrols it in each round.
    dedication: Share = Decimal(1)
    kind: Literal["battery", "load", "renewable"] = "battery"
    own_meter: Id | None = None  # It measures the customer's own currents, without the converter's.
    capacity_kwh: Size | None = None
    reserve_kwh: Limit = Decimal(0)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._needs(self.protocol, "host", "registers" if self.protocol == "modbus" else "topics")
        self._one_a_phase("registers", "reactive_registers", "topics", "reactive_topics")
        if self.rating_a and not self.own_meter:  # Else it would have nothing to move.
            self._needs(f"a {self.kind}", "capacity_kwh" if self.kind == "battery" else "own_meter")
        if self.reserve_kwh > (self.capacity_kwh or 0):
            raise InputError("reserve_kwh is above capacity_kwh", "Lower it.")
        return self


def check_devices(toml: TomlFile, document: "PlanDocument") -> None:
    """What no single table shows: shared connectors, and devices that belong to nothing."""
    connectors: set[tuple[str, int]] = set()
    passwords: dict[str, tuple[str | None, str | None]] = {}
    for n, bay in enumerate(document.bays):
        identity, password = bay.charger or bay.id, (bay.password, bay.password_sha256)
        if (identity, bay.connector) in connectors:
            problem = f"connector {bay.connector} of {shown(identity)} is another bay's"
            raise toml.error(f"bays.{n}.connector", problem, "Give each bay its own.")
        connectors.add((identity, bay.connector))
        if all(password) or (
            any(password) and passwords.setdefault(identity, password) != password
        ):
            raise toml.error(f"bays.{n}.password", "a charger has one password", "Remove one.")
    _check_owners(toml, document)


def _check_owners(toml: TomlFile, document: "PlanDocument") -> None:
    for table in ("meters", "converters"):
        ids = [each.id for each in getattr(document, table)]
        for n, name in enumerate(ids):
            if name in ids[:n]:
                raise toml.error(f"{table}.{n}.id", f"{shown(name)} is given twice", "Remove one.")
    metered = {each.id for each in document.meters}
    for n, converter in enumerate(document.converters):
        if not {converter.id, converter.own_meter or converter.id} <= metered:
            mend = "Add one to [[meters]] under the same id, and one for any own_meter."
            raise toml.error(f"converters.{n}.id", "it has no meter", mend)
        if converter.id in {each.id for each in document.batteries}:
            continue
        if document.balancing is None or SUBSTATION not in metered:
            mend = f'Add it to [[batteries]], or add [balancing] and a meter "{SUBSTATION}".'
            raise toml.error(f"converters.{n}.id", "nothing gives it a set-point", mend)
        if len(converter.phases) == 2:
            raise toml.error(f"converters.{n}.phases", "balancing takes one or three", "Change it.")
    measured = {SUBSTATION, *(each.id for each in document.converters)}
    measured |= {each.own_meter for each in document.converters if each.own_meter}
    measured |= {each.id for each in document.batteries} | {each.id for each in document.generators}
    for n, meter in enumerate(document.meters):
        if meter.id not in measured:
            mend = f'Give the id of a battery, a generator or a converter, or "{SUBSTATION}".'
            raise toml.error(f"meters.{n}.id", "it measures nothing that the plan has", mend)
