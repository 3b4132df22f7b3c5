from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.flexibility.records import (
    Activations,
    Method,
    OfferReading,
    PeriodResult,
    Service,
    Status,
)
from phaseledger.settlement.flexibility.rules import (
    check_activations,
    check_offer_readings,
    deliveries,
    payments,
)
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import Slots

DOMAIN, SLOTS = Domain(1, "0x" + "11" * 20), Slots(9000, 900, 2)
ANNA, BORIS = (throwaway_actor(1, name) for name in ("anna", "boris"))
A, B = (offer_id(actor.address, 1) for actor in (ANNA, BORIS))


def signed(actor):
    offer = Offer(offer_id(actor.address, 1), "end", "A", 4000, 2000, 300_000, 100_000, 0, 9900)
    return SignedOffer(1, actor.address, 1, offer).signed_by(actor.key, DOMAIN)


OFFERS = [signed(ANNA), signed(BORIS)]


def record(activations_w, slot=0, status=Status.CLEARED):
    period = PeriodResult(slot, status, Method.REFINEMENT, activations_w, None, None)
    return Activations(1, (period,), {A: (10_000, 0), B: (10_000, 0)}, {})


def reading(actor, power_w):
    return actor.meter.sign(OfferReading(1, actor.address, 1, (power_w, 0), ZERO_HASH), DOMAIN)


def paid(activations_w, *readings):
    return payments(deliveries(record(activations_w), OFFERS, readings), SLOTS, 6)


@pytest.mark.parametrize(
    ("activated_w", "measured_w", "amount"),
    [
        (4000, 6000, 300_000),  # 1 kWh at 0.30
        (4000, 7000, 225_000),
        (4000, 0, 300_000),  # no more than was activated
        (4000, 11_000, 0),  # the wrong way
        (4000, None, 0),
        (-2000, 11_000, 25_000),  # 0.25 kWh at 0.10
        (-2000, 9000, 0),
    ],
)
def test_delivery_against_the_baseline_is_paid_as_bid(activated_w, measured_w, amount):
    assert paid({A: activated_w}, reading(ANNA, measured_w)) == {ANNA.address: amount}


def test_a_missing_reading_earns_nothing_and_blocks_no_one():
    amounts = paid({A: 4000, B: 4000}, reading(BORIS, 2000))
    assert amounts == {ANNA.address: 0, BORIS.address: 300_000}


def test_one_move_at_a_point_is_not_paid_twice():
    amounts = paid({A: 3000, B: 1000}, reading(ANNA, 8000), reading(BORIS, 8000))
    assert amounts == {ANNA.address: 112_500, BORIS.address: 37_500}


def check(activations, offers=OFFERS, cap_micro=None):
    service = Service(price_cap_micro=cap_micro)
    return " ".join(check_activations(activations, 1, service, SLOTS, offers, DOMAIN))


def test_activations_within_signed_offers_pass():
    assert check(record({A: 4000, B: -2000})) == ""


@pytest.mark.parametrize(
    ("activations", "complaint"),
    [
        (record({A: 4001}), "activated by 4001 W"),
        (record({A: -2001}), "activated by -2001 W"),
        (record({"stranger/1": 5}), "never posted"),
        (record({A: 5}, slot=1), "does not stand at that time"),
        (record({A: 5}, slot=-1), "only 2 slots"),
        (record({A: 5}, status=Status.UNSOLVED), "nothing can be bought"),
        (replace(record({A: 5}), round=2), "for round 2"),
        (replace(record({A: 5}), baselines_w={}), "has no baseline"),
        (replace(record({A: 5}), baselines_w={A: (1,)}), "1 values for 2 slots"),
        (replace(record({}), periods=record({A: 5}).periods * 2), "a slot twice"),
    ],
)
def test_a_false_activation_is_found(activations, complaint):
    assert complaint in check(activations)


def test_an_altered_offer_and_one_above_the_cap_are_found():
    altered = replace(OFFERS[0], offer=replace(OFFERS[0].offer, up_price_micro=900_000))
    assert "was not signed" in check(record({A: 5}), [altered, OFFERS[1]])
    assert "dearer than the DSO's cap" in check(record({A: 5}), cap_micro=200_000)


@pytest.mark.parametrize(
    ("changes", "signer", "complaint"),
    [
        ({}, ANNA, ""),
        ({}, BORIS, "not signed by the member's meter"),
        ({"round": 2}, ANNA, "for round 2"),
        ({"power_w": (1,)}, ANNA, "1 values for 2 slots"),
        ({"simulated": True}, ANNA, "is simulated"),
    ],
)
def test_a_reading_must_be_the_member_s_meter_s_for_this_round(changes, signer, complaint):
    given_ = signer.meter.sign(replace(reading(ANNA, 1), **changes), DOMAIN)
    findings = check_offer_readings(
        [given_], 1, SLOTS, False, {ANNA.address: ANNA.meter.key}, DOMAIN
    )
    assert len(findings) == bool(complaint)
    assert complaint in " ".join(findings)


def test_two_readings_of_one_offer_are_found():
    twice, keys = [reading(ANNA, 1), reading(ANNA, 2)], {ANNA.address: ANNA.meter.key}
    assert check_offer_readings(twice, 1, SLOTS, False, keys, DOMAIN) == [
        f"Offer {A} has 2 readings."
    ]


@given(
    st.dictionaries(st.sampled_from([A, B, "x"]), st.integers()),
    st.integers(-3, 3),
    st.lists(st.none() | st.integers(), max_size=3),
)
def test_no_record_crashes_the_rules_or_delivers_more_than_was_activated(bought_w, slot, powers_w):
    activations = record(bought_w, slot)
    check(activations)
    measured = [OfferReading(1, ANNA.address, 1, tuple(powers_w), ZERO_HASH)]
    for delivery in deliveries(activations, OFFERS, measured):
        low, high = sorted((0, delivery.activated_w))
        assert low <= delivery.delivered_w <= high
