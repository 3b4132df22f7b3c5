"""Simulated aggregators: their signed offers, what they deliver, and the demo's feeder."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from random import Random

from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.feeder.layout import Point
from phaseledger.optimisation.flexibility.loaded_feeder import flexibility_terms
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.flexibility.records import (
    Activations,
    FeederRecord,
    FlexibilityTerms,
    Limits,
    OfferReading,
    Service,
)
from phaseledger.settlement.flexibility.rules import standing_offers
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.units import MICRO, Hash

# (bus, phase, kW up, kW down, price up, price down): heat pumps, home batteries, a school's boiler
_DEMO_OFFERS = (
    ("terrace", "A", 7, 3, 0.30, 0.12),
    ("terrace", "B", 3, 4, 0.32, 0.14),
    ("terrace", "C", 3, 4, 0.34, 0.15),
    ("orchard", "A", 4, 4, 0.26, 0.18),
    ("orchard", "B", 4, 7, 0.28, 0.16),
    ("orchard", "C", 4, 4, 0.28, 0.18),
    ("school", "A", 2, 5, 0.22, 0.10),
    ("school", "B", 2, 5, 0.22, 0.10),
)
_DELIVERED_SHARE = (0.75, 1.05)
_UNMEASURED_SHARE = 0.02


@dataclass(frozen=True)
class Aggregator:
    """A simulated aggregator with its signed offers."""

    actor: Actor
    offers: tuple[SignedOffer, ...]


def demo_terms() -> tuple[FlexibilityTerms, FeederRecord]:
    """The shipped village feeder, held to -6% and +10% of voltage and 1.3% of unbalance."""
    service = Service(limits=Limits(940_000, 1_100_000, 13_000), price_cap_micro=MICRO)
    text = resources.files(__package__).joinpath("demo_feeder.dss").read_text("utf-8")
    return flexibility_terms(Feeder.from_text(text), "station", service)


def demo_offers() -> list[Offer]:
    return [
        Offer(
            f"{bus}-{phase}",
            bus,
            phase,
            1000 * up,
            1000 * down,
            *(round(p * MICRO) for p in prices),
        )
        for bus, phase, up, down, *prices in _DEMO_OFFERS
    ]


def aggregators_for(
    offers: Sequence[Offer], seed: int | str, round_number: int, domain: Domain
) -> list[Aggregator]:
    """One aggregator for each bus, which signs the offers there."""
    by_bus = defaultdict(list)
    for offer in offers:
        by_bus[offer.bus.lower()].append(offer)
    aggregators = []
    for bus, own in by_bus.items():
        actor = throwaway_actor(seed, f"aggregator-{bus}")
        member = actor.address
        unsigned = (
            SignedOffer(round_number, member, number, replace(offer, id=offer_id(member, number)))
            for number, offer in enumerate(own, 1)
        )
        aggregators.append(
            Aggregator(actor, tuple(o.signed_by(actor.key, domain) for o in unsigned))
        )
    return aggregators


def moves(
    record: Activations,
    signed: Sequence[SignedOffer],
    seed: int | str,
    lighter_w: Mapping[Point, Sequence[int]],
) -> Iterator[tuple[int, str, int]]:
    """What each activated offer really does: (slot, offer, W up).

    A point moves by 75% to 105% of what is asked of it. Its aggregator watches its meter, so where
    the point is ``lighter_w`` than was planned, it moves only as far as is still needed.
    """
    offers = standing_offers(signed)
    for period in record.periods:
        asked_w: Counter[Point] = Counter()
        for name, power_w in period.activations_w.items():
            asked_w[point_of(offers[name].offer)] += power_w
        for name, power_w in period.activations_w.items():
            point = point_of(offers[name].offer)
            share = Random(f"{seed}/{record.round}/{point}/{period.slot}").uniform(
                *_DELIVERED_SHARE
            )
            met = lighter_w[point][period.slot] / asked_w[point] if point in lighter_w else 0
            yield period.slot, name, round(power_w * share * min(1, max(0, 1 - met)))


def measure(
    aggregators: Sequence[Aggregator],
    record: Activations,
    load_w: Mapping[Point, Sequence[int | None]],
    seed: int | str,
    domain: Domain,
) -> list[OfferReading]:
    """A signed reading of the load at each activated offer. A meter misses a slot now and then."""
    readings = []
    for aggregator in aggregators:
        for signed in aggregator.offers:
            if record.activates(name := signed.offer.id):
                random = Random(f"{seed}/{record.round}/{signed.member}")  # It has one meter.
                powers_w = tuple(
                    None if random.random() < _UNMEASURED_SHARE else power_w
                    for power_w in load_w[point_of(signed.offer)]
                )
                salt = Hash(to_hex(Random(f"{seed}/{record.round}/{name}/salt").randbytes(32)))
                reading = OfferReading(
                    record.round, signed.member, signed.number, powers_w, salt, True
                )
                readings.append(aggregator.actor.meter.sign(reading, domain))
    return readings
