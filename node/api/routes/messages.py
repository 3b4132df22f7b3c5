"""What members and meters send. Each is signed, so none needs a session, and none harms twice."""

from fastapi import APIRouter, Request, Response

from phaseledger.node.api.context import TheNode
from phaseledger.node.client import models
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.rounds.inbox import MeterRecord, Sendable
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.records import encode_record, record_hash
from phaseledger.settlement.rulebook2.receipts import MandateReceipt
from phaseledger.settlement.rulebook2.stays import Mandate

router = APIRouter(prefix="/v1", tags=["Messages"])


@router.post("/bids", response_model=Receipt)
async def send_bid(bid: SignedBid, request: Request) -> Response:
    """The bid is on disk before its receipt is sent. One with a higher nonce replaces it."""
    return await _receipt(request, bid)


@router.post("/cancellations", response_model=Receipt)
async def send_cancellation(cancellation: Cancellation, request: Request) -> Response:
    """Withdraw the bids with a lower nonce."""
    return await _receipt(request, cancellation)


@router.post("/offers", response_model=Receipt)
async def send_offer(offer: SignedOffer, request: Request) -> Response:
    """An aggregator's offer of flexibility."""
    return await _receipt(request, offer)


@router.post("/enrolments")
def send_enrolment(enrolment: Enrolment, node: TheNode) -> models.Accepted:
    """Enrol a converter in a round's phase balancing."""
    node.intake.accept_enrolment(enrolment)
    return models.Accepted(hash=enrolment.hash)


@router.post("/readings")
def send_reading(reading: Reading, node: TheNode) -> models.AcceptedReading:
    """A meter's energy registers. A late reading is billed in a later round, at its own prices."""
    receipt = node.intake.accept_reading(reading)
    return models.AcceptedReading(hash=record_hash(reading), receipt=receipt)


@router.post("/mandates", response_model=MandateReceipt)
def send_mandate(mandate: Mandate, node: TheNode) -> Response:
    """Consent to be billed for stays in shared bays. One with a higher nonce replaces it."""
    receipt = node.intake.bays.accept_mandate(mandate)
    return Response(encode_record(receipt), media_type="application/json")


@router.post("/offer-readings")
def send_offer_reading(reading: OfferReading, node: TheNode) -> models.Accepted:
    """What an aggregator's meter measured at an offer's bus and phase."""
    return _accepted(node, reading)


@router.post("/converter-readings")
def send_converter_reading(reading: ConverterReading, node: TheNode) -> models.Accepted:
    """The currents of a converter, or the DSO's of the substation."""
    return _accepted(node, reading)


async def _receipt(request: Request, message: Sendable) -> Response:
    """In canonical form, so that the body can be saved as it is."""
    receipt = await request.app.state.node.writer.accept(message)
    return Response(encode_record(receipt), media_type="application/json")


def _accepted(node: Node, reading: MeterRecord) -> models.Accepted:
    node.intake.accept_reading(reading)
    return models.Accepted(hash=record_hash(reading))
