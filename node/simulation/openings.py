"""The terms of a playground's next round."""

from dataclasses import fields, replace
from datetime import UTC, datetime

from phaseledger.node.config.plan import Opening
from phaseledger.node.daemons.operator.openings import Openings
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.simulation.population import generate_day
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric, Terms, Weights

DAY_SECONDS = 86_400
GATE_SECONDS = 900
LEAST_BIDDING_SECONDS = 300
SHORT_SETTLING_SECONDS = 600


def simulated_days(
    parties: SimulatedParties, ledger: Ledger, directory: MarketDirectory
) -> Openings:
    """The last round's site and prices on the next day, or at first a simulated site's."""

    def opening(round: int, now: int) -> Opening:
        last = ledger.terms(round - 1) if round > 1 else _first_terms(parties, ledger, now)
        if directory.rulebook > last.rulebook:
            last = _upgraded(last)
        earliest = now + LEAST_BIDDING_SECONDS + GATE_SECONDS
        start = earliest + (last.site.slots.start - earliest) % DAY_SECONDS
        slots = replace(last.site.slots, start=start)
        readings_due_at = min(slots.end, start + DAY_SECONDS)
        terms = replace(
            last,
            round=round,
            site=replace(last.site, slots=slots),
            gate_closes_at=start - GATE_SECONDS,
            readings_due_at=readings_due_at,
            settle_by=readings_due_at + 3 * DAY_SECONDS,
            simulated=True,
            flexibility=None,
            balancing=None,
        )
        return Opening(terms, (), ())

    return opening


def shortened(openings: Openings, seconds: int) -> Openings:
    """The same slots, bid on for ``seconds`` and then delivered at once, in simulation."""

    def opening(round: int, now: int) -> Opening:
        full, gate = openings(round, now), now + seconds
        terms = replace(
            full.terms,
            gate_closes_at=gate,
            readings_due_at=gate,
            settle_by=gate + max(SHORT_SETTLING_SECONDS, 2 * seconds),
            simulated=True,
        )
        return replace(full, terms=terms)

    return opening


def _upgraded(terms: Terms) -> Terms2:
    """The same round with posted prices alone."""
    kept = {field.name: getattr(terms, field.name) for field in fields(Terms)}
    del kept["cso_prices"], kept["rulebook"]
    return Terms2(**kept)


def _first_terms(parties: SimulatedParties, ledger: Ledger, now: int) -> Terms:
    day = generate_day(0, 0, 0, Slots.local_day(datetime.fromtimestamp(now, UTC).date(), UTC))
    return Terms(
        round=0,
        site=day.site,
        timezone="UTC",
        gate_closes_at=0,
        readings_due_at=0,
        settle_by=0,
        cso_prices=day.cso_prices,
        weights=Weights(),
        metric=Metric.SYMMETRICAL,
        parties=parties.addresses,
        token_decimals=ledger.market.decimals,
        simulated=True,
    )
