"""The inbox of a round: its topics, its limits, and how a message is rejected."""

from enum import StrEnum

from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.readings import Reading

MAX_OFFERS = 1000  # a member, a round
MAX_CHANGES = 1000  # to a member's bid, or to its enrolment, a round
MAX_READINGS = 8  # that differ, of one meter for one round

# Bids and cancellations share a topic, since they share their nonces.
BIDS, OFFERS, ENROLMENTS = "bids", "offers", "enrolments"
# Those of an account's further orders, whatever their numbers.
ORDERS = "orders"
# Decisions after which the inbox is shut for a round.
GATE, METERS = "gate", "meters"
BILLED_AT = "billed at"  # The chain's time at the first attempt.

Sendable = SignedBid | Cancellation | SignedOffer
MeterRecord = Reading | OfferReading | ConverterReading


class Reason(StrEnum):
    """Why a message was rejected, for programs."""

    ROUND = "round"
    SIGNATURE = "signature"
    MEMBERSHIP = "membership"
    DEADLINE = "deadline"
    DELIVERABILITY = "deliverability"
    DEPOSIT = "deposit"
    NONCE = "nonce"
    READING = "reading"
    LIMIT = "limit"
    CONTRACT = "contract"


class RejectedError(RefusedError):
    """A message that the node does not take."""

    def __init__(self, reason: Reason, sentence: str) -> None:
        super().__init__(sentence)
        self.reason = reason
