"""The keys of a scenario file, with their types, ranges and defaults. See docs/scenarios.md."""

import datetime
from collections.abc import Callable
from dataclasses import fields, replace
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from phaseledger.node.formats.options import DateOrder, DecimalMark, ReadOptions
from phaseledger.node.formats.toml_file import shown
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import ServiceModel
from phaseledger.settlement.terms import Metric

SCENARIO_FORMAT = 1

T = TypeVar("T")


class Overrun(StrEnum):
    """What happens to a stay that runs past the period's end."""

    CLIP = "clip"
    EXTEND = "extend"


def _number(value: object) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise InputError(f"{shown(value)} is not a number", "Write it like 0.25, without quotes.")
    number = Decimal(value)
    if not number.is_finite() or abs(number.adjusted()) > 30:
        raise InputError(f"{shown(value)} is out of range", "Give an ordinary number.")
    return number


def _also_from_text(parse: Callable[[str], T], example: str) -> BeforeValidator:
    """TOML has dates and times of its own, and people put them in quotation marks all the same."""

    def parsed(value: object) -> T:
        try:
            if isinstance(value, str | datetime.date | datetime.time):
                return parse(str(value))
        except ValueError:
            pass
        raise InputError(f"{shown(value)} will not do", f"Write it like {example}.")

    return BeforeValidator(parsed)


def _one_of(kind: type[StrEnum]) -> BeforeValidator:
    def member(value: object) -> StrEnum:
        for each in kind:
            if isinstance(value, str) and each.casefold() == value.strip().casefold():
                return each
        raise InputError(f"{shown(value)} is not known", f"Write one of: {', '.join(kind)}.")

    return BeforeValidator(member)


def _local(time: datetime.time) -> datetime.time:
    if time.tzinfo is not None or time.microsecond:
        raise InputError(f"{time} is not a plain local time", 'Write it like "12:00".')
    return time


def _in_range(date: datetime.date) -> datetime.date:
    if not 1971 <= date.year <= 2104:
        raise InputError(f"the year {date.year} is out of range", "Give one from 1971 to 2104.")
    return date


Number = Annotated[Decimal, BeforeValidator(_number)]
Price = Annotated[Number, Field(ge=-100_000, le=100_000)]
Charge = Annotated[Number, Field(ge=0, le=100_000)]
Share = Annotated[Number, Field(ge=0, le=1)]
Factor = Annotated[Number, Field(ge=0, le=1000)]
Limit = Annotated[Number, Field(ge=0, le=1_000_000)]
Power = Annotated[Number, Field(ge=0, le=16_000)]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
Zone = Annotated[str, AfterValidator(lambda name: ReadOptions(timezone=name).timezone)]
Encoding = Annotated[str, AfterValidator(lambda name: ReadOptions(encoding=name).encoding)]
Date = Annotated[
    datetime.date,
    _also_from_text(datetime.date.fromisoformat, "2026-01-15"),
    AfterValidator(_in_range),
]
Time = Annotated[
    datetime.time, _also_from_text(datetime.time.fromisoformat, '"12:00"'), AfterValidator(_local)
]


class Section(BaseModel):
    """A TOML table that takes no unknown key."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


def _joined(heading: object) -> object:
    is_pair = isinstance(heading, list) and [type(part) for part in heading] == [str, str]
    return " + ".join(heading) if isinstance(heading, list) and is_pair else heading


Heading = Annotated[Text, BeforeValidator(_joined)]


class ByColumn(Section):
    """Text for each of a table's columns, under the column's name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Heading] = Field(init=False)


class FileSection(Section):
    """A section that names tables, and may say how to read them."""

    timezone: Zone | None = None
    encoding: Encoding | None = None
    date_order: Annotated[DateOrder, _one_of(DateOrder)] | None = None
    decimal: Annotated[DecimalMark, _one_of(DecimalMark)] | None = None
    sheet: Text | None = None
    columns: ByColumn = ByColumn()
    units: ByColumn = ByColumn()

    def over(self, options: ReadOptions) -> ReadOptions:
        own = {field.name: getattr(self, field.name) for field in fields(options)}
        for name in ("columns", "units"):
            own[name] = {**getattr(options, name), **own[name].model_dump(exclude_none=True)}
        return replace(options, **{name: value for name, value in own.items() if value})


class PeriodSection(Section):
    """A scenario's ``[period]``."""

    date: Date
    starts_at: Time = datetime.time()
    slot_minutes: Annotated[int, Field(ge=1, le=1440)] = 15


class SiteSection(FileSection):
    """A scenario's ``[site]``."""

    file: Text | None = None
    feeder: Text | None = None
    load_scale: Factor = Decimal(1)
    phase_import_kw: Limit | None = None
    phase_export_kw: Limit | None = None
    site_import_kw: Limit | None = None
    site_export_kw: Limit | None = None


class TariffsSection(FileSection):
    """A scenario's ``[tariffs]``."""

    file: Text | None = None
    sequence: Annotated[int, Field(ge=1)] | None = None
    area: Text | None = None
    currency: Text | None = None
    fill_gaps: bool = False
    import_price: Price | None = None
    export_price: Price | None = None
    import_fee: Charge = Decimal(0)
    export_fee: Charge = Decimal(0)


class BidsSection(FileSection):
    """A scenario's ``[bids]``."""

    file: Text


class LogUnits(ByColumn):
    """The units of a log's columns."""

    model_config = ConfigDict(extra="forbid")

    energy: Text | None = None
    max_power: Text | None = None


class LogColumns(LogUnits):
    """A log's own headings."""

    id: Text | None = None
    arrival: Heading | None = None
    departure: Heading | None = None
    phases: Text | None = None
    charger: Text | None = None
    connector: Text | None = None
    user: Text | None = None


class SessionsSection(FileSection):
    """A scenario's ``[sessions]``."""

    file: Text
    seller_share: Share = Decimal(0)
    max_power_kw: Annotated[Power, Field(ge=Decimal("0.1"))] = Decimal("7.4")
    min_power_kw: Power | None = None
    phases: Annotated[Phases, _one_of(Phases)] = Phases.ANY
    overrun: Annotated[Overrun, _one_of(Overrun)] = Overrun.CLIP
    columns: LogColumns = LogColumns()
    units: LogUnits = LogUnits()


class MarketSection(Section):
    """A scenario's ``[market]``."""

    metric: Annotated[Metric, _one_of(Metric)] = Metric.SYMMETRICAL
    token_decimals: Annotated[int, Field(ge=0, le=18)] = 6
    cso_buys_at: Price | None = None
    cso_sells_at: Price | None = None
    cso_margin: Charge | None = None
    cso_fee: Charge = Decimal(0)
    cso_may_decline: bool = False
    switch_weight: Charge = Decimal("0.05")
    imbalance_weight: Charge = Decimal("0.5")
    time_limit_s: Annotated[Number, Field(gt=0, le=86_400)] | None = None


class DeliverySection(Section):
    """A scenario's ``[delivery]``."""

    leave_early: Share = Decimal("0.05")
    draw_less: Share = Decimal("0.1")


class BalancingSection(FileSection):
    """A scenario's ``[balancing]``."""

    rating_a: Annotated[Number, Field(ge=1, le=10_000)]
    customers: Text | None = None
    currents: Text | None = None
    voltage_v: Annotated[int, Field(ge=1, le=100_000)] | None = None
    cable_ohm: Annotated[Number, Field(ge=0, le=100)] | None = None
    transformer_ohm: Annotated[Number, Field(ge=0, le=100)] | None = None
    energy_price: Charge | None = None
    asset_cost: Annotated[Number, Field(ge=0, le=10**9)] | None = None
    shedding: bool = True
    load_in_feeder: bool | None = None


Bus = Annotated[Text, BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]


class FlexibilitySection(FileSection):
    """Where a key is absent, the service's own default holds."""

    bus: Bus
    feeder: Text | None = None
    offers: Text | None = None
    model: Annotated[ServiceModel, _one_of(ServiceModel)] | None = None
    v_min: Factor | None = None
    v_max: Factor | None = None
    vuf_max: Share | None = None
    substation_import_kw: Limit | None = None
    substation_export_kw: Limit | None = None
    loss_weight: Charge | None = None
    energy_price: Price | None = None
    price_cap: Charge | None = None


class Document(Section):
    """A whole scenario file."""

    format: Annotated[int, Field(ge=1)] = SCENARIO_FORMAT
    name: Text | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    timezone: Zone | None = None
    period: PeriodSection | None = None
    site: SiteSection
    tariffs: TariffsSection = TariffsSection()
    bids: BidsSection | None = None
    sessions: SessionsSection | None = None
    market: MarketSection = MarketSection()
    delivery: DeliverySection = DeliverySection()
    flexibility: FlexibilitySection | None = None
    balancing: BalancingSection | None = None


def micro(price: Decimal) -> int:
    return round(price * 10**6)


def watts(power_kw: Decimal) -> int:
    return round(power_kw * 1000)
