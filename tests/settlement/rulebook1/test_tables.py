"""Bills worked out from the rules. Unless a case says otherwise, the tariffs are 0.30 and 0.10."""

from dataclasses import replace

import pytest

from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.flexibility.records import (
    Activations,
    Method,
    OfferReading,
    PeriodResult,
    Status,
)
from phaseledger.settlement.hashing import ZERO_HASH, hash_of
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.statements import Item, Line, Metering, UnpayableError
from phaseledger.settlement.terms import Metric
from tests.settlement.rulebook1.evidence import (
    ANN,
    BOB,
    CAT,
    CSO,
    DAN,
    GRID,
    Car,
    bills,
    public_of,
    reading_of,
    schedule_of,
    settle,
)

BUYER, SELLER = Car("ann", "buy", 10, 0.25, (5, 5)), Car("bob", "sell", 10, 0.15, (5, 5))
PAIR = (BUYER, SELLER)
TRADE = {"ann": "auction -2", "bob": "auction 2"}
THIRSTY = Car("ann", "buy", 12, 0.29, (7, 5), cso=2)
DEAR = replace(BUYER, price=1.1), replace(SELLER, price=0.9)
NEGATIVE = replace(BUYER, price=-0.4), replace(SELLER, price=-0.6)

TRADES = {
    "nobody bids": ({"cars": ()}, {}),
    "a fill is paid at the midpoint": ({"cars": PAIR}, TRADE),
    "the CSO pays the grid when buyer and seller miss each other": (
        {"cars": (replace(BUYER, slots=(10, 0)), replace(SELLER, slots=(0, 10)))},
        {**TRADE, "cso": "grid -2", "grid": "grid 2"},
    ),
    "a buyer's remainder is at the CSO's price": (
        {"cars": (THIRSTY, SELLER)},
        {
            "ann": "auction -2.9, cso_trade -0.56",
            "bob": "auction 2.9",
            "cso": "cso_trade 0.56, grid -0.6",
            "grid": "grid 0.6",
        },
    ),
    "or at its margin over the clearing price": (
        {"cars": (THIRSTY, SELLER), "margin": 0.04},
        {
            "ann": "auction -2.9, cso_trade -0.66",
            "bob": "auction 2.9",
            "cso": "cso_trade 0.66, grid -0.6",
            "grid": "grid 0.6",
        },
    ),
    "a seller's remainder is at the margin under it": (
        {"cars": (BUYER, Car("bob", "sell", 12, 0.15, (5, 7), cso=2)), "margin": 0.04},
        {
            "ann": "auction -1.5",
            "bob": "auction 1.5, cso_trade 0.22",
            "cso": "cso_trade -0.22, grid 0.2",
            "grid": "grid -0.2",
        },
    ),
    "without a clearing price the fixed prices serve": (
        {"cars": (Car("bob", "sell", 5, 0.05, (5, 0), cso=5),), "margin": 0.04},
        {"bob": "cso_trade 0.6", "cso": "cso_trade -0.6, grid 0.5", "grid": "grid -0.5"},
    ),
    "the CSO takes the place of a fill that was cut": (
        {"cars": (replace(BUYER, slots=(3, 3), cut=4), SELLER)},
        {
            "ann": "auction -1.2",
            "bob": "auction 2",
            "cso": "auction -0.8, grid 0.4",
            "grid": "grid -0.4",
        },
    ),
    "but not at more than the import tariff": (
        {"cars": (replace(DEAR[0], slots=(3, 3), cut=4), DEAR[1])},
        {
            "ann": "auction -6",
            "bob": "auction 10, uncollected -2.8",
            "cso": "auction -4, uncollected 2.8, grid 0.4",
            "grid": "grid -0.4",
        },
    ),
    "a cut seller costs the buyer of a dear round nothing more": (
        {"cars": (DEAR[0], replace(DEAR[1], slots=(3, 3), cut=4))},
        {
            "ann": "auction -10",
            "bob": "auction 6",
            "cso": "auction 4, grid -1.2",
            "grid": "grid 1.2",
        },
    ),
}


@pytest.mark.parametrize(("round", "expected"), TRADES.values(), ids=TRADES)
def test_trades(round, expected):
    assert bills(settle(public_of(**round))) == expected


@pytest.mark.parametrize(
    ("cars", "deposits", "ann", "bob"),
    [
        (PAIR, {"ann": 2}, "auction -2", "auction 2"),
        (PAIR, {"ann": 0.5}, "auction -2, arrears 1.5", "auction 2"),
        # At 1.00, 0.70 a kWh is beyond the tariff, and the seller gets only what of it is paid.
        (DEAR, {"ann": 10}, "auction -10", "auction 10"),
        (
            DEAR,
            {"ann": 9.999999},
            "auction -10, uncollected 1e-06",
            "auction 10, uncollected -1e-06",
        ),
        (DEAR, {"ann": 4}, "auction -10, uncollected 6", "auction 10, uncollected -6"),
        (DEAR, {"ann": 1}, "auction -10, uncollected 7, arrears 2", "auction 10, uncollected -7"),
        # At -0.50 it is the seller who pays, and 0.60 a kWh is beyond the tariff.
        (NEGATIVE, {"bob": 1}, "auction 5, uncollected -4", "auction -5, uncollected 4"),
    ],
)
def test_deposits_that_fall_short(cars, deposits, ann, bob):
    found = bills(settle(public_of(cars), deposits=deposits))
    assert (found["ann"], found["bob"]) == (ann, bob)


@pytest.mark.parametrize(
    ("deposit", "line", "left"),
    [
        (0, None, 5),
        (2, "arrears_repaid -2", 3),
        (5, "arrears_repaid -5", 0),
        (9, "arrears_repaid -5", 0),
    ],
)
def test_arrears_are_collected_even_from_one_who_stays_away(deposit, line, left):
    settled = settle(public_of(), before=Carry({CAT: 5_000_000}), deposits={"cat": deposit})
    assert bills(settled).get("cat") == line
    assert settled.carry.arrears == ({CAT: left * 10**6} if left else {})


def test_the_cso_must_be_able_to_carry_the_round_to_the_last_unit():
    assert settle(public_of(PAIR), deposits={"ann": 0, "cso": 2}).received[CSO] == -2_000_000
    with pytest.raises(UnpayableError, match="is 1 base units short"):
        settle(public_of(PAIR), deposits={"ann": 0, "cso": 1.999999})


def test_what_rounding_leaves_goes_to_the_cso():
    buyers = [Car(name, "buy", 0.07, 0.25, (0.07, 0)) for name in ("ann", "cat")]
    public = public_of([*buyers, Car("bob", "sell", 0.14, 0.15, (0.14, 0))], token_decimals=2)
    assert bills(settle(public), decimals=2) == {
        "ann": "auction -0.01",
        "bob": "auction 0.03",
        "cat": "auction -0.01",
        "cso": "dust -0.01",
    }


@pytest.mark.parametrize(
    ("net", "ann", "grid"),
    [
        ((5, 5), "auction -2", None),
        ((7, 5), "auction -2, deviation -0.6", "grid 0.6"),
        ((0, 0), "auction -2, deviation 1.25", "grid -1.25"),
        ((4, 6), "auction -2, deviation -0.3", "grid 0.3"),
    ],
)
def test_deviation_is_billed_slot_by_slot_at_that_slot_s_tariffs(net, ann, grid):
    public = public_of(PAIR, imports=(0.3, 0.4), exports=(0.1, 0.15))
    found = bills(settle(public, [reading_of("ann", net)]))
    assert (found["ann"], found.get("grid")) == (ann, grid)


@pytest.mark.parametrize(
    ("metric", "grade", "dso"),
    [
        (Metric.NET, Grade.MEASURED, None),
        (Metric.PER_PHASE, Grade.MEASURED, "unbalance 0.4"),
        (Metric.SYMMETRICAL, Grade.MEASURED, "unbalance 0.03"),
        (Metric.SYMMETRICAL, Grade.UNAVAILABLE, None),
    ],
)
def test_unbalance_goes_to_the_dso_even_from_one_who_did_not_bid(metric, grade, dso):
    reading = reading_of("cat", (2, 0), crossing=1, positive=(2.1, 0), grade=grade)
    settled = settle(public_of(metric=metric), [reading])
    assert bills(settled).get("dso") == dso
    assert settled.statements[CAT].amount_for(Item.DEVIATION) == -600_000


@pytest.mark.parametrize(
    ("replanned", "net", "deviation"),
    [
        ((0, 10), (5, 5), 0),
        ((0, 10), (0, 10), 0),
        ((0, 10), (1, 9), -200_000),
        ((0, 6), (5, 5), -1_400_000),
    ],
)
def test_a_driver_may_follow_any_schedule_that_has_the_energy_it_traded(replanned, net, deviation):
    public, later = public_of(PAIR), schedule_of([replace(BUYER, slots=replanned), SELLER])
    public = replace(public, schedules=[*public.schedules, later])
    statement = settle(public, [reading_of("ann", net)]).statements[ANN]
    assert statement.amount_for(Item.DEVIATION) == deviation


def test_a_statement_and_the_carry_in_full():
    reading = reading_of("ann", (4, 3), round=7)
    public = public_of([replace(BUYER, slots=(3, 3), cut=4), SELLER], round=7)
    before = Carry(last_readings={ANN: "old", DAN: "kept"})
    settled = settle(public, [reading], before=before, deposits={"ann": 1})
    ann, bob = settled.statements[ANN], settled.statements[BOB]
    assert ann.lines == (
        Line(Item.AUCTION, -1_200_000, 6000, 200_000),
        Line(Item.DEVIATION, -300_000, 1000),
        Line(Item.UNBALANCE, 0),
        Line(Item.ARREARS, 500_000),
    )
    assert (ann.round, ann.cut_wh, ann.arrears, ann.simulated) == (7, 4000, 500_000, False)
    assert ann.metering == Metering(record_hash(reading), Grade.MEASURED, Metric.SYMMETRICAL)
    assert bob.metering == Metering(None, Grade.UNAVAILABLE, Metric.NET)
    assert settled.statements[GRID].lines == (Line(Item.GRID, -300_000, 3000),)
    assert (ann.salt, settled.carry.salt) == (hash_of(ANN.encode()), hash_of(b"carry"))
    assert settled.carry.last_readings == {ANN: record_hash(reading), DAN: "kept"}
    assert settled.carry.net_mwh == {"7": (-1_000_000, -2_000_000)}


def test_a_late_reading_is_billed_at_its_own_round_s_tariffs():
    first, second = public_of(PAIR), public_of(round=2, imports=(9, 9))
    settled = settle(second, late=[(reading_of("ann", (7, 5)), first)], before=settle(first).carry)
    assert Line(Item.DEVIATION, -600_000, 2000, corrects_round=1) in settled.statements[ANN].lines
    assert Line(Item.GRID, 600_000, -2000, corrects_round=1) in settled.statements[GRID].lines
    assert settled.carry.net_mwh == {"1": (2_000_000, 0), "2": (0, 0)}


def test_the_31_rounds_paid_last_can_be_corrected_and_no_more():
    carry, paid = None, range(2, 102, 2)
    for round in paid:
        carry = settle(public_of(round=round), before=carry).carry
    assert list(carry.net_mwh) == [str(round) for round in paid[-31:]]


def test_the_dso_pays_for_the_flexibility_that_was_measured():
    name = offer_id(DAN, 1)
    offer = SignedOffer(1, DAN, 1, Offer(name, "farm", "A", 5000, 0, 400_000, 0))
    period = PeriodResult(1, Status.CLEARED, Method.SDP, {name: 4000}, None, None)
    bought = Activations(1, (period,), {name: (9000, 9000)}, {})
    public = replace(public_of(), offers=[offer], activations=bought)
    settled = settle(public, offer_readings=[OfferReading(1, DAN, 1, (0, 6000), ZERO_HASH)])
    assert bills(settled) == {"dan": "flexibility 1.2", "dso": "flexibility -1.2"}
    assert bills(settle(public)) == {}
