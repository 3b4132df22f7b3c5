"""The simulated providers of a round's services, and the delivery that all meters then read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from phaseledger.node.config.scenario import Scenario
from phaseledger.node.rounds.inbox import MeterRecord
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.simulation import aggregators
from phaseledger.node.simulation.converters import PAPER_CUSTOMERS, Fleet, fleet_of, paper_baselines
from phaseledger.node.simulation.delivery import (
    Behaviour,
    Vehicle,
    deliver,
    deliver_at,
    site_power_w,
)
from phaseledger.node.simulation.keys import Actor
from phaseledger.node.simulation.on_feeder import LoadedDay
from phaseledger.optimisation.balancing.placement import connections_on, placed
from phaseledger.optimisation.balancing.round_feeder import Moves, RoundFeeder, scheduled_site_w
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.balancing.currents import Period, Series
from phaseledger.settlement.balancing.records import Dispatch
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.units import Address


class SimulatedServices:
    """A scenario's aggregators and converters."""

    def __init__(self, scenario: Scenario, round: int, domain: Domain, dso: Actor) -> None:
        self._scenario, self._round, self._dso = scenario, round, dso
        offers = scenario.flexibility.offers if scenario.flexibility else ()
        self.aggregators = aggregators.aggregators_for(offers, scenario.seed, round, domain)
        self.fleet = _fleet(scenario)

    @property
    def actors(self) -> list[Actor]:
        converters = self.fleet.actors.values() if self.fleet else ()
        return [*(aggregator.actor for aggregator in self.aggregators), *converters]

    def added_to(self, terms: Terms2) -> Terms2:
        scenario, fleet = self._scenario, self.fleet
        if scenario.balancing and fleet:
            balancing = replace(scenario.balancing.terms, positions_ppm=fleet.positions_ppm)
            terms = replace(terms, balancing=balancing)
        if scenario.flexibility is None:
            return terms
        register: dict[Address, tuple[str, ...]] = {
            each.actor.address: (each.offers[0].offer.bus,) for each in self.aggregators
        }
        flexibility = replace(scenario.flexibility.terms, aggregators=register)
        feeder = Feeder.from_text(scenario.flexibility.feeder.script)
        connections = connections_on(feeder, flexibility.site_bus, {})
        if scenario.balancing and fleet:
            by_id, in_feeder = scenario.balancing.buses, scenario.balancing.own_load_in_feeder
            given = {m: by_id[each.id] for m, each in fleet.customers.items() if each.id in by_id}
            buses = placed(feeder, given, fleet.positions_ppm)
            connections = connections_on(
                feeder, flexibility.site_bus, buses, fleet.baselines, in_feeder
            )
        return replace(terms, flexibility=flexibility, connections=connections)

    def readings(
        self,
        operator: Operator,
        vehicles: Sequence[Vehicle],
        behaviours: Mapping[Address, Behaviour],
        say: Callable[[str], None],
    ) -> Iterator[MeterRecord]:
        """Has the converters dispatched, and gives what every meter then signs."""
        public, seed, fleet = (
            operator.ledger.public_evidence(self._round),
            self._scenario.seed,
            self.fleet,
        )
        domain, terms, feeder = public.domain, public.terms, self._feeder(public)
        if feeder is None:
            delivery = deliver(domain, terms, vehicles, behaviours, {}, seed)
            yield from delivery.readings.values()
            if fleet and public.balancing:
                network = fleet.network(delivery.active_a, delivery.reactive_a)
                dispatch = self._dispatch(operator, network, None, say)
                yield from fleet.measure(public.balancing, dispatch, self._dso, seed)
            return
        site_w = site_power_w(terms.site, vehicles, behaviours)
        day = LoadedDay(
            feeder, site_w, self._moves(public, feeder, site_w), fleet.baselines if fleet else {}
        )
        points = sorted({point_of(signed.offer) for signed in public.offers})
        if fleet and public.balancing:
            dispatch = self._dispatch(operator, day.state().substation, site_w, say)
            state = day.state(fleet.follow(dispatch, seed), points)
            yield from fleet.measure(public.balancing, dispatch, self._dso, seed, state.substation)
        else:
            state = day.state({}, points)
        yield from deliver_at(state.site_v, domain, terms, vehicles, behaviours, {}, seed).values()
        if public.activations:
            yield from aggregators.measure(
                self.aggregators, public.activations, state.load_w, seed, domain
            )

    def _feeder(self, public: PublicEvidence) -> RoundFeeder | None:
        if self._scenario.flexibility:
            return RoundFeeder(self._scenario.flexibility.feeder, public)
        if (ground := self._scenario.ground) is None:
            return None
        assert isinstance(public.terms, Terms2)
        connections = connections_on(
            Feeder.from_text(ground.feeder.script), ground.terms.site_bus, {}
        )
        terms = replace(public.terms, flexibility=ground.terms, connections=connections)
        return RoundFeeder(ground.feeder, replace(public, terms=terms))

    def _moves(self, public: PublicEvidence, feeder: RoundFeeder, site_w: list[list[int]]) -> Moves:
        if public.activations is None:
            return feeder.moves(())
        legs = feeder.connected.feeder.layout.legs(feeder.site_bus)
        lighter_w = np.subtract(scheduled_site_w(public, 0), site_w).T.tolist()
        by_point = {(feeder.site_bus, leg): w for leg, w in zip(legs, lighter_w, strict=True)}
        return feeder.moves(
            aggregators.moves(public.activations, public.offers, self._scenario.seed, by_point)
        )

    def _dispatch(
        self,
        operator: Operator,
        network: Series,
        site_w: list[list[int]] | None,
        say: Callable[[str], None],
    ) -> Dispatch:
        assert self.fleet
        say("Dispatching the converters")
        operator.dispatch(self._round, network, self.fleet.baselines, site_w)
        dispatch = operator.ledger.dispatch(operator.market.history(self._round))
        assert dispatch
        return dispatch


def _fleet(scenario: Scenario) -> Fleet | None:
    if (balancing := scenario.balancing) is None:
        return None
    if balancing.customers is not None:
        return fleet_of(balancing.customers, balancing.baselines, scenario.seed)
    period, zone = Period.of(scenario.site.slots), ZoneInfo(scenario.timezone)
    return fleet_of(PAPER_CUSTOMERS, paper_baselines(period, scenario.seed, zone), scenario.seed)
