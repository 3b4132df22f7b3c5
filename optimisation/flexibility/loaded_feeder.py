"""The flexibility step of a round: the schedule loads the feeder, and offers mend what breaks."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from phaseledger.optimisation.balancing.power_flow import at_interval, drawn_a
from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.layout import Point
from phaseledger.optimisation.feeder.shapes import Window, windows_of
from phaseledger.optimisation.flexibility.market import Clearing, Market
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import (
    Activations,
    FeederRecord,
    FlexibilityTerms,
    Method,
    PeriodResult,
    Service,
    Status,
)
from phaseledger.settlement.flexibility.rules import is_open, standing_offers
from phaseledger.settlement.messages import SignedOffer
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.site import PHASE_NAMES, Site

PhaseLoads = Sequence[Sequence[int]]  # W on phases A, B and C in each slot


def flexibility_terms(
    feeder: Feeder, site_bus: str, service: Service, base_load_in_feeder: bool = False
) -> tuple[FlexibilityTerms, FeederRecord]:
    """Terms for a round, and the record that they name. The site's bus needs three phases."""
    market = Market(feeder, service)
    for phase in feeder.layout.legs(site_bus):
        try:
            market.check_point(site_bus, phase)
        except InputError as error:
            raise InputError(f"the site cannot stand there: {error.problem}", error.mend) from None
    record = FeederRecord(feeder.script.text)
    return FlexibilityTerms(record_hash(record), site_bus, service, base_load_in_feeder), record


class LoadedFeeder:
    """A round's feeder with the site on it. ``site_w`` is the base load plus the vehicles.

    Without ``connections`` the round is under rulebook 1, with its physics and its baselines.
    """

    def __init__(
        self,
        record: FeederRecord,
        terms: FlexibilityTerms,
        site: Site,
        timezone: str,
        site_w: PhaseLoads,
        connections: Connections | None = None,
    ) -> None:
        if record_hash(record) != terms.feeder:
            raise InputError("the feeder record is not the one that the terms name")
        if [len(load_w) for load_w in site_w] != [len(PHASE_NAMES)] * site.slots.count:
            raise InputError("the site's load does not have three phases for each slot")
        self.slots, self.service = site.slots, terms.service
        self._site, self._terms = site, terms
        self.feeder = Feeder.from_text(record.script, legacy=connections is None)
        windows = windows_of(site.slots, ZoneInfo(timezone))
        expected = connections.expected_ma if connections else {}
        buses = {bus: bus for bus in expected}

        def loadings(loads_w: PhaseLoads) -> list[Loading]:
            return [
                replace(
                    self.loading(slot, load_w, windows[slot]),
                    extra_a=drawn_a(self.feeder.layout, buses, at_interval(expected, slot)),
                )
                for slot, load_w in enumerate(loads_w)
            ]

        self.loadings = loadings(site_w)
        self._for_baselines = loadings(site.base_load_w) if connections else self.loadings
        if connections:
            self._check(connections)

    def loading(self, slot: int, site_w: Sequence[int], window: Window) -> Loading:
        """The feeder's own load and the site's, in all or part of a slot."""
        bus, in_feeder = self._terms.site_bus, self._terms.base_load_in_feeder
        phases = zip(
            self.feeder.layout.legs(bus), site_w, self._site.base_load_w[slot], strict=True
        )
        extra_w = {(bus, leg): int(total - base * in_feeder) for leg, total, base in phases}
        return Loading(window, extra_va=extra_w)

    def clear(self, round_number: int, signed: Sequence[SignedOffer]) -> Activations:
        """Neither a bad offer nor a slot without a power flow stops the round."""
        market = Market(self.feeder, self.service)
        offers, left_out = usable_offers(market, signed)
        periods, flow = [], None
        for slot, loading in enumerate(self.loadings):
            try:
                clearing = market.clear(loading.following(flow), self.open_offers(offers, slot))
            except UnsolvedError:
                periods.append(PeriodResult(slot, Status.UNSOLVED, Method.NONE, {}, None, None))
                continue
            if clearing.status is not Status.NO_ACTION:
                periods.append(_result(slot, clearing, market))
            flow = clearing.result.flow
        return Activations(round_number, tuple(periods), self.baselines_w(offers), left_out)

    def baselines_w(self, offers: Sequence[Offer]) -> dict[str, tuple[int, ...]]:
        """The feeder's forecast for each offer's point; zero in a slot without a power flow.

        It follows from the terms alone, so no bid moves it. Rulebook 1's has the vehicles too.
        """
        points, flow = sorted(set(map(point_of, offers))), None
        loads_w: dict[Point, list[int]] = {point: [] for point in points}
        for loading in self._for_baselines if points else ():
            try:
                flow = self.feeder.solve(loading.following(flow))
                found_w = [round(self.feeder.load_w(flow, point)) for point in points]
            except UnsolvedError:
                found_w = [0] * len(points)
            for point, power_w in zip(points, found_w, strict=True):
                loads_w[point].append(power_w)
        return {offer.id: tuple(loads_w[point_of(offer)]) for offer in offers}

    def _check(self, connections: Connections) -> None:
        """The rulebook cannot see the feeder, so what the terms say of it must be true."""
        layout = self.feeder.layout
        named = {*connections.buses.values(), *connections.expected_ma, connections.busbar} - {""}
        for bus in sorted(named | {self._terms.site_bus.lower()}):
            if bus not in layout.base_v:
                raise InputError(f"the feeder has no bus {bus!r}")
            if (bus in connections.unearthed) != (bus in layout.unearthed):
                raise InputError(f"the terms are wrong about whether bus {bus} has a neutral")

    def open_offers(self, offers: Sequence[Offer], slot: int) -> list[Offer]:
        return [offer for offer in offers if is_open(offer, self.slots.start_of(slot))]


def usable_offers(
    market: Market, signed: Sequence[SignedOffer]
) -> tuple[list[Offer], dict[str, str]]:
    """The offers that have a place on the feeder, and why each of the others has none."""
    usable, left_out = [], {}
    for name, message in standing_offers(signed).items():
        try:
            market.check_point(message.offer.bus, message.offer.phase)
            usable.append(message.offer)
        except InputError as error:
            left_out[name] = error.problem
    # A shift between two phases shows on each of them too, and would be paid twice.
    by_phase = {offer.bus.lower() for offer in usable if offer.phase in PHASE_NAMES}
    for offer in usable:
        if offer.phase not in PHASE_NAMES and offer.bus.lower() in by_phase:
            left_out[offer.id] = f"bus {offer.bus} also has offers on single phases"
    return [offer for offer in usable if offer.id not in left_out], left_out


def _result(slot: int, clearing: Clearing, market: Market) -> PeriodResult:
    return PeriodResult(
        slot,
        clearing.status,
        clearing.method,
        clearing.result.activations_w,
        market.monitors.extremes(clearing.before),
        market.monitors.extremes(clearing.result.flow),
        clearing.broken,
    )
