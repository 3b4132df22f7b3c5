"""Simulated aggregators: their signed offers, what they deliver, and the demo's feeder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from random import Random

import numpy as np

from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.optimisation.feeder.circuit import Feeder, UnsolvedError
from phaseledger.optimisation.feeder.layout import Floats, Point
from phaseledger.optimisation.flexibility.loaded_feeder import LoadedFeeder, flexibility_terms
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.flexibility.records import (
    Activations,
    FeederRecord,
    FlexibilityTerms,
    Limits,
    OfferReading,
    Service,
)
from phaseledger.settlement.flexibility.rules import Delivery, standing_offers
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
_NOISE_W = 60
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


def measure(
    aggregators: Sequence[Aggregator], record: Activations, seed: int | str, domain: Domain
) -> list[OfferReading]:
    """A signed reading for each activated offer.

    A point delivers 75% to 105% of what was asked of it, its load strays from the baseline, and
    its meter misses a slot now and then.
    """
    offers = standing_offers([offer for aggregator in aggregators for offer in aggregator.offers])
    asked_w: dict[tuple[Point, int], int] = defaultdict(int)
    for period in record.periods:
        for name, power_w in period.activations_w.items():
            asked_w[point_of(offers[name].offer), period.slot] += power_w
    meters = {aggregator.actor.address: aggregator.actor.meter for aggregator in aggregators}
    readings = []
    for name in sorted({name for period in record.periods for name in period.activations_w}):
        signed, point = offers[name], point_of(offers[name].offer)
        random = Random(f"{seed}/{record.round}/{point}")  # Offers at one point see one load.
        powers_w = tuple(
            _measured_w(random, baseline_w, asked_w[point, slot])
            for slot, baseline_w in enumerate(record.baselines_w[name])
        )
        salt = to_hex(Random(f"{seed}/{record.round}/{name}/salt").randbytes(32))
        reading = OfferReading(
            record.round, signed.member, signed.number, powers_w, Hash(salt), True
        )
        readings.append(meters[signed.member].sign(reading, domain))
    return readings


def _measured_w(random: Random, baseline_w: int, asked_w: int) -> int | None:
    power_w = baseline_w - asked_w * random.uniform(*_DELIVERED_SHARE) + random.gauss(0, _NOISE_W)
    return None if random.random() < _UNMEASURED_SHARE else round(power_w)


def substation_currents(
    loaded: LoadedFeeder, signed: Sequence[SignedOffer], delivered: Sequence[Delivery]
) -> tuple[Floats, Floats]:
    """Active and reactive amperes by slot and phase, with the flexibility as delivered.

    A slot whose power flow has no solution has zeros, so that nothing is balanced in it.
    """
    offers = standing_offers(signed)
    changes_w: list[dict[Point, int]] = [defaultdict(int) for _ in loaded.loadings]
    for delivery in delivered:
        changes_w[delivery.slot][point_of(offers[delivery.offer_id].offer)] -= delivery.delivered_w
    active_a, reactive_a = np.zeros((2, len(changes_w), 3))
    for slot, change_w in enumerate(changes_w):
        try:
            flow = loaded.flow(slot, change_w)
        except UnsolvedError:
            continue
        active_a[slot], reactive_a[slot] = flow.head_active_a, flow.head_reactive_a
    return active_a, reactive_a
