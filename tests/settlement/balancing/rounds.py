"""A simulated round with the paper's six customers, for tests."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from phaseledger.node.simulation.converters import (
    PAPER_CUSTOMERS,
    Fleet,
    fleet_of,
    hours_of,
    paper_baselines,
)
from phaseledger.node.simulation.keys import Actor, throwaway_actor
from phaseledger.optimisation.balancing.round_dispatch import dispatch_round
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.records import BalancingRound, ConverterReading, Dispatch
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import Slots

SALT = "0x" + "5a" * 32


@dataclass(frozen=True)
class Played:
    fleet: Fleet
    dso: Actor
    context: BalancingRound
    dispatch: Dispatch
    readings: list[ConverterReading]

    def member(self, name):
        return next(member for member, c in self.fleet.customers.items() if c.id == name)


@cache
def played_round():
    slots = Slots(1_767_225_600, 3600, 24)
    period, domain = Period.of(slots), Domain(1, "0x" + "11" * 20)
    fleet, dso = paper_fleet(period, seed=1), throwaway_actor(1, "dso")
    meters = {actor.address: actor.meter.key for actor in [dso, *fleet.actors.values()]}
    terms = BalancingTerms(positions_ppm=fleet.positions_ppm)
    context = BalancingRound(domain, 1, slots, terms, dso.address, meters, token_decimals=18)
    shape = np.interp(hours_of(period), [0, 7, 18, 23], [0.3, 0.5, 1, 0.4])
    active_a = np.outer(shape, [400, 550, 430])
    network = fleet.network(active_a, 0.3 * active_a)
    dispatch = dispatch_round(context, fleet.enrolments(domain, 1), network, fleet.baselines, SALT)
    return Played(fleet, dso, context, dispatch, fleet.measure(context, dispatch, dso, seed=1))


def paper_fleet(period, seed):
    return fleet_of(PAPER_CUSTOMERS, paper_baselines(period, seed), seed)
