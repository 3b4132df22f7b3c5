"""How far activations may differ from the auditor's own power flow before it refuses them."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind
from phaseledger.settlement.flexibility.records import Activations, Breach, Limit
from phaseledger.settlement.messages import offer_id
from tests.node.audit.forgery import DAN

SPARE, PUMP = (offer_id(DAN.address, number) for number in (1, 2))


def in_slot_0(record, **changes):
    first, *rest = record.periods
    return replace(record, periods=(replace(first, **changes), *rest))


def baseline(record, by_w):
    first_w, *rest = record.baselines_w[PUMP]
    return replace(record, baselines_w={**record.baselines_w, PUMP: (first_w + by_w, *rest)})


def figure(moment):
    def shifted(record, by_ppm):
        true = getattr(record.periods[0], moment)
        return in_slot_0(record, **{moment: replace(true, v_min_ppm=true.v_min_ppm + by_ppm)})

    return shifted


def breach(limit):
    return lambda record, by: in_slot_0(record, broken=(Breach(limit, "farm", "B", 7 + by, 7),))


@pytest.mark.parametrize(
    ("change", "tolerance", "words"),
    [
        (baseline, -2, "is 19997 W, not 20000 W"),
        (figure("before"), 20, "v_min_ppm before activation is given as"),
        (figure("after"), -20, "v_min_ppm after activation is given as"),
        (breach(Limit.V_MIN), -20, "given as broken by 21 millionths, not 0"),
        (breach(Limit.IMPORT), 2000, "given as broken by 2001 millionths, not 0"),
    ],
)
def test_a_figure_may_be_off_by_its_tolerance_and_no_more(served, change, tolerance, words):
    true = served.committed(Kind.FLEXIBILITY, Activations)
    served.recommit(Kind.FLEXIBILITY, change(true, tolerance))
    served.unpaid()
    served.proposed = None
    served.passes()
    beyond = change(true, tolerance + (1 if tolerance > 0 else -1))
    served.is_refused(served.recommit(Kind.FLEXIBILITY, beyond), words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: replace(r, periods=r.periods[1:]), "slot 0: it is not listed, though the"),
        (lambda r: in_slot_0(r, after=None), "the figures after activation are missing"),
        (lambda r: replace(r, left_out={SPARE: "unwanted"}), "is left out, though"),
        (lambda r: replace(r, baselines_w={PUMP: r.baselines_w[PUMP]}), "slot 0 is missing, not"),
    ],
)
def test_a_claim_that_the_power_flow_belies(served, change, words):
    false = change(served.committed(Kind.FLEXIBILITY, Activations))
    served.is_refused(served.recommit(Kind.FLEXIBILITY, false), words)


def with_spare_offer(forgery, **changes):
    spare, pump = forgery.history.offers
    spare = replace(spare, offer=replace(spare.offer, **changes))
    forgery.with_history(offers=(spare.signed_by(DAN.key, forgery.domain), pump))


def test_an_offer_that_takes_part_on_a_phase_that_its_bus_lacks(served):
    with_spare_offer(served, bus="barn")
    served.is_refused(served.recommit(Kind.FLEXIBILITY), f"Offer {SPARE} is not left out")


def test_an_activation_that_no_feeder_could_carry(served):
    with_spare_offer(served, down_w=900_000, down_price_micro=900_000)
    false = in_slot_0(
        served.committed(Kind.FLEXIBILITY, Activations), activations_w={SPARE: -900_000}
    )
    served.is_refused(served.recommit(Kind.FLEXIBILITY, false), "no solution with its activations")
