"""A plan's garage: its hardware, its drivers, and how the loop weighs its aims."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal

import numpy as np

from phaseledger.node.config.durations import DAY_SECONDS
from phaseledger.node.config.garage_schema import DAYS, CapSection, DriverSection
from phaseledger.node.config.plan_schema import PlanDocument
from phaseledger.node.config.schema import micro, watts
from phaseledger.node.formats.toml_file import TomlFile, shown
from phaseledger.optimisation.garage.layout import Battery, Bay, Circuit, Generator, Layout, Phases
from phaseledger.optimisation.garage.problem import Floats
from phaseledger.settlement.site import PHASE_NAMES

_MAX_DEPTH = 16


@dataclass(frozen=True)
class WeeklyPlan:
    """On these weekdays, Monday as 0, the car is to have this much by this local time."""

    weekdays: frozenset[int]
    ready_at: time
    energy_wh: int

    def next_after(self, moment: float, zone: tzinfo) -> float:
        today = datetime.fromtimestamp(moment, zone).date()
        days = (today + timedelta(days=ahead) for ahead in range(8))
        times = (datetime.combine(day, self.ready_at, zone) for day in days)
        return min(
            at.timestamp()
            for at in times
            if at.weekday() in self.weekdays and at.timestamp() > moment
        )


@dataclass(frozen=True)
class Driver:
    """Someone who may start a stay, and what holds for all of their stays."""

    name: str
    tags: tuple[str, ...] = ()
    weekly: tuple[WeeklyPlan, ...] = ()
    min_a: int = 0
    sell_wh: int = 0
    ask_micro: int = 0
    account: str | None = None


@dataclass(frozen=True)
class Cap:
    """The most that charging may draw: always, between two moments, or daily between two times."""

    max_w: int
    between: tuple[float, float] | None = None
    daily: tuple[time, time] | None = None

    def spans(self, start: float, end: float, zone: tzinfo) -> list[tuple[float, float]]:
        """The times in which it holds, as far as they touch this period."""
        if self.daily is None:
            spans = [self.between or (start, end)]
        else:
            opens, closes = self.daily
            first = datetime.fromtimestamp(start, zone).date()
            days = (first + timedelta(n) for n in range(-1, int((end - start) // DAY_SECONDS) + 2))
            spans = [
                (
                    datetime.combine(day, opens, zone).timestamp(),
                    datetime.combine(day + timedelta(closes <= opens), closes, zone).timestamp(),
                )
                for day in days
            ]
        return [(since, until) for since, until in spans if since < end and start < until]


@dataclass(frozen=True)
class Garage:
    """All that a controller is built from."""

    layout: Layout
    zone: tzinfo
    slot_seconds: int = 900  # The loop plans in slots that divide an hour, of 5 min or more.
    slot_origin: int = 0
    switch_weight: float = 0.05
    imbalance_weight: float = 0.5
    drivers: dict[str, Driver] = field(default_factory=dict)
    caps: tuple[Cap, ...] = ()
    fee: float = 0  # The operator's, on each kWh that is bought or sold at the posted prices.

    def caps_w(self, edges: Floats) -> Floats:
        """The lowest cap that touches each interval, or infinity."""
        caps_w = np.full(len(edges) - 1, math.inf)
        for cap in self.caps:
            for start, end in cap.spans(edges[0], edges[-1], self.zone):
                inside = slice(edges[1:].searchsorted(start, "right"), edges.searchsorted(end))
                caps_w[inside] = np.minimum(caps_w[inside], cap.max_w)
        return caps_w

    def driver_of(self, tag: str) -> Driver | None:
        """OCPP compares tags without regard to case."""
        wanted = tag.casefold()
        holders = (each for each in self.drivers.values() if wanted in map(str.casefold, each.tags))
        return next(holders, None)


def garage_of(toml: TomlFile, document: PlanDocument, zone: tzinfo) -> Garage | None:
    """The plan's garage, checked. A plan without bays has none."""
    if not document.bays:
        for key in ("circuits", "caps", "batteries", "generators"):
            if getattr(document, key):
                raise toml.error(key, "this belongs to a garage", "Add [[bays]].")
        return None
    if document.site.fuse_a is None:
        mend = "Give the main fuse in amperes a phase, such as fuse_a = 40."
        raise toml.error("site.fuse_a", "a plan with bays needs it", mend)
    _check_names(toml, document)
    _check_wiring(toml, document)
    slot_seconds = max(math.gcd(document.period.slot, 3600), 300)
    midwinter = datetime.combine(date(2026, 1, 1), document.period.starts_at, zone)
    return Garage(
        _layout(document, float(document.site.fuse_a)),
        zone,
        slot_seconds,
        int(midwinter.timestamp()) % slot_seconds,
        float(document.market.switch_weight),
        float(document.market.imbalance_weight),
        {driver.name: _driver(driver) for driver in document.drivers},
        tuple(_cap(toml, f"caps.{n}", cap, zone) for n, cap in enumerate(document.caps)),
        float(document.market.cso_fee),
    )


def _layout(document: PlanDocument, fuse_a: float) -> Layout:
    site = document.site

    def limit_w(limit_kw: Decimal | None) -> int | None:
        return None if limit_kw is None else watts(limit_kw)

    return Layout(
        fuse_a=fuse_a,
        voltage_v=float(site.voltage_v),
        bays=tuple(
            Bay(
                bay.id,
                _phases(bay.phases),
                bay.max_a,
                bay.min_a,
                bay.circuit,
                bay.default_a,
                bay.discharge_a or 0,
            )
            for bay in document.bays
        ),
        circuits=tuple(Circuit(each.id, each.fuse_a, each.within) for each in document.circuits),
        unbalance_a=None if site.unbalance_a is None else float(site.unbalance_a),
        batteries=tuple(
            Battery(
                each.id,
                _phases(each.phases),
                watts(each.capacity_kwh),
                watts(each.max_kw),
                float(each.efficiency),
                micro(each.wear_cost),
                each.owner,
            )
            for each in document.batteries
        ),
        generators=tuple(
            Generator(each.id, _phases(each.phases), watts(each.max_kw), each.owner)
            for each in document.generators
        ),
        phase_import_w=limit_w(site.phase_import_kw),
        phase_export_w=limit_w(site.phase_export_kw),
        site_import_w=limit_w(site.site_import_kw),
        site_export_w=limit_w(site.site_export_kw),
    )


def _phases(letters: str) -> Phases:
    return tuple(map(PHASE_NAMES.index, letters))


def _driver(driver: DriverSection) -> Driver:
    weekly = tuple(
        WeeklyPlan(frozenset(map(DAYS.index, plan.days)), plan.ready_at, watts(plan.energy_kwh))
        for plan in driver.weekly
    )
    return Driver(
        driver.name,
        tuple(driver.tags),
        weekly,
        driver.min_a or 0,
        watts(driver.sell_kwh),
        micro(driver.ask),
        driver.account,
    )


def _cap(toml: TomlFile, key: str, cap: CapSection, zone: tzinfo) -> Cap:
    max_w, start, end = watts(cap.max_kw), cap.start, cap.end
    if start is None and end is None:
        return Cap(max_w)
    if isinstance(start, time) and isinstance(end, time) and not (start.tzinfo or end.tzinfo):
        return Cap(max_w, daily=(start, end))
    if not (isinstance(start, datetime) and isinstance(end, datetime)):
        mend = "Give two local times of day, two dates with times, or neither."
        raise toml.error(f"{key}.start", "start and end do not go together", mend)
    first, last = (each.replace(tzinfo=each.tzinfo or zone).timestamp() for each in (start, end))
    if last <= first:
        raise toml.error(f"{key}.end", "it is not after start", "Give a later time.")
    return Cap(max_w, between=(first, last))


def _check_names(toml: TomlFile, document: PlanDocument) -> None:
    def once(named: Iterable[tuple[str, str]]) -> None:
        seen = set()
        for key, name in named:
            if name.casefold() in seen:
                raise toml.error(key, f"{shown(name)} is given twice", "Give each its own.")
            seen.add(name.casefold())

    def ids(*tables: str) -> Sequence[tuple[str, str]]:
        return [
            (f"{table}.{n}.id", each.id)
            for table in tables
            for n, each in enumerate(getattr(document, table))
        ]

    drivers = list(enumerate(document.drivers))
    once(ids("bays", "batteries", "generators"))
    once(ids("circuits"))
    once((f"drivers.{n}.name", driver.name) for n, driver in drivers)
    once((f"drivers.{n}.tags", tag) for n, driver in drivers for tag in driver.tags)


def _check_wiring(toml: TomlFile, document: PlanDocument) -> None:
    parents = {circuit.id: circuit.within for circuit in document.circuits}
    named = [(f"circuits.{n}.within", each.within) for n, each in enumerate(document.circuits)]
    named += [(f"bays.{n}.circuit", bay.circuit) for n, bay in enumerate(document.bays)]
    for key, name in named:
        if name is not None and name not in parents:
            raise toml.error(key, f"there is no circuit {shown(name)}", "Add it to [[circuits]].")
    for key, name in named[: len(parents)]:
        for _ in range(_MAX_DEPTH):
            name = parents.get(name or "")
        if name is not None:
            raise toml.error(key, "the circuits feed each other", "Lead each to the main fuse.")
    for n, bay in enumerate(document.bays):
        if bay.min_a > bay.max_a:
            raise toml.error(f"bays.{n}.min_a", "it is above max_a", "Lower it.")
        if bay.default_a and not bay.min_a <= bay.default_a <= bay.max_a:
            mend = f"Give 0, or {bay.min_a} to {bay.max_a}."
            raise toml.error(f"bays.{n}.default_a", "the charger cannot take it", mend)
        if bay.discharge_a and bay.discharge_a < bay.min_a:
            raise toml.error(f"bays.{n}.discharge_a", "it is below min_a", "Raise it.")
