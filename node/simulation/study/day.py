"""One feeder's day: the market, then flexibility, then balancing, each on what the last left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phaseledger.node.simulation.converters import (
    PAPER_CUSTOMERS,
    paper_baselines,
    seeded_random,
    series_of,
)
from phaseledger.node.simulation.population import generate_day
from phaseledger.node.simulation.study.feeder import StudyFeeder, feeder_of
from phaseledger.node.simulation.study.plan import FeederDay, Part, Row, this_release
from phaseledger.optimisation.balancing.dispatch import dispatch_converters
from phaseledger.optimisation.balancing.outcome import outcome_of
from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.layout import Floats, Phasors
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import plan_round
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.rewards import rewards_of
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.flexibility.records import Limits, Service, Status
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import PHASE_NAMES, Site
from phaseledger.settlement.terms import CsoPrices, Weights
from phaseledger.settlement.units import MICRO

_DECIMALS = 6
_STATION = 1  # Which of the feeder's buses has the charging station.
_SERVICE = Service(limits=Limits(v_min_ppm=940_000, v_max_ppm=1_100_000), price_cap_micro=MICRO)


@dataclass(frozen=True)
class _MarketTerms:
    site: Site
    cso_prices: CsoPrices
    weights: Weights
    round: int = 0


def run_day(task: FeederDay) -> Row:
    """The task's row of the results table."""
    if (release := this_release()) != task.settings.release:
        raise RefusedError(f"A worker has Phaseledger {release}, not {task.settings.release}.")
    study_feeder, parts = feeder_of(task), task.settings.parts
    rating_a = study_feeder.terms.rating_ma / 1000
    row: Row = {
        "feeder": task.name,
        "day": task.day.isoformat(),
        "area": study_feeder.area,
        "rating_a": rating_a,
        "utilisation": float(np.abs(study_feeder.load_va).max())
        / study_feeder.terms.voltage_v
        / rating_a,
    }
    vehicles_w, bought_w = np.zeros((2, task.slots.count, 3))
    if Part.MARKET in parts:
        figures, vehicles_w = _market(task, study_feeder)
        row |= figures
    if Part.FLEXIBILITY in parts:
        figures, bought_w = _flexibility(task, study_feeder, vehicles_w)
        row |= figures
    if Part.BALANCING in parts:
        row |= _balancing(task, study_feeder, study_feeder.load_va + vehicles_w - bought_w)
    return {name: round(x, _DECIMALS) if isinstance(x, float) else x for name, x in row.items()}


def _market(task: FeederDay, study_feeder: StudyFeeder) -> tuple[Row, Floats]:
    """The figures, and what the vehicles draw. The whole feeder's load is the site's base load."""
    settings = task.settings
    day = generate_day(_seed(task), settings.buyers, settings.sellers, task.slots)
    base_w = np.rint(study_feeder.load_va.real).astype(int)
    site = replace(day.site, base_load_w=tuple((a, b, c) for a, b, c in base_w.tolist()))
    clearing = clear_auction(day.bids)
    # Work, not time, so that a busy machine finds the same schedule.
    effort = Effort(work=settings.match_work * max(1, len(day.bids)))
    match = plan_round(
        _MarketTerms(site, day.cso_prices, Weights()), day.bids, clearing, effort=effort
    )
    figures: Row = {
        "price": None if clearing.price_micro is None else clearing.price_micro / MICRO,
        "volume_kwh": clearing.volume_wh / 1000,
        "imbalance_before_kwh": float(match.score.imbalance_before_kwh),
        "imbalance_after_kwh": float(match.score.imbalance_after_kwh),
    }
    loaded_kw = SiteLoad.under(site, day.bids, match.schedule).phases_kw
    return figures, 1000 * np.array(loaded_kw) - base_w


def _flexibility(
    task: FeederDay, study_feeder: StudyFeeder, vehicles_w: Floats
) -> tuple[Row, Floats]:
    """The figures, and by how much the activations lower each phase's load."""
    market = Market(Feeder.from_text(study_feeder.script, task.name), _SERVICE, relax=False)
    offers = {offer.id: offer for offer in _offers(task, study_feeder)}
    bought_w, statuses, moved_w, cost_per_hour = np.zeros_like(vehicles_w), [], 0, 0.0
    flow = None
    for slot, loading in enumerate(study_feeder.loadings):
        loaded = _with_station(loading, study_feeder.buses[_STATION], vehicles_w[slot].tolist())
        try:
            clearing = market.clear(loaded.following(flow), list(offers.values()))
        except UnsolvedError:
            statuses.append(Status.UNSOLVED)
            continue
        statuses.append(clearing.status)
        flow = clearing.result.flow
        cost_per_hour += clearing.result.cost_per_hour
        for name, power_w in clearing.result.activations_w.items():
            bought_w[slot, PHASE_NAMES.index(offers[name].phase)] += power_w
            moved_w += abs(power_w)
    figures: Row = {
        "slots_cleared": statuses.count(Status.CLEARED),
        "slots_insufficient": statuses.count(Status.INSUFFICIENT),
        "slots_unsolved": statuses.count(Status.UNSOLVED),
        "flexibility_kwh": moved_w / 1000 * task.slots.hours,
        "flexibility_cost": cost_per_hour * task.slots.hours,
    }
    return figures, bought_w


def _balancing(task: FeederDay, study_feeder: StudyFeeder, load_va: Phasors) -> Row:
    """The paper's six customers are taken to be part of the feeder's load, as they are there."""
    period = Period.of(task.slots)
    network = series_of(
        1000 * np.hstack([load_va.real, load_va.imag]) / study_feeder.terms.voltage_v
    )
    baselines = paper_baselines(period, _seed(task))
    case = BalancingCase(study_feeder.terms, period, network, PAPER_CUSTOMERS, baselines)
    plan = dispatch_converters(case)
    rewards = rewards_of(case, plan.adjustments, _DECIMALS)
    benefits, outcome = rewards.benefits, outcome_of(rewards)
    return {
        "degree_before": outcome.imbalance_before,
        "degree_after": outcome.imbalance_after,
        "loss_before_kwh": float(benefits.loss_before_wh / 1000),
        "loss_saved_kwh": float(benefits.loss_saved_wh / 1000),
        "shed_kwh": sum(outcome.shed_kwh.values()),
        "loss_value": float(benefits.loss_value),
        "capacity_value": float(benefits.capacity_value),
        "rewards": rewards.pool / 10**_DECIMALS,
        "failed_intervals": len(plan.failed),
    }


def _offers(task: FeederDay, study_feeder: StudyFeeder) -> list[Offer]:
    """One on each phase of the two farthest buses, each way for 3% to 8% of the phase's rating."""
    random = seeded_random(_seed(task), "offers")
    rated_w = study_feeder.terms.rating_ma * study_feeder.terms.voltage_v / 1000
    return [
        Offer(
            f"{place}{phase}",
            bus,
            phase,
            up_w=round(rated_w * random.uniform(0.03, 0.08)),
            down_w=round(rated_w * random.uniform(0.03, 0.08)),
            up_price_micro=round(MICRO * random.uniform(0.2, 0.4)),
            down_price_micro=round(MICRO * random.uniform(0.1, 0.2)),
        )
        for place, bus in enumerate(study_feeder.buses[-2:])
        for phase in PHASE_NAMES
    ]


def _with_station(loading: Loading, bus: str, powers_w: Sequence[float]) -> Loading:
    extra_va = dict(loading.extra_va)
    for phase, power_w in zip(PHASE_NAMES, powers_w, strict=True):
        extra_va[bus, phase] = extra_va.get((bus, phase), 0) + power_w
    return replace(loading, extra_va=extra_va)


def _seed(task: FeederDay) -> str:
    return f"{task.settings.seed}/{task.feeder}/{task.day}"
