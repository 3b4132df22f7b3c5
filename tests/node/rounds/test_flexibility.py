from dataclasses import replace
from datetime import UTC, date

import numpy as np
import pytest

from phaseledger.node.reports.flexibility.round import flexibility_sections
from phaseledger.node.simulation import aggregators as simulated
from phaseledger.node.simulation.population import generate_day
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.flexibility.loaded_feeder import LoadedFeeder, flexibility_terms
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.offer_arrays import point_of
from phaseledger.optimisation.flexibility.verification import check_physics
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility import rules
from phaseledger.settlement.flexibility.records import (
    Activations,
    FeederRecord,
    Limits,
    Service,
    Status,
)
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.versions import decode_record
from tests.optimisation.feeder.samples import SMALL

DOMAIN = Domain(1, "0x" + "11" * 20)
SERVICE = Service(limits=Limits(v_min_ppm=960_000), loss_weight_micro=0)
SITE = Site(Slots(0, 900, 4), ((1000, 0, 0),) * 4, (0,) * 4, (0,) * 4)
# Nothing needed; cleared; insufficient; no power flow.
SITE_W = [(1000, 0, 0), (9000, 0, 0), (25_000, 0, 0), (900_000, 0, 0)]
OFFERS = [
    Offer("cheap", "end", "A", 4000, 0, 100_000, 0),
    Offer("dear", "END", "A", 4000, 0, 900_000, 0),
    Offer("lost", "nowhere", "A", 4000, 0, 1, 0),
]
SIGNED = [o for a in simulated.aggregators_for(OFFERS, 1, 1, DOMAIN) for o in a.offers]
CHEAP, DEAR, LOST = (message.offer.id for message in SIGNED)


def loaded_feeder(base_load_in_feeder=False):
    terms, record = flexibility_terms(Feeder.from_text(SMALL), "end", SERVICE, base_load_in_feeder)
    return LoadedFeeder(record, terms, SITE, "UTC", SITE_W)


@pytest.fixture(scope="module")
def loaded():
    return loaded_feeder()


@pytest.fixture(scope="module")
def honest(loaded):
    return loaded.clear(1, SIGNED)


def with_period(record, period):
    others = [other for other in record.periods if other.slot != period.slot]
    return replace(record, periods=tuple(sorted([*others, period], key=lambda p: p.slot)))


def truthfully(loaded, honest, slot, activations_w, status):
    """Other activations, with the figures that they truly give."""
    market = Market(loaded.feeder, SERVICE)
    task = market.begin(loaded.loadings[slot], [message.offer for message in SIGNED[:2]])
    after, monitors = task.attempt(activations_w).flow, market.monitors
    figures = monitors.extremes(task.before), monitors.extremes(after), monitors.breaches(after)
    period = type(honest.periods[0])(
        slot, status, honest.periods[0].method, activations_w, *figures
    )
    return with_period(honest, period)


def test_neither_a_lost_offer_nor_an_unsolved_slot_blocks_the_round(honest):
    assert [(period.slot, period.status) for period in honest.periods] == [
        (1, Status.CLEARED),
        (2, Status.INSUFFICIENT),
        (3, Status.UNSOLVED),
    ]
    assert list(honest.periods[0].activations_w) == [CHEAP]
    assert honest.left_out == {LOST: "the feeder has no bus 'nowhere'"}
    assert honest.baselines_w[CHEAP] == (11_000, 19_000, 35_000, 0)
    assert decode_record(Activations, encode_record(honest)) == honest


def test_base_load_that_is_the_feeder_s_own_is_not_counted_twice():
    assert loaded_feeder(True).clear(1, SIGNED).baselines_w[CHEAP][:2] == (10_000, 18_000)


def test_an_auditor_with_its_own_feeder_accepts_the_honest_record(honest):
    assert check_physics(loaded_feeder(), honest, SIGNED) == []
    assert rules.check_activations(honest, 1, SERVICE, SITE.slots, SIGNED, DOMAIN) == []


@pytest.mark.parametrize(
    ("slot", "activations_w", "status", "complaint"),
    [
        (0, {CHEAP: 1000}, Status.CLEARED, "slot 0: it needed nothing"),
        (1, {DEAR: 4000}, Status.CLEARED, "slot 1: its activations are dearer than need be"),
        (1, {CHEAP: 4000}, Status.CLEARED, "slot 1: its activations are dearer than need be"),
        (1, {CHEAP: 500}, Status.CLEARED, "called cleared, but the voltage at bus end, phase A"),
        (1, {CHEAP: 500}, Status.INSUFFICIENT, "could have relieved the feeder further"),
        (1, {CHEAP: 4000}, Status.INSUFFICIENT, "called insufficient, but every limit holds"),
        (2, {}, Status.UNSOLVED, "called unsolved, but its power flow converges"),
    ],
)
def test_a_needless_dear_or_misnamed_purchase_is_refused(
    loaded, honest, slot, activations_w, status, complaint
):
    record = truthfully(loaded, honest, slot, activations_w, status)
    assert complaint in " ".join(check_physics(loaded, record, SIGNED))


def test_each_false_claim_is_refused(loaded, honest):
    cleared, short, unsolved = honest.periods
    lies = {
        "slot 1: it is not listed": replace(honest, periods=(short, unsolved)),
        "v_min_ppm after": with_period(honest, replace(short, after=cleared.after)),
        "before activation are missing": with_period(honest, replace(short, before=None)),
        "given as broken by 0": with_period(honest, replace(short, broken=())),
        "not within the offers": with_period(honest, replace(short, activations_w={DEAR: 10**40})),
        "slot 3: its power flow has no": with_period(honest, replace(cleared, slot=3)),
        "is 12000 W, not 11000 W": replace(
            honest, baselines_w={**honest.baselines_w, CHEAP: (12_000,)}
        ),
        "is left out, though": replace(honest, left_out={LOST: "", CHEAP: "unwanted"}),
    }
    for complaint, record in lies.items():
        assert complaint in " ".join(check_physics(loaded, record, SIGNED))


def test_terms_need_a_site_on_the_feeder_and_the_record_that_they_name():
    feeder = Feeder.from_text(SMALL)
    with pytest.raises(InputError, match="the site cannot stand there: the feeder has no bus 'x'"):
        flexibility_terms(feeder, "x", SERVICE)
    terms, _ = flexibility_terms(feeder, "end", SERVICE)
    with pytest.raises(InputError, match="not the one that the terms name"):
        LoadedFeeder(FeederRecord(SMALL), terms, SITE, "UTC", SITE_W)


def demo_day(seed, slots):
    """Each vehicle's energy spread evenly over its stay and the phases."""
    day = generate_day(seed, 150, 120, slots)
    site_w = np.array(day.site.base_load_w, dtype=float)
    for bid in day.bids:
        stay = slots.within(bid.arrival, bid.departure)
        site_w[stay] += bid.side.sign * bid.energy_wh / (3 * len(stay) * slots.hours)
    terms, record = simulated.demo_terms()
    loaded = LoadedFeeder(record, terms, day.site, "UTC", site_w.round().astype(int).tolist())
    aggregators = simulated.aggregators_for(simulated.demo_offers(), seed, 1, DOMAIN)
    return loaded, aggregators, [offer for a in aggregators for offer in a.offers]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_demo_s_day_is_cleared_measured_paid_and_audited(seed):
    slots = Slots.local_day(date(2026, 6, 1), UTC, 3600)
    loaded, aggregators, signed = demo_day(seed, slots)
    record = loaded.clear(1, signed)
    assert record == demo_day(seed, slots)[0].clear(1, signed)
    assert {period.status for period in record.periods} == {Status.CLEARED}
    assert any(period.before.vuf_max_ppm > 13_000 for period in record.periods)
    assert any(period.before.v_min_ppm < 940_000 for period in record.periods)
    assert check_physics(loaded, record, signed) == []

    moved = list(simulated.moves(record, signed, seed, {}))
    load_w = {point_of(each.offer): list(record.baselines_w[each.offer.id]) for each in signed}
    for slot, name, up_w in moved:
        load_w[point_of(rules.standing_offers(signed)[name].offer)][slot] -= up_w
    readings = simulated.measure(aggregators, record, load_w, seed, DOMAIN)
    keys = {a.actor.address: a.actor.meter.key for a in aggregators}
    assert rules.check_offer_readings(readings, 1, slots, True, keys, DOMAIN) == []
    delivered = rules.deliveries(record, signed, readings)
    as_bid = sum(abs(d.activated_w) * d.price_micro for d in delivered) / 1000
    assert 0.5 * as_bid < sum(rules.payments(delivered, slots, 6).values()) < as_bid
    [section] = flexibility_sections(record, loaded.service, slots, UTC, signed, delivered)
    assert ("Cleared", str(len(record.periods))) in section.blocks[0].pairs
