"""The keys of a plan file. Those that a scenario has too are the scenario's own."""

import datetime
import re
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, Field

from phaseledger.node.config import devices as device
from phaseledger.node.config import garage_schema as garage
from phaseledger.node.config import schema as scenario
from phaseledger.node.config.durations import DAY_SECONDS, Length, Seconds
from phaseledger.node.config.schema import Number, Section, Share, Text, Time, Zone
from phaseledger.node.formats.toml_file import shown
from phaseledger.settlement.errors import InputError

PLAN_FORMAT = 1

Load = Annotated[Number, Field(ge=-1_000_000, le=1_000_000)]


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise InputError(f"{shown(text)} is not a currency's code", 'Give one such as "EUR".')
    return text.upper()


class PeriodSection(Section):
    """A plan's ``[period]``."""

    starts_at: Time = datetime.time()
    every: Length = DAY_SECONDS
    slot: Length = 900
    slots: Annotated[int, Field(ge=1)] | None = None


class DeadlinesSection(Section):
    """A plan's ``[deadlines]``."""

    bidding: Length = 300
    gate: Seconds = 3600
    readings: Seconds | None = None
    settlement: Length = 3 * DAY_SECONDS


class SiteSection(scenario.SiteSection):
    """A plan's ``[site]``."""

    profile: Text | None = None
    load_kw: Annotated[list[Load], Field(min_length=3, max_length=3)] | None = None
    fuse_a: garage.Amperes | None = None
    voltage_v: Annotated[Number, Field(ge=100, le=1000)] = Decimal(230)
    unbalance_a: garage.Amperes | None = None


class TariffsSection(scenario.TariffsSection):
    """A plan's ``[tariffs]``."""

    published_at: Time = datetime.time(13)  # When the next day's prices are known.
    folder: Text | None = None
    url: Annotated[str, Field(max_length=1900, pattern="^https?://[^/]")] | None = None
    fallback_price: scenario.Price | None = None


class PartiesSection(Section):
    """A plan's ``[parties]``.

    Each is an address, or the name under which a member was enrolled.
    """

    cso: Text = "CSO"
    grid: Text = "Grid"
    dso: Text = "DSO"


class FlexibilitySection(scenario.FlexibilitySection):
    """A plan's ``[flexibility]``."""

    aggregators: dict[str, list[scenario.Bus]] = Field(default_factory=dict)


class BalancingSection(scenario.BalancingSection):
    """A plan's ``[balancing]``."""

    positions: dict[str, Share] = Field(default_factory=dict)
    buses: dict[str, scenario.Bus] = Field(default_factory=dict)
    interval: Length | None = None


class RatingSection(Section):
    """The most that a meter carries."""

    import_kw: scenario.Power | None = None
    export_kw: scenario.Power | None = None


class AddedMeterSection(RatingSection):
    """One of a plan's ``[[ratings.added]]``: a member's further meter."""

    consent: Text


class RatingsSection(RatingSection):
    """A plan's ``[ratings]``, for all meters but those that it lists."""

    members: dict[str, RatingSection] = Field(default_factory=dict)
    added: list[AddedMeterSection] = Field(default_factory=list)


class PlanDocument(Section):
    """A whole plan file."""

    format: Annotated[int, Field(ge=1)] = PLAN_FORMAT
    timezone: Zone
    currency: Annotated[str, AfterValidator(_currency)] | None = None
    vat_percent: Annotated[Number, Field(ge=0, le=100)] | None = None  # What the prices include.
    simulated: bool = False
    period: PeriodSection = PeriodSection()
    deadlines: DeadlinesSection = DeadlinesSection()
    site: SiteSection
    tariffs: TariffsSection = TariffsSection()
    market: scenario.MarketSection = scenario.MarketSection()
    parties: PartiesSection = PartiesSection()
    ratings: RatingsSection = RatingsSection()
    flexibility: FlexibilitySection | None = None
    balancing: BalancingSection | None = None
    bays: list[garage.BaySection] = Field(default_factory=list)
    circuits: list[garage.CircuitSection] = Field(default_factory=list)
    caps: list[garage.CapSection] = Field(default_factory=list)
    drivers: list[garage.DriverSection] = Field(default_factory=list)
    batteries: list[garage.BatterySection] = Field(default_factory=list)
    generators: list[garage.GeneratorSection] = Field(default_factory=list)
    chargers: device.ChargersSection = device.ChargersSection()
    site_meter: device.MeterSection | None = None
    meters: list[device.OwnMeterSection] = Field(default_factory=list)
    converters: list[device.ConverterSection] = Field(default_factory=list)
