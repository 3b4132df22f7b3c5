from itertools import combinations
from random import Random

import pytest

from phaseledger.settlement.flexibility.own_change import Span, opposed_faults, own_deliveries
from phaseledger.settlement.flexibility.records import (
    Activations,
    Method,
    OfferReading,
    PeriodResult,
    Status,
)
from phaseledger.settlement.flexibility.rules import payments
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.slots import Slots

ANNA, BORIS = "0x" + "11" * 20, "0x" + "22" * 20
BASELINE_W = 14_000


def bought(*rows):
    """Each row is (member, phase, W up, price), all at one bus for an hour."""
    signed = [
        SignedOffer(
            1,
            member,
            n,
            Offer(offer_id(member, n), "End", phase, 10**5, 10**5, *[round(1e6 * price)] * 2),
        )
        for n, (member, phase, _, price) in enumerate(rows)
    ]
    activations = {each.offer.id: row[2] for each, row in zip(signed, rows, strict=True)}
    period = PeriodResult(0, Status.CLEARED, Method.NONE, activations, None, None)
    return Activations(1, (period,), dict.fromkeys(activations, (BASELINE_W,)), {}), signed


def paid(rows, moved_w, others=None):
    """`moved_w` gives, by the offer's number, how far its reading lies below the baseline."""
    record, signed = bought(*rows)
    readings = [
        OfferReading(1, signed[n].member, n, (BASELINE_W - w,), ZERO_HASH)
        for n, w in moved_w.items()
    ]
    spans = {(("end", phase), 0): Span(*span) for phase, span in (others or {}).items()}
    owed = payments(own_deliveries(record, signed, readings, spans), Slots(0, 3600, 1), 6)
    return {member: amount / 1e6 for member, amount in owed.items()}


def test_opposed_offers_are_a_fault_and_earn_no_more_than_the_net_move():
    rows = [(ANNA, "A", 42_965, 0.2), (ANNA, "A", -40_000, -0.21)]
    [fault] = opposed_faults(*bought(*rows))
    assert "end, A is sent both up and down" in fault
    both, one = paid(rows, {0: 2965, 1: 2965}), paid(rows, {0: 2965})
    assert one[ANNA] <= both[ANNA] <= 0.593


@pytest.mark.parametrize(
    ("moved_w", "vehicles_w", "amount"),
    [
        (0, (0, 0), 0),  # The car has left, and the aggregator did nothing.
        (-7000, (7000, 7000), 0),
        (-4000, (7000, 7000), 1.5),
        (3000, (0, 0), 1.5),
        (3000, (-3000, -3000), 0),  # A car discharged.
        (-4000, (0, 7000), 0),  # Its meter is silent, so it may not have been there.
    ],
)
def test_vehicles_neither_earn_nor_cost_an_aggregator_anything(moved_w, vehicles_w, amount):
    assert paid([(ANNA, "A", 3000, 0.5)], {0: moved_w}, {"A": vehicles_w}) == {ANNA: amount}


def test_load_that_moves_onto_another_activated_phase_is_no_relief():
    rows = [(ANNA, "A", 3000, 0.2), (ANNA, "B", 3000, 0.2)]
    assert paid(rows, {0: 3000, 1: 3000}) == {ANNA: 1.2}
    assert paid(rows, {0: 3000, 1: -2000}) == {ANNA: 0.2}
    assert paid(rows, {0: 3000}) == {ANNA: 0}


def test_members_at_one_point_share_its_move_and_one_s_silence_is_its_own_loss():
    rows = [(ANNA, "A", 3000, 0.2), (BORIS, "A", 1000, 0.4)]
    assert paid(rows, {0: 2000, 1: 2000}) == {ANNA: 0.3, BORIS: 0.2}
    assert paid(rows, {0: 2000}) == {ANNA: 0.3, BORIS: 0}


def test_withholding_a_reading_never_pays():
    dice, gains = Random(1), 0
    for _ in range(300):
        ways = {phase: dice.choice((1, -1)) for phase in "AB"}
        rows = [
            (
                dice.choice((ANNA, ANNA, BORIS)),
                phase,
                ways[phase] * dice.randint(1, 9000),
                dice.uniform(-0.3, 0.6),
            )
            for phase in dice.choices("AB", k=4)
        ]
        moved_w = {n: ways[row[1]] * dice.randint(-3000, 15_000) for n, row in enumerate(rows)}
        true_w = {phase: dice.randint(-4000, 4000) for phase in "AB"}
        full = paid(rows, moved_w, {phase: (w, w) for phase, w in true_w.items()})
        gains += full.get(ANNA, 0) > 0
        vague = {
            p: (w - dice.randint(0, 3000), w + dice.randint(0, 3000)) for p, w in true_w.items()
        }
        for others in (vague, {phase: (w, w) for phase, w in true_w.items()}):
            for given in (each for size in range(5) for each in combinations(moved_w, size)):
                part = paid(rows, {n: moved_w[n] for n in given}, others)
                assert all(part[member] <= full[member] for member in full)
    assert gains > 100
