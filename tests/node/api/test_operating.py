from dataclasses import replace

import numpy as np
import pytest

from phaseledger.node.client import Client
from phaseledger.node.simulation import aggregators
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.statements import Item
from tests.settlement.balancing.rounds import paper_fleet
from tests.support.street import HOUR, START


@pytest.mark.parametrize("step", ["replan", "dispatch", "void"])
def test_only_the_operator_steers_a_round(settled, step):
    readers = (None, settled.street.actors["ann"], settled.street.parties.auditors[0])
    answers = [settled.post(f"/v1/rounds/2/{step}", {}, reader) for reader in readers]
    assert [each.status_code for each in answers] == [401, 403, 403]


def test_the_operator_replans_for_a_driver_who_left_early(street, live):
    round, ann, cso = street.trade(), street.address("ann"), street.parties.cso
    slots = street.market.round(round).slots
    stay = {"arrival": iso_time(slots.start), "departure": iso_time(slots.start_of(1))}
    path, asked = f"/v1/rounds/{round}/replan", {"from_slot": 0, "stays": {ann: stay}}
    assert live.post(path, asked, cso).status_code == 409
    street.close(round)
    standing = live.post(path, asked, cso).json()["hash"]
    assert live.get(f"/v1/rounds/{round}").json()["schedule_hashes"][1:] == [standing]
    [only] = live.get(f"/v1/rounds/{round}/schedules/{ann}").json()["slots"]
    assert only["energy_kwh"] == "7.000"
    assert live.post(path, {**asked, "stays": {cso.address: stay}}, cso).status_code == 422
    assert live.post(f"/v1/rounds/{round}/void", {}, cso).json()["stage"] == "void"


def test_converters_enrol_are_dispatched_report_and_are_rewarded_through_the_api(street, live):
    fleet = paper_fleet(Period.of(street.terms().site.slots), 1)
    street.market.enrol(street.key, {a.address: a.meter.key for a in fleet.actors.values()})
    round = street.trade(balancing=BalancingTerms(60_000, positions_ppm=fleet.positions_ppm))
    with Client(live.url) as client:
        for enrolment in fleet.enrolments(street.domain, round):
            client.report(enrolment)
        street.close(round)
        network = fleet.network(np.array([[40.0, 22.0, 4.0]] * 4), np.zeros((4, 3)))
        path, asked = f"/v1/rounds/{round}/dispatch", {"baselines_ma": fleet.baselines}
        short = live.post(path, {**asked, "network_ma": network[:3]}, street.parties.cso)
        assert "has 4 slots" in short.json()["detail"]
        assert (
            live.post(path, {**asked, "network_ma": network}, street.parties.cso).status_code == 200
        )
        context = street.ledger.public_evidence(round).balancing
        dispatch = street.ledger.dispatch(street.market.history(round))
        for reading in fleet.measure(context, dispatch, street.parties.dso, 1):
            client.report(reading)
    street.directory.state.set_names({a.address: a.name for a in fleet.actors.values()})
    assert street.settle(round)["DSO"].amount_for(Item.BALANCING) < 0


def test_an_aggregator_offers_is_activated_reports_and_is_paid_through_the_api(street, live):
    flexibility, feeder = aggregators.demo_terms()
    offering = aggregators.aggregators_for(aggregators.demo_offers(), 1, 1, street.domain)
    street.market.enrol(street.key, {each.actor.address: each.actor.meter.key for each in offering})
    street.directory.state.set_names({each.actor.address: each.actor.name for each in offering})
    street.market.chain.wait_until(START + 17 * HOUR)  # The feeder is strained in the evening.
    register = {each.actor.address: (each.offers[0].offer.bus,) for each in offering}
    terms = street.terms(flexibility=replace(flexibility, aggregators=register))
    site = replace(terms.site, base_load_w=((90_000, 20_000, 10_000),) * 4)
    street.operator.open(replace(terms, site=site), [feeder])
    assert live.get(f"/v1/records/{flexibility.feeder}").status_code == 200
    with Client(live.url) as client:
        for offer in (offer for each in offering for offer in each.offers):
            assert client.send(offer).offer == offer
        street.market.chain.wait_until(terms.gate_closes_at)
        live.node.scheduler.tick()
        activations = street.ledger.public_evidence(1).activations
        periods = activations.periods
        delivered_w = {
            point_of(signed.offer): [
                baseline_w - sum(p.activations_w.get(name, 0) for p in periods if p.slot == slot)
                for slot, baseline_w in enumerate(activations.baselines_w[name])
            ]
            for each in offering
            for signed in each.offers
            if activations.activates(name := signed.offer.id)
        }
        for reading in aggregators.measure(offering, activations, delivered_w, 1, street.domain):
            client.report(reading)
    assert street.settle(1)["DSO"].amount_for(Item.FLEXIBILITY) < 0
