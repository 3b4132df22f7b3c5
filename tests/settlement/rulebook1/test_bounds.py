"""Every bound that a stored value must meet. A narrower one would make old records unreadable."""

from dataclasses import astuple, replace

import pytest

from phaseledger.settlement import Bid, InputError, Order, Phases, Side, Site, SiteLimits, Slots
from phaseledger.settlement.attestation import Panel, Payment
from phaseledger.settlement.balancing.customers import Battery, Converter, Customer, Kind
from phaseledger.settlement.balancing.terms import BalancingTerms, Logistic
from phaseledger.settlement.flexibility.records import Limits, Service
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.terms import Parties, Weights
from tests.settlement.rulebook1.evidence import ANN, BOB

M, U24, U32, PRICE = 10**6, 2**24 - 1, 2**32 - 1, 2**39 - 1
BID = Bid(ANN, Side.BUY, 1, 0, 10, 20, 7000)
OFFER = Offer(f"{ANN}/1", "end", "A", 1, 1, 0, 0, 10, 20)
CONVERTER = Converter(Kind.LOAD, Phases.A, 1, 0)
SITE = Site(Slots(0, 1, 1), ((0, 0, 0),), (5,), (5,))

# A sound value, and each field's lowest and highest.
BOUNDS = [
    (Order(ANN, Side.BUY, 1, 0), {"energy_wh": (1, U32), "price_micro": (-PRICE, PRICE)}),
    (BID, {"energy_wh": (1, U32), "arrival": (0, 19), "departure": (11, U32)}),
    (BID, {"max_power_w": (1, U24), "min_power_w": (0, 7000)}),
    (BID, {"fallback_price_micro": (-PRICE, PRICE)}),
    (OFFER, {"up_w": (0, U24), "down_w": (0, U24), "start": (0, 19), "end": (11, U32)}),
    (OFFER, {"up_price_micro": (-PRICE, PRICE), "down_price_micro": (-PRICE, PRICE)}),
    (SignedBid(1, BID, 0), {"round": (0, U32), "nonce": (0, U32)}),
    (Cancellation(1, ANN, 0), {"round": (0, U32), "nonce": (0, U32)}),
    (SignedOffer(1, ANN, 1, OFFER), {"round": (0, U32), "number": (1, 1)}),
    (Payment(ANN, 0), {"amount": (-(2**95), 2**95 - 1)}),
    (SITE.slots, {"seconds": (1, None), "count": (1, 3000)}),
    (SiteLimits(), {"phase_import_w": (0, None), "site_export_w": (0, None)}),
    (Weights(), {"switch_micro": (0, None), "imbalance_micro": (0, None)}),
    (Limits(), {"v_min_ppm": (0, 1_049_999), "v_max_ppm": (950_001, 10 * M)}),
    (Limits(), {"vuf_max_ppm": (1, M), "substation_import_w": (0, 10**10)}),
    (Service(), {"loss_weight_micro": (0, PRICE), "price_cap_micro": (0, PRICE)}),
    (Service(), {"energy_price_micro": (-PRICE, PRICE)}),
    (Battery(10, 0), {"stored_wh": (0, 10), "reserve_wh": (0, 10), "efficiency_ppm": (1, M)}),
    (Battery(10, 0), {"capacity_wh": (1, U32)}),
    (CONVERTER, {"rating_ma": (1, 10**8), "dedication_ppm": (0, M)}),
    (Customer(ANN, CONVERTER, 0), {"position_ppm": (0, M)}),
    (Logistic(), {"lower_ppm": (0, M), "upper_ppm": (0, M), "steepness_ppm": (0, 1000 * M)}),
    (Logistic(), {"midpoint_ppm": (0, 2 * M), "scale_ppm": (0, 1000 * M)}),
    (Logistic(), {"offset_ppm": (M, 1000 * M), "skew_ppm": (10_000, 100 * M)}),
    (
        BalancingTerms(),
        {
            "rating_ma": (1, 10**8),
            "voltage_v": (1, 100_000),
            "cable_microohm": (0, 100 * M),
            "transformer_microohm": (0, 100 * M),
            "energy_price_micro": (0, 10**11),
            "asset_cost_micro": (0, 10**15),
            "growth_ppm": (1, M),
            "discount_ppm": (1, M),
            "administrative_ppm": (0, M),
            "threshold_ppm": (0, 2 * M),
            "peak_band_ppm": (0, M),
            "deadband_ma": (1, 10**8),
        },
    ),
]


@pytest.mark.parametrize(("value", "bounds"), BOUNDS, ids=[type(v).__name__ for v, _ in BOUNDS])
def test_a_bound_is_allowed_and_one_beyond_it_is_refused(value, bounds):
    for name, edges in bounds.items():
        for edge, step in zip(edges, (-1, 1), strict=True):
            if edge is not None:
                replace(value, **{name: edge})
                with pytest.raises(InputError):
                    replace(value, **{name: edge + step})


def auditors(count):
    return [f"0x{n:040x}" for n in range(count)]


@pytest.mark.parametrize(
    ("make", "allowed", "refused"),
    [
        (lambda bus: replace(OFFER, bus=bus), ["x", "ø" * 32], ["", "x" * 65, "a\nb"]),
        (lambda phase: replace(OFFER, phase=phase), "ABC", ["a", "N"]),
        (lambda ppm: BalancingTerms(positions_ppm={ANN: ppm}), [0, M], [-1, M + 1]),
        (lambda phases: replace(CONVERTER, phases=phases), [Phases.ABC], [Phases.ANY]),
        (lambda k: replace(CONVERTER, kind=k, battery=Battery(1, 0)), [Kind.BATTERY], [Kind.LOAD]),
        (lambda prices: replace(SITE, export_price_micro=prices), [(5,)], [(6,), (), (1, 1)]),
        (lambda dso: Parties(ANN, BOB, dso), auditors(1), [ANN, BOB]),
        (lambda member: Cancellation(1, member, 0), ["0x" + "ab" * 20], ["0x" + "AB" * 20, "0x"]),
        (lambda n: Panel.of(auditors(n), 1), [1, 32], [0, 33]),
        (lambda quorum: Panel.of(auditors(3), quorum), [1, 3], [0, 4]),
        (lambda other: Panel.of([ANN, other], 1), [BOB], [ANN]),
    ],
)
def test_other_forms_are_allowed_and_refused(make, allowed, refused):
    for value in allowed:
        make(value)
    for value in refused:
        with pytest.raises(InputError):
            make(value)


@pytest.mark.parametrize(
    ("value", "fields"),
    [
        (Weights(), (50_000, 500_000)),
        (Limits(), (950_000, 1_050_000, 20_000, False, None, None)),
        (Service(), ("vuf-limit", astuple(Limits()), M, 0, 100 * M, M, None)),
        (Battery(9, 8), (9, 8, 0, 950_000, False)),
        (Offer("x", "end", "A", 1, 2, 3, 4), ("x", "end", "A", 1, 2, 3, 4, 0, U32)),
        (BID, (ANN, "buy", 1, 0, 10, 20, 7000, 0, "any", None)),
        (Logistic(), (0, M, 30 * M, 800_000, 200_000, M, M)),
        (BalancingTerms(), (760_000, 240, 40_000, 4000, 150_000, 50_000 * M, 8600, 69_000)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_a_stored_plan_or_file_leaves_out_keeps_its_value(value, fields):
    assert astuple(value)[: len(fields)] == fields
