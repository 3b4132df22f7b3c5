"""The flexibility step of a round: the schedule loads the feeder, and offers mend what breaks."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Point
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.optimisation.flexibility.market import Clearing, Market
from phaseledger.optimisation.flexibility.offer_arrays import point_of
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
    site_bus = feeder.script.bus_named(site_bus)
    for phase in feeder.layout.legs(site_bus):
        try:
            market.check_point(site_bus, phase)
        except InputError as error:
            raise InputError(f"the site cannot stand there: {error.problem}", error.mend) from None
    record = FeederRecord(feeder.script.text)
    return FlexibilityTerms(record_hash(record), site_bus, service, base_load_in_feeder), record


class LoadedFeeder:
    """A round's feeder with the site on it. ``site_w`` is the base load plus the vehicles."""

    def __init__(
        self,
        record: FeederRecord,
        terms: FlexibilityTerms,
        site: Site,
        timezone: str,
        site_w: PhaseLoads,
    ) -> None:
        if record_hash(record) != terms.feeder:
            raise InputError("the feeder record is not the one that the terms name")
        if [len(load_w) for load_w in site_w] != [len(PHASE_NAMES)] * site.slots.count:
            raise InputError("the site's load does not have three phases for each slot")
        self.slots, self.service = site.slots, terms.service
        self.feeder = Feeder.from_text(record.script, legacy=True)
        self.loadings = []
        windows = windows_of(site.slots, ZoneInfo(timezone))
        for window, load_w, base_w in zip(windows, site_w, site.base_load_w, strict=True):
            extra_w = {
                (terms.site_bus, phase): int(total - base * terms.base_load_in_feeder)
                for phase, total, base in zip(PHASE_NAMES, load_w, base_w, strict=True)
            }
            self.loadings.append(Loading(window, extra_va=extra_w))

    def clear(self, round_number: int, signed: Sequence[SignedOffer]) -> Activations:
        """Neither a bad offer nor a slot without a power flow stops the round."""
        market = Market(self.feeder, self.service)
        offers, left_out = usable_offers(market, signed)
        periods, flows_w = [], []
        for slot, loading in enumerate(self.loadings):
            try:
                clearing = market.clear(loading, self.open_offers(offers, slot))
            except UnsolvedError:
                periods.append(PeriodResult(slot, Status.UNSOLVED, Method.NONE, {}, None, None))
                flows_w.append([0] * len(offers))
                continue
            if clearing.status is not Status.NO_ACTION:
                periods.append(_result(slot, clearing, market))
            flows_w.append([baseline_w(clearing.before, offer) for offer in offers])
        baselines = {offer.id: tuple(w[n] for w in flows_w) for n, offer in enumerate(offers)}
        return Activations(round_number, tuple(periods), baselines, left_out)

    def open_offers(self, offers: Sequence[Offer], slot: int) -> list[Offer]:
        return [offer for offer in offers if is_open(offer, self.slots.start_of(slot))]

    def flow(self, slot: int, change_w: Mapping[Point, int] | None = None) -> Flow:
        """A slot's power flow, with more consumed at some points."""
        before = self.feeder.solve(self.loadings[slot])
        return self.feeder.solve_with(change_w) if change_w else before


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
    return usable, left_out


def baseline_w(before: Flow, offer: Offer) -> int:
    """The feeder's forecast for the offer's point, fixed by the terms and the schedule.

    Neither the aggregator nor the operator can choose it, and it is the very load that the
    activation was computed to change.
    """
    return round(float(before.point_va[before.layout.point_index[point_of(offer)]].real))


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
