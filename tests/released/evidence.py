"""The golden settlements' evidence, as today's values."""

from functools import cache

from phaseledger.settlement.balancing.records import ConverterReading, Dispatch
from phaseledger.settlement.evidence import LateReading, MeterEvidence, PublicEvidence
from phaseledger.settlement.flexibility.records import Activations, OfferReading
from phaseledger.settlement.messages import SignedBid, SignedOffer
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import canonical_json, from_plain
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.versions import decode_record
from tests.released.stored import vectors

SETTLEMENTS = {(case["market"], case["round"]): case for case in vectors("settlements")}


def record(kind, plain):
    return plain and decode_record(kind, canonical_json(plain))


@cache
def public_evidence(market, round):
    case = SETTLEMENTS[market, round]
    return PublicEvidence(
        domain=from_plain(Domain, case["domain"]),
        terms=record(Terms, case["terms"]),
        members={m: key and from_plain(MeterKey, key) for m, key in case["members"].items()},
        book=[from_plain(SignedBid, each) for each in case["book"]],
        schedules=[record(Schedule, each) for each in case["schedules"]],
        offers=[from_plain(SignedOffer, each) for each in case["offers"]],
        activations=record(Activations, case["activations"]),
    )


def meter_evidence(market, round):
    case = SETTLEMENTS[market, round]
    readings = [record(Reading, each) for each in case["readings"]]
    return MeterEvidence(
        readings={each.member: each for each in readings if each.round == round},
        late=[
            LateReading(r, public_evidence(market, r.round)) for r in readings if r.round != round
        ],
        offer_readings=[record(OfferReading, each) for each in case["offer_readings"]],
        dispatch=record(Dispatch, case["dispatch"]),
        converter_readings=[record(ConverterReading, each) for each in case["converter_readings"]],
    )
