"""The intake takes no record of a service that would later make an audit refuse the round."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.rounds.services import balancing, flexibility, service_of
from phaseledger.settlement.balancing.records import Dispatch
from tests.node.audit.forgery import BOB, CAT, DAN, DSO


def test_enrolments(served):
    [true] = served.committed(Kind.DISPATCH, Dispatch).enrolments
    balancing.check_enrolment(served.ledger, true)
    for false, words in (
        (replace(true, round=3), "has no converter balancing"),
        (true.signed_by(BOB.key, served.domain), "does not carry that member's signature"),
        (replace(true, member="0x" + "99" * 20), "is not from a member"),
        (replace(true, member=DSO.address), "is from the DSO"),
    ):
        with pytest.raises(RejectedError, match=words):
            balancing.check_enrolment(served.ledger, false)


@pytest.mark.parametrize(
    ("signer", "changes", "words"),
    [
        (CAT, {}, None),
        (CAT, {"measured": ((10**8, 0, 0, 0, 0, -(10**8)),) * 4}, None),
        (CAT, {"measured": ((0, 0, 0, 0, 0, -(10**8) - 1),) * 4}, "has a current above"),
        (BOB, {}, "the signature of the member's meter"),
        (BOB, {"member": BOB.address}, "was not dispatched"),
        (CAT, {"round": 3}, "no converters were dispatched in round 3"),
        (CAT, {"round": 5}, "no converters were dispatched in round 5"),
        (DAN, {}, None),
        (DAN, {"number": 1}, "has not been activated in round 1"),
        (DAN, {"round": 5}, "has not been activated in round 5"),
        (DAN, {"power_w": ()}, "has 0 values for 4 slots"),
    ],
)
def test_measurements(served, signer, changes, words):
    measured = served.ledger.meter_evidence(served.history)
    readings = {r.member: r for r in (*measured.converter_readings, *measured.offer_readings)}
    true = readings.get(signer.address, readings[CAT.address])
    reading = signer.meter.sign(replace(true, **changes), served.domain)
    faults = service_of(reading).measurement_faults(served.ledger, reading)
    assert [words in fault for fault in faults] == ([True] if words else [])


def test_offers(served, plain):
    true = served.history.offers[0]

    def numbered(number):
        offer = replace(true.offer, id=f"{DAN.address}/{number}")
        return replace(true, number=number, offer=offer)

    flexibility.check_offer(numbered(1000), served.terms, False)
    elsewhere = replace(true, offer=replace(true.offer, bus="station"))
    for offer, terms, taken, words in (
        (true, plain.terms, False, "has no flexibility market"),
        (elsewhere, served.terms, False, "do not register"),
        (true, served.terms, True, "another offer has the number"),
        (numbered(1001), served.terms, False, "numbered up to 1000"),
    ):
        with pytest.raises(RejectedError, match=words):
            flexibility.check_offer(offer, terms, taken)
