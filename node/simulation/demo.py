"""The demo's day: a simulated station in a simulated village."""

from dataclasses import replace
from datetime import UTC, date
from itertools import cycle

from phaseledger.node.config.scenario import Scenario
from phaseledger.node.config.services import Balancing, Flexibility
from phaseledger.node.simulation.aggregators import demo_offers, demo_terms
from phaseledger.node.simulation.population import accepting_posted, generate_day
from phaseledger.optimisation.match.effort import REPLAN_EFFORT
from phaseledger.optimisation.match.market import plan_market
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric, Weights

DAY = date(2026, 1, 15)
SUBSTATION_RATING_MA = 909_000  # The village transformer: 630 kVA at 400 V.


def demo_scenario(seed: int, buyers: int, sellers: int) -> Scenario:
    slots = Slots.local_day(DAY, UTC)
    day = generate_day(seed, buyers, sellers, slots)
    return Scenario(
        name=f"A simulated day with {buyers} buyers and {sellers} sellers",
        seed=seed,
        timezone="UTC",
        site=day.site,
        bids=accepting_posted(day.bids, max(day.site.import_price_micro)),
        cso_prices=day.cso_prices,
        weights=Weights(),
        metric=Metric.SYMMETRICAL,
        token_decimals=6,
        time_limit_s=None,
        leave_early=0.05,
        draw_less=0.10,
        notes=(f"The vehicles, the building and the feeder are simulated from seed {seed}.",),
        counts=None,
        balancing=Balancing(BalancingTerms(rating_ma=SUBSTATION_RATING_MA)),
        flexibility=Flexibility(*demo_terms(), tuple(demo_offers())),
    )


def fixed_wiring_imbalance_kwh(public: PublicEvidence) -> float:
    """The same book planned for chargers that are wired to A, B and C in turn, as real ones are."""
    assert isinstance(public.terms, Terms2)
    wiring = cycle((Phases.A, Phases.B, Phases.C))
    bids = [
        replace(bid, phases=next(wiring)) if bid.phases is Phases.ANY else bid
        for bid in public.bids.values()
    ]
    match = plan_market(public.terms, bids, public.clearing, public.owners, effort=REPLAN_EFFORT)
    return round(float(match.score.imbalance_after_kwh), 3)
