"""Flexibility and balancing in real rounds under rulebook 2. Cat provides, and Ann has a car."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.rounds.services import balancing
from phaseledger.optimisation.balancing import power_flow
from phaseledger.optimisation.balancing.placement import connections_on
from phaseledger.optimisation.balancing.round_feeder import RoundFeeder
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.flexibility.loaded_feeder import flexibility_terms
from phaseledger.settlement.balancing.currents import total
from phaseledger.settlement.balancing.customers import Converter, Kind
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.flexibility.records import Limits, OfferReading, Service
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.statements import Item
from tests.optimisation.feeder.samples import BASES, DELTA, LANE, fresh_opendss, isolated
from tests.settlement.balancing.cases import ma
from tests.support.street import SALT, street

HILL = "New Line.hill bus1=bar bus2=hill r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.3 units=km"
OWN, NETWORK = ma(15, 15, 15), ma(70, 15, 15)


def homes(kw, more=""):
    load = f"New Load.h bus1=end.1 phases=1 kv=0.23 kw={kw} pf=1 vminpu=0.7"
    return f"{LANE}{HILL}\n{load}\n{more}\n{BASES}"


@pytest.fixture
def market(tmp_path):
    with street(tmp_path, deposit=200, rulebook=2) as opened:
        yield opened


def opened(market, text, bus="end", converter_at=None, interval=None):
    """A round whose site, with no load of its own, stands at the aggregator's bus."""
    feeder, cat = Feeder.from_text(text), market.address("cat")
    site_bus = bus if bus in feeder.layout.three_phase_buses else feeder.layout.head_bus
    service = Service(limits=Limits(vuf_max_ppm=100_000), loss_weight_micro=0)
    flexibility, record = flexibility_terms(feeder, site_bus, service)
    terms = market.terms(
        simulated=False, flexibility=replace(flexibility, aggregators={cat: (bus,)})
    )
    terms = replace(terms, site=replace(terms.site, base_load_w=((0, 0, 0),) * 4))
    if market.directory.rulebook > 1:
        connections = connections_on(feeder, site_bus, {cat: converter_at} if converter_at else {})
        terms = replace(terms, connections=replace(connections, interval_seconds=interval))
    if converter_at:
        scheme = BalancingTerms(400_000, shedding=False, positions_ppm={cat: 10**6})
        terms = replace(terms, balancing=scheme)
    market.operator.open(terms, [record])
    if converter_at:
        enrolment = Enrolment(terms.round, cat, Converter(Kind.LOAD, Phases.ABC, 32_000, 0))
        market.intake.accept_enrolment(enrolment.signed_by(market.actors["cat"].key, market.domain))
    return terms.round


def offer(market, round, bus="end", phase="A"):
    cat = market.actors["cat"]
    offered = Offer(offer_id(cat.address, 0), bus, phase, 40_000, 0, 500_000, 0)
    market.intake.accept(
        SignedOffer(round, cat.address, 0, offered).signed_by(cat.key, market.domain)
    )


def cleared(market, round):
    """Cat's baseline and activation in each slot."""
    market.close(round)
    market.operator.clear_flexibility(round)
    record, name = (
        market.ledger.public_evidence(round).activations,
        offer_id(market.address("cat"), 0),
    )
    by_slot = {period.slot: period.activations_w.get(name, 0) for period in record.periods}
    return record.baselines_w.get(name), [by_slot.get(slot, 0) for slot in range(4)]


def at_the_bus(market, round, power_w):
    cat = market.actors["cat"]
    return cat.meter.sign(OfferReading(round, cat.address, 0, tuple(power_w), SALT), market.domain)


def converter_readings(market, round):
    """Of a converter that does just as it is told, and of the substation."""
    cat, dso = market.actors["cat"], market.parties.dso
    dispatch = market.ledger.dispatch(market.market.history(round))
    own, changes = dispatch.baselines[cat.address], dispatch.adjustments[cat.address]
    return [
        actor.meter.sign(
            ConverterReading(
                round,
                actor.address,
                tuple(map(total, zip(before, changes, strict=True))),
                baseline,
                SALT,
            ),
            market.domain,
        )
        for actor, before, baseline in ((cat, own, own), (dso, dispatch.network, ()))
    ]


def earned(statements, item):
    return statements["cat"].amount_for(item) / 1e6 if "cat" in statements else 0


@pytest.mark.parametrize("bidder", ["cat", "ann"])
def test_a_bid_that_never_plugs_in_earns_an_aggregator_nothing(market, bidder):
    round = opened(market, homes(5))
    market.bid(
        round,
        bidder,
        "buy",
        80,
        0.3,
        max_power_w=20_000,
        phases=Phases.A,
        fallback_price_micro=300_000,
    )
    offer(market, round)
    baseline_w, asked_w = cleared(market, round)
    assert baseline_w == (5000,) * 4
    assert min(asked_w) > 10_000
    readings = [at_the_bus(market, round, baseline_w), market.real_reading(round, bidder, [0] * 4)]
    assert earned(market.settle(round, readings), Item.FLEXIBILITY) == 0


@pytest.mark.parametrize(("car_reports", "paid_slots"), [(True, [0, 3]), (False, [3])])
def test_at_the_site_s_bus_only_the_aggregator_s_own_change_is_paid(
    market, car_reports, paid_slots
):
    round = opened(market, homes(8))
    market.bid(round, "ann", "buy", 28, 0.3, phases=Phases.A, fallback_price_micro=300_000)
    offer(market, round)
    _, asked_w = cleared(market, round)
    car_w, moved_w = [7000, 7000, 0, 0], [asked_w[0], 0, 0, asked_w[3]]
    readings = [
        at_the_bus(market, round, [8000 + c - m for c, m in zip(car_w, moved_w, strict=True)])
    ]
    readings += [market.real_reading(round, "ann", car_w)] if car_reports else []
    due = 0.5 * sum(asked_w[slot] for slot in paid_slots) / 1000
    assert earned(market.settle(round, readings), Item.FLEXIBILITY) == pytest.approx(due) != 0


@pytest.mark.parametrize("converter_reports", [True, False])
def test_a_converter_s_shift_is_not_paid_as_flexibility_too(market, converter_reports):
    round, cat = opened(market, homes(13), converter_at="end"), market.address("cat")
    offer(market, round)
    baseline_w, asked_w = cleared(market, round)
    market.operator.dispatch(round, (NETWORK,) * 4, {cat: (OWN,) * 4})
    converter, substation = converter_readings(market, round)
    shifts = [
        f"new load.c{n} bus1=end.{n + 1} phases=1 kv=0.2 model=5 kw={(now - OWN[n]) / 5000} "
        "kvar=0 vmaxpu=2"
        for n, now in enumerate(converter.measured[0][:3])
    ]
    engine = fresh_opendss(homes(13), *shifts)
    engine.Circuit.SetActiveElement("load.c0")
    shifted_w = -int(1000 * engine.CktElement.Powers()[0])
    assert shifted_w > asked_w[0] > 0
    readings = [at_the_bus(market, round, [w - shifted_w for w in baseline_w]), substation]
    statements = market.settle(round, readings + [converter] * converter_reports)
    assert earned(statements, Item.FLEXIBILITY) == 0
    assert (earned(statements, Item.BALANCING) > 0) == converter_reports


def test_a_dispatch_built_live_in_short_intervals_is_paid_and_audited(market):
    battery = (
        "New Storage.s bus1=hill kv=0.4 kwrated=9 kwhrated=20 dispmode=external state=discharging"
    )
    round, cat = (
        opened(market, homes(9, battery), converter_at="end", interval=1200),
        market.address("cat"),
    )
    cleared(market, round)
    sources = market.directory.records, market.directory.state, market.ledger.public_evidence(round)
    live = balancing.live_dispatch(*sources)
    for interval in (0, 1, 4):
        assert live.step(interval, NETWORK, {cat: OWN}, (2000, 0, 0))[cat][0] < 0
    live = balancing.live_dispatch(*sources, so_far=live.record(SALT))
    live.step(11, NETWORK, {cat: OWN})
    market.operator.commit_dispatch(live)
    statements = market.settle(round, converter_readings(market, round))
    effects = market.ledger.meter_evidence(market.market.history(round)).effects.intervals
    assert [at for at, effect in enumerate(effects) if effect.saved_mw] == [0, 1, 4, 11]
    saved_kwh = sum(effect.saved_mw for effect in effects) / 3e6
    assert earned(statements, Item.BALANCING) == pytest.approx(0.7 * 0.15 * saved_kwh, rel=0.02)


def inflated(effects):
    def more(*arguments):
        record = effects(*arguments)
        found = (replace(e, loss_before_mw=e.loss_before_mw + 1000) for e in record.intervals)
        return replace(record, intervals=tuple(found))

    return more


@pytest.mark.parametrize(
    ("bus", "target", "name", "cheat", "finding"),
    [
        ("end", RoundFeeder, "effects", inflated, "loss_before_mw is given as"),
        ("end", balancing, "assessments", lambda _: lambda *_: (), "effects on the feeder are not"),
        ("end", balancing, "round_feeder", lambda _: lambda *_: None, "not checked on the round's"),
        ("hill", power_flow.Interval, "accepts", lambda _: lambda *_: True, "voltage at bus hill"),
    ],
)
def test_an_auditor_runs_the_power_flow_again(
    market, monkeypatch, bus, target, name, cheat, finding
):
    text = homes(9, "New Load.b bus1=hill.2 phases=1 kv=0.23 kw=12")
    round = opened(market, text, converter_at=bus)
    cleared(market, round)
    with monkeypatch.context() as operator:
        operator.setattr(target, name, cheat(getattr(target, name)))
        market.operator.dispatch(round, (NETWORK,) * 4, {market.address("cat"): (OWN,) * 4})
        result = market.propose(round, converter_readings(market, round)).result_hash
    audit = audit_round(market.ledger, round, result)
    assert audit.outcome is None
    assert finding in str(audit.findings[0])


def test_an_offer_between_two_phases_goes_on_chain_and_is_paid(market):
    round = opened(market, isolated(DELTA, farm_kw=11), "farm")
    offer(market, round, "farm", "CA")
    baseline_w, asked_w = cleared(market, round)
    assert baseline_w == (11_000,) * 4
    statements = market.settle(round, [at_the_bus(market, round, [11_000 - w for w in asked_w])])
    assert earned(statements, Item.FLEXIBILITY) == pytest.approx(sum(asked_w) / 2000) != 0


def test_rulebook_1_takes_no_offer_between_two_phases(tmp_path):
    with street(tmp_path, rulebook=1) as old, pytest.raises(RejectedError, match="two phases"):
        offer(old, opened(old, homes(8)), phase="AB")


def test_a_battery_that_runs_out_within_a_round_is_cleared_for_and_audited(market):
    battery = (
        "New Storage.s bus1=end.1 phases=1 kv=0.23 kwrated=9 kva=9 kwhrated=12\n"
        "New StorageController.c element=Line.lane kwtarget=9 monphase=1\n"
        "~ modecharge=peakshavelow kwtargetlow=0"
    )
    round = opened(market, homes(14, battery))
    offer(market, round)
    _, asked_w = cleared(market, round)
    assert asked_w[0] == 0 < asked_w[2] == asked_w[3]
    market.settle(round)


def test_converters_are_paid_on_the_feeder_in_a_round_that_missed_its_auction(market):
    round, cat = opened(market, homes(9), converter_at="end"), market.address("cat")
    market.market.chain.wait_until(market.ledger.terms(round).site.slots.start_of(2))
    market.operator.close(round)
    public = market.ledger.public_evidence(round)
    live = balancing.live_dispatch(market.directory.records, market.directory.state, public)
    live.step(2, NETWORK, {cat: OWN})
    market.operator.commit_dispatch(live)
    assert earned(market.settle(round, converter_readings(market, round)), Item.BALANCING) > 0
