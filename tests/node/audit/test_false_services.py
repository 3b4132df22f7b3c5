"""Each finding on flexibility and balancing, as a whole round's audit comes to it."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind
from phaseledger.node.rounds.ledger import kind_of
from phaseledger.node.store.records import load
from phaseledger.settlement.balancing.records import ConverterReading, Dispatch
from phaseledger.settlement.flexibility.records import Activations, FeederRecord, OfferReading
from tests.node.audit.forgery import BOB, CAT, DAN


def posted(forgery, kind):
    return forgery.history.committed(kind)[0].hash


def measurement(forgery, record_class, actor):
    """Its place among the round's measurements, and the record."""
    for index, entry in enumerate(forgery.history.committed(Kind.MEASUREMENT)):
        if kind_of(forgery, entry.hash) == record_class.KIND:
            reading = load(forgery, record_class, entry.hash)
            if reading.member == actor.address:
                return index, reading
    raise LookupError


def test_flexibility_that_the_terms_do_not_have(served):
    served.with_terms(flexibility=None)
    served.is_refused(posted(served, Kind.FLEXIBILITY), "outside the terms")


def test_flexibility_before_any_schedule(served):
    served.uncommit(Kind.SCHEDULE)
    served.is_refused(posted(served, Kind.FLEXIBILITY), "without a schedule")


def test_a_flexibility_market_that_was_never_cleared(served):
    served.uncommit(Kind.FLEXIBILITY)
    served.is_refused(served.history.outcome.result_hash, "it was not cleared")


def test_activations_that_name_an_offer_that_was_never_made(served):
    false = replace(served.committed(Kind.FLEXIBILITY, Activations), left_out={"mine/1": ""})
    served.is_refused(served.recommit(Kind.FLEXIBILITY, false), "mine/1, which was never posted")


def test_a_raised_baseline_which_only_the_power_flow_shows(served):
    true = served.committed(Kind.FLEXIBILITY, Activations)
    [pump] = true.periods[0].activations_w
    false = replace(true, baselines_w={**true.baselines_w, pump: (25_000,) * 4})
    served.is_refused(served.recommit(Kind.FLEXIBILITY, false), "is 25000 W, not 20000 W")


def test_a_feeder_that_cannot_be_solved(served):
    feeder = served.put(FeederRecord("New Nonsense.x"))
    served.with_terms(flexibility=replace(served.terms.flexibility, feeder=feeder))
    served.is_refused(posted(served, Kind.FLEXIBILITY), "the terms name cannot be solved")


def test_activations_are_in_time_until_their_first_slot_ends(served):
    end = served.terms.site.slots.start_of(1)
    served.recommit(Kind.FLEXIBILITY, time=end)
    served.passes()
    served.is_refused(served.recommit(Kind.FLEXIBILITY, time=end + 1), "its slot 0 was over")


def test_an_offer_measured_twice_so_that_the_better_reading_counts(served):
    _, true = measurement(served, OfferReading, DAN)
    again = DAN.meter.sign(replace(true, salt="0x" + "01" * 32), served.domain)
    served.is_refused(served.commit(Kind.MEASUREMENT, again), "is measured twice")


def test_an_offer_s_reading_from_another_meter(served):
    index, true = measurement(served, OfferReading, DAN)
    record = served.recommit(Kind.MEASUREMENT, BOB.meter.sign(true, served.domain), index)
    served.is_refused(record, "is not signed by the member's meter")


def test_a_dispatch_beyond_what_a_converter_enrolled(served):
    true = served.committed(Kind.DISPATCH, Dispatch)
    _, *rest = true.adjustments[CAT.address]
    false = replace(true, adjustments={CAT.address: ((-11_000, 0, 11_000, 0, 0, 0), *rest)})
    served.is_refused(served.recommit(Kind.DISPATCH, false), "has its flow reversed")


def test_a_converter_s_reading_from_another_meter(served):
    index, true = measurement(served, ConverterReading, CAT)
    served.recommit(Kind.MEASUREMENT, BOB.meter.sign(true, served.domain), index)
    served.is_refused(posted(served, Kind.DISPATCH), "does not carry the signature")


def test_a_dispatch_that_the_terms_do_not_have(served):
    served.with_terms(balancing=None)
    served.is_refused(posted(served, Kind.DISPATCH), "has no converter balancing")


def test_a_converter_s_reading_without_a_dispatch(served, plain):
    _, reading = measurement(served, ConverterReading, CAT)
    plain.is_refused(plain.commit(Kind.MEASUREMENT, reading), "has no converter balancing")


@pytest.mark.parametrize(
    ("data", "words"), [(b"[", "not canonical JSON"), (b'{"format":1}', "not a valid converter")]
)
def test_a_measurement_that_is_none(plain, data, words):
    plain.is_refused(plain.commit(Kind.MEASUREMENT, data), words)
