"""Simulated flexible customers: their own currents, their enrolments and their meters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.settlement.balancing.currents import Period, Series, currents_of
from phaseledger.settlement.balancing.customers import Battery, Converter, Customer, Kind
from phaseledger.settlement.balancing.records import (
    BalancingRound,
    ConverterReading,
    Dispatch,
    Enrolment,
)
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.hashing import hash_of, keccak
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.units import Address

_BATTERY = Battery(capacity_wh=20_000, stored_wh=6_000, reserve_wh=2_000, consent=True)

# Kinds, ratings (24 and 9 kVA at 240 V) and dedications are those of the paper, which also has F1
# and F2 before 8/15 of the feeder and the rest beyond. Positions and batteries are ours.
PAPER_CUSTOMERS = (
    Customer("F1", Converter(Kind.LOAD, Phases.ABC, 33_333, 200_000), 200_000),
    Customer("F2", Converter(Kind.LOAD, Phases.ABC, 12_500, 600_000), 400_000),
    Customer("F3", Converter(Kind.LOAD, Phases.ABC, 12_500, 400_000), 600_000),
    Customer("F4-A", Converter(Kind.BATTERY, Phases.ABC, 12_500, 400_000, _BATTERY), 700_000),
    Customer("F4-B", Converter(Kind.BATTERY, Phases.ABC, 12_500, 400_000, _BATTERY), 800_000),
    Customer("F5", Converter(Kind.RENEWABLE, Phases.ABC, 12_500, 400_000), 900_000),
)

# Our own daily shapes, as (hour, share of the rating) with straight lines between.
_BATTERY_DAY = ((1, 0), (1.5, 0.4), (4.5, 0.4), (5, 0), (17, 0), (17.5, -0.3), (20, -0.3), (21, 0))
_SHAPES: dict[str, Sequence[tuple[float, float]]] = {
    "F1": ((0, 0.2), (6, 0.2), (9, 0.7), (16, 0.7), (18, 0.85), (21, 0.5)),
    "F2": ((0, 0.5), (3, 0.1), (15, 0.1), (17.5, 0.7), (22, 0.7)),
    "F3": ((0, 0.3), (5, 0.3), (7, 0.65), (11, 0.35), (15, 0.35), (18, 0.7), (22, 0.45)),
    "F4-A": _BATTERY_DAY,
    "F4-B": _BATTERY_DAY,
    "F5": ((6, 0), (9, -0.45), (12.5, -0.8), (16, -0.45), (19, 0)),
}
_LOAD_REACTIVE_SHARE = 0.2
_FOLLOWING = (0.85, 1.0)  # How much of a command a converter delivers.
_FOLLOWING_SPREAD = 0.03  # How much that varies from slot to slot.


@dataclass(frozen=True)
class Fleet:
    """Customers as members of a market. Everything is keyed by their addresses."""

    actors: Mapping[Address, Actor]
    customers: Mapping[Address, Customer]
    baselines: Mapping[Address, Series]

    @property
    def positions_ppm(self) -> dict[Address, int]:
        """For ``BalancingTerms``."""
        return {member: customer.position_ppm for member, customer in self.customers.items()}

    def enrolments(self, domain: Domain, round: int) -> list[Enrolment]:
        return [
            Enrolment(round, member, customer.converter).signed_by(self.actors[member].key, domain)
            for member, customer in self.customers.items()
        ]

    def network(self, active_a: ArrayLike, reactive_a: ArrayLike) -> Series:
        """The substation's currents, given the rest of the feeder's as (slot, phase)."""
        rest_ma = 1000 * np.hstack([np.asarray(active_a), np.asarray(reactive_a)])
        return series_of(rest_ma + sum(np.array(own) for own in self.baselines.values()))

    def follow(self, dispatch: Dispatch, seed: int) -> dict[Address, Series]:
        """The changes that converters make. None follows its commands exactly."""
        changes = {}
        for member, commanded in dispatch.adjustments.items():
            random = seeded_random(seed, f"following/{self.actors[member].name}")
            following = random.normal(
                random.uniform(*_FOLLOWING), _FOLLOWING_SPREAD, (len(commanded), 1)
            )
            changes[member] = series_of(np.array(commanded) * following.clip(0, 1))
        return changes

    def measure(
        self,
        context: BalancingRound,
        dispatch: Dispatch,
        dso: Actor,
        seed: int,
        substation: Series | None = None,
    ) -> list[ConverterReading]:
        """Each converter's signed reading, and last the substation's.

        A feeder gives that one. Otherwise the converters' changes add to its currents.
        """

        def signed(actor: Actor, measured_ma: ArrayLike, baseline: Series) -> ConverterReading:
            salt = hash_of(actor.key.secret + f"converter/{context.round}".encode())
            measured = series_of(measured_ma)
            reading = ConverterReading(context.round, actor.address, measured, baseline, salt)
            return actor.meter.sign(reading, context.domain)

        readings, summed_ma = [], np.array(dispatch.network)
        for member, changes in self.follow(dispatch, seed).items():
            baseline = self.baselines[member]
            readings.append(signed(self.actors[member], np.add(baseline, changes), baseline))
            summed_ma += changes
        return [*readings, signed(dso, substation or summed_ma, ())]


def fleet_of(customers: Sequence[Customer], baselines: Mapping[str, Series], seed: int) -> Fleet:
    """Give throwaway keys to customers, such as those of a scenario's tables."""
    actors = {c.id: throwaway_actor(seed, f"converter {c.id}") for c in customers}
    return Fleet(
        actors={actor.address: actor for actor in actors.values()},
        customers={actors[c.id].address: c for c in customers},
        baselines={actors[c.id].address: baselines[c.id] for c in customers},
    )


def paper_baselines(period: Period, seed: int | str, zone: tzinfo = UTC) -> dict[str, Series]:
    """Simulated currents of ``PAPER_CUSTOMERS``, balanced over their three phases."""
    hours = hours_of(period, zone)
    baselines = {}
    for customer in PAPER_CUSTOMERS:
        random = seeded_random(seed, customer.id)
        knots, shares = zip(*_SHAPES[customer.id], strict=True)
        share = np.interp(hours + random.uniform(-0.5, 0.5), knots, shares, period=24)
        share *= random.uniform(0.9, 1.1, len(hours))
        active_ma = np.outer(share * customer.converter.rating_ma, np.ones(3))
        lagging = _LOAD_REACTIVE_SHARE if customer.converter.kind is Kind.LOAD else 0
        baselines[customer.id] = series_of(np.hstack([active_ma, lagging * active_ma]))
    return baselines


def hours_of(period: Period, zone: tzinfo = UTC) -> NDArray[np.float64]:
    """The local hour of the day at which each interval starts."""
    starts = (datetime.fromtimestamp(start, zone) for start in period.edges[:-1])
    return np.array([start.hour + start.minute / 60 for start in starts])


def series_of(currents_ma: ArrayLike) -> Series:
    """Rows of six currents, rounded to whole milliamperes."""
    return tuple(map(currents_of, np.rint(currents_ma).astype(np.int64).tolist()))


def seeded_random(seed: int | str, purpose: str) -> np.random.Generator:
    return np.random.default_rng(list(keccak(f"{seed}/{purpose}".encode())))
