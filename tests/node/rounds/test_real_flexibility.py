"""A real round with a flexibility market, in which all that is sent goes through the intake."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.simulation import aggregators
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.statements import Item
from tests.support.street import HOUR, SALT, START, street

PRICE_MICRO = 300_000


@pytest.fixture
def market(tmp_path):
    """Round 1 is open for a strained evening, and Cat is the aggregator at the terrace."""
    with street(tmp_path) as opened:
        flexibility, feeder = aggregators.demo_terms()
        flexibility = replace(flexibility, aggregators={opened.address("cat"): ("Terrace",)})
        opened.market.chain.wait_until(START + 17 * HOUR)
        terms = opened.terms(flexibility=flexibility, simulated=False)
        site = replace(terms.site, base_load_w=((90_000, 20_000, 10_000),) * 4)
        opened.operator.open(replace(terms, site=site), [feeder])
        yield opened


def offer(market, name, number, bus="terrace", price_micro=PRICE_MICRO):
    actor = market.actors[name]
    content = Offer(offer_id(actor.address, number), bus, "A", 7000, 0, price_micro, 0)
    return SignedOffer(1, actor.address, number, content).signed_by(actor.key, market.domain)


def reading(market, number, power_w=(0,) * 4):
    cat = market.actors["cat"]
    return cat.meter.sign(OfferReading(1, cat.address, number, power_w, SALT), market.domain)


def test_the_intake_takes_offers_only_from_an_aggregator_at_its_own_bus(market):
    for stray in (offer(market, "dan", 0), offer(market, "cat", 0, bus="school")):
        with pytest.raises(RejectedError, match=r"do not register .* at bus") as refusal:
            market.intake.accept(stray)
        assert refusal.value.reason is Reason.MEMBERSHIP
    assert market.intake.accept(sound := offer(market, "cat", 0)).offer == sound


def test_an_activated_offer_is_measured_posted_and_paid_and_no_other_is(market):
    market.bid(1, "ann", "buy", 10, 0.25)
    market.bid(1, "bob", "sell", 10, 0.15)
    wanted, above_the_cap = offer(market, "cat", 0), offer(market, "cat", 1, price_micro=10**8)
    market.intake.accept_all([wanted, above_the_cap])
    with pytest.raises(RejectedError, match="not been activated"):
        market.intake.accept_reading(reading(market, 0))
    market.close(1)
    market.operator.clear_flexibility(1)
    for number in (1, 2):
        with pytest.raises(RejectedError, match="not been activated"):
            market.intake.accept_reading(reading(market, number))
    # As if the intake had taken it before a reorganisation changed the activations.
    market.directory.state.receive(OfferReading.KIND, 1, wanted.member, reading(market, 1))

    public, name = market.ledger.public_evidence(1), wanted.offer.id
    asked_w = {p.slot: p.activations_w.get(name, 0) for p in public.activations.periods}
    baseline_w = public.activations.baselines_w[name]
    delivered = reading(market, 0, tuple(w - asked_w.get(n, 0) for n, w in enumerate(baseline_w)))
    meter = market.real_reading(1, "ann", public.position_wh(market.address("ann")))
    statements = market.settle(1, [delivered, meter])

    assert len(market.market.history(1).committed(Kind.MEASUREMENT)) == 1
    earned = sum(asked_w.values()) * PRICE_MICRO // 1000  # The slots are hours.
    assert statements["cat"].amount_for(Item.FLEXIBILITY) == earned > 0
    assert statements["DSO"].amount_for(Item.FLEXIBILITY) == -earned
    assert market.balances()["cat"] == 20 * 10**6 + earned
    assert market.audit().ok
