"""A round's one physical state: its feeder with the site, flexibility and converters all on it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar
from zoneinfo import ZoneInfo

from phaseledger.optimisation.balancing.power_flow import (
    ByCustomer,
    ConnectedFeeder,
    Interval,
    Setting,
)
from phaseledger.optimisation.feeder.layout import Point
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.optimisation.flexibility.loaded_feeder import LoadedFeeder, PhaseLoads
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.balancing.checks import dispatched_case
from phaseledger.settlement.balancing.currents import NO_CURRENT, Series
from phaseledger.settlement.balancing.customers import Converter
from phaseledger.settlement.balancing.delivery import delivered_changes, measured_baselines
from phaseledger.settlement.balancing.effects import HARMLESS_PPM, Effect, MeasuredEffects
from phaseledger.settlement.balancing.records import FeederDispatch
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.flexibility.rules import standing_offers
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.rulebook2.services import flexibility_delivered
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.rulebook2.vehicles import vehicle_load
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO, Address, Hash, MemberId, divide_rounded

T = TypeVar("T")
Moves = Sequence[Mapping[Point, int]]  # How much more is consumed at some points, in each slot

# Two machines' power flows agree far more closely, so these refuse no honest operator.
_LOSS_SHARE, _LOSS_MW, _CURRENT_MA, _HARM_PPM, _VOLTAGE_MV = 1e-5, 20, 5, 2, 5


def scheduled_site_w(public: PublicEvidence, schedule: int = -1) -> list[list[int]]:
    """The base load and the vehicles on each phase, by one of the schedules if there is any."""
    site = public.terms.site
    load = SiteLoad(site)
    if public.schedules:
        load = SiteLoad.under(site, public.bids.values(), public.schedules[schedule])
    return [[divide_rounded(joules, site.slots.seconds) for joules in row] for row in load.phases_j]


class RoundFeeder:
    """The feeder of a round under rulebook 2, in the intervals of its converters."""

    def __init__(self, record: FeederRecord, public: PublicEvidence) -> None:
        terms = public.terms
        if not (isinstance(terms, Terms2) and terms.flexibility):
            raise RefusedError(f"round {terms.round} has no feeder under rulebook 2.")
        self._public, connections = public, terms.connections
        self.site_bus = terms.flexibility.site_bus.lower()
        self.scheduled_w = scheduled_site_w(public)
        self._loaded = LoadedFeeder(
            record, terms.flexibility, terms.site, terms.timezone, self.scheduled_w, connections
        )
        feeder = self._loaded.feeder
        buses = {m: connections.bus_of(m) or feeder.layout.head_bus for m in public.members}
        limits = terms.flexibility.service.limits
        self.connected = ConnectedFeeder(feeder, limits, buses, connections.own_load_in_feeder)
        self.intervals = connections.intervals(terms.site.slots)
        self._windows = windows_of(self.intervals, ZoneInfo(terms.timezone))
        self._each_slot = self.intervals.count // terms.site.slots.count
        periods = public.activations.periods if public.activations else ()
        self.activated_w = self.moves(
            (period.slot, name, power_w)
            for period in periods
            for name, power_w in period.activations_w.items()
        )

    def slot_of(self, interval: int) -> int:
        return interval // self._each_slot

    def moves(self, up_w: Iterable[tuple[int, str, int]]) -> Moves:
        """From (slot, offer, W up)."""
        offers = standing_offers(self._public.offers)
        moves_w: list[Counter[Point]] = [Counter() for _ in self.scheduled_w]
        for slot, name, power_w in up_w:
            if name in offers and 0 <= slot < len(moves_w):
                moves_w[slot][point_of(offers[name].offer)] -= power_w
        return moves_w

    def setting(self, interval: int, site_w: Sequence[int], moves_w: Moves) -> Setting:
        slot = self.slot_of(interval)
        return Setting(self._loaded.loading(slot, site_w, self._windows[interval]), moves_w[slot])

    def settings(self, site_w: PhaseLoads, moves_w: Moves) -> list[Setting]:
        """For every interval, from the site's load in each slot."""
        return [
            self.setting(interval, site_w[self.slot_of(interval)], moves_w)
            for interval in range(self.intervals.count)
        ]

    def fits(self, member: MemberId, converter: Converter) -> bool:
        """Whether its bus has the phases that it is wired to."""
        layout, bus = self.connected.feeder.layout, self.connected.buses[member]
        return all(
            (bus, layout.legs(bus)[phase]) in layout.point_index for phase in converter.wired
        )

    def effects(self, measured: MeterEvidence2, salt: Hash) -> MeasuredEffects:
        """Of what converters delivered, with vehicles and flexibility as they were metered."""
        public, context, dispatch = self._public, self._public.balancing, measured.dispatch
        if context is None or not isinstance(dispatch, FeederDispatch):
            raise RefusedError("no converters were dispatched on the feeder.")
        vehicles_w = vehicle_load(public, measured.entries).likely_w
        rows = zip(public.terms.site.base_load_w, vehicles_w, strict=True)
        site_w = [[a + b for a, b in zip(*row, strict=True)] for row in rows]
        volts = self._as_commanded(dispatch, Interval.phase_mv)
        phase_mv = {m: tuple(v[m] if v else (0, 0, 0) for v in volts) for m in dispatch.adjustments}
        record = MeasuredEffects(context.round, (), phase_mv, salt)
        flexibility = flexibility_delivered(public, replace(measured, effects=record))
        # Unmeasured flexibility counts as given, so that silence leaves converters no more to save.
        moves_w = self.moves(
            (d.slot, d.offer_id, d.delivered_w if d.measured else d.activated_w)
            for d in flexibility
        )
        idle = dict.fromkeys(dispatch.adjustments, (NO_CURRENT,) * self.intervals.count)
        delivered = idle | delivered_changes(context, dispatch, measured.converter_readings)
        baselines = measured_baselines(context, dispatch, measured.converter_readings)
        settings = self.settings(site_w, moves_w)
        found = self.connected.through(settings, baselines, delivered, Interval.effect)
        return replace(record, intervals=tuple(found))

    def dispatch_faults(self, dispatch: FeederDispatch) -> Iterator[str]:
        """What a well-formed dispatch would do to the feeder that it may not."""
        assert self._public.balancing
        case = dispatched_case(self._public.balancing, dispatch)
        if misfits := [c.id for c in case.customers if not self.fits(c.id, c.converter)]:
            yield from (f"{name} is dispatched on a phase that its bus lacks." for name in misfits)
            return
        for at, harm in enumerate(self._as_commanded(dispatch, _harm)):
            if harm is None and _any_change(dispatch.adjustments, at):
                harm = "the power flow has no solution"
            if harm:
                yield f"At {self._time(at)}, with the converters' commands, {harm}."

    def effect_faults(self, stated: MeasuredEffects, measured: MeterEvidence2) -> Iterator[str]:
        found = self.effects(measured, stated.salt)
        if stated.phase_mv.keys() != found.phase_mv.keys() or not all(
            _close([*chain(*stated.phase_mv[member])], [*chain(*volts)], _VOLTAGE_MV)
            for member, volts in found.phase_mv.items()
        ):
            yield "The converters' voltages are not the power flow's."
        if len(stated.intervals) != self.intervals.count:
            yield f"It has {len(stated.intervals)} values for {self.intervals.count} intervals."
            return
        for at, (said, true) in enumerate(zip(stated.intervals, found.intervals, strict=True)):
            yield from (f"At {self._time(at)}, {each}." for each in _differences(said, true))

    def _as_commanded(
        self, dispatch: FeederDispatch, observe: Callable[[Interval, ByCustomer], T]
    ) -> list[T | None]:
        settings = [self.setting(at, w, self.activated_w) for at, w in enumerate(dispatch.site_w)]
        return self.connected.through(settings, dispatch.baselines, dispatch.adjustments, observe)

    def _time(self, interval: int) -> str:
        return iso_time(self.intervals.start_of(interval))


def _any_change(adjustments: Mapping[Address, Series], interval: int) -> bool:
    return any(series[interval] != NO_CURRENT for series in adjustments.values())


def _harm(interval: Interval, changes: ByCustomer) -> str:
    return str(interval.breach(changes, HARMLESS_PPM / MICRO) or "")


def _differences(said: Effect | None, true: Effect | None) -> Iterator[str]:
    if said is None or true is None:
        if said != true:
            yield f"the power flow has {'a' if true else 'no'} solution, unlike the record"
        return
    loss_mw = _LOSS_MW + _LOSS_SHARE * abs(true.loss_before_mw)
    within = dict.fromkeys(("loss_before_mw", "loss_after_mw", "loss_unshed_mw"), loss_mw)
    for name, tolerance in (within | {"harm_ppm": _HARM_PPM}).items():
        if abs((stated := getattr(said, name)) - (found := getattr(true, name))) > tolerance:
            yield f"{name} is given as {stated}, but the power flow has {found}"
    if not _close((*said.before, *said.unshed), (*true.before, *true.unshed), _CURRENT_MA):
        yield "the substation's currents are not the power flow's"


def _close(stated: Sequence[int], found: Sequence[int], tolerance: int) -> bool:
    pairs = zip(stated, found, strict=False)
    return len(stated) == len(found) and all(abs(a - b) <= tolerance for a, b in pairs)
