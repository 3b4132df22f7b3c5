"""An auditor's API: all that can be read of a market, and a route for members' receipts."""

from fastapi import APIRouter, FastAPI
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from phaseledger.node.api.common import Exposure, common_app
from phaseledger.node.api.context import KnownRound, SignedIn
from phaseledger.node.api.views import Views
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.client import models
from phaseledger.node.client.member_models import Votes
from phaseledger.node.daemons.access import Access
from phaseledger.node.daemons.auditor.follower import Follower
from phaseledger.node.daemons.auditor.rescue import proposal_view
from phaseledger.node.rounds.holdings import Holdings
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, ReadingReceipt


def create_auditor_app(follower: Follower, exposure: Exposure) -> FastAPI:
    """It reads the auditor's own store alone, so it works on when the operator is gone."""
    views, access = Views(follower.own), Access(follower.own, follower.proposed)
    app = common_app(
        "Phaseledger auditor", views, access, follower.faults, follower.progress, exposure
    )
    router = APIRouter(prefix="/v1", tags=["Auditing"])

    @router.post("/receipts")
    def lodge_receipt(receipt: Receipt) -> models.Accepted:
        """This auditor then refuses a round whose book does not honour the receipt."""
        follower.take_receipt(receipt)
        return models.Accepted(hash=receipt.acknowledgement.message_hash)

    @router.post("/reading-receipts")
    def lodge_reading_receipt(receipt: ReadingReceipt) -> models.Accepted:
        """It then refuses a round that neither bills the reading nor sets it aside."""
        follower.take_receipt(receipt)
        return models.Accepted(hash=receipt.hash)

    @router.post("/mandate-receipts")
    def lodge_mandate_receipt(receipt: MandateReceipt) -> models.Accepted:
        """It then refuses a round that bills a later stay under an earlier mandate."""
        follower.take_receipt(receipt)
        return models.Accepted(hash=receipt.hash)

    @router.post("/standing-receipts")
    def lodge_standing_receipt(receipt: StandingReceipt) -> models.Accepted:
        """It then refuses any later round whose book does not honour it."""
        follower.take_receipt(receipt)
        return models.Accepted(hash=receipt.subject.hash)

    @router.post("/readings")
    def keep_reading(reading: Reading) -> models.AcceptedReading:
        """On contract 2: a reading to bill, if the auditors have to settle without the operator."""
        follower.take_reading(reading)
        return models.AcceptedReading(hash=record_hash(reading))

    @router.get("/rounds/{round}/holdings")
    def get_holdings(round: KnownRound, reader: SignedIn) -> Holdings:
        """For the other auditors: the readings that this one holds."""
        access.check_private(None, reader)
        return follower.holdings(round)

    @router.get("/rounds/{round}/votes")
    def get_votes(round: KnownRound) -> Votes:
        """On a round that is overdue: who is to settle it, or that it be voided."""
        return follower.rescue.votes(round) if follower.rescue else Votes()

    @router.get("/rounds/{round}/proposal")
    def get_proposal(round: KnownRound) -> models.ProposalView:
        """The result that this auditor proposes, while it is the round's deputy."""
        if proposal := follower.rescue and follower.rescue.proposal(round):
            return proposal_view(proposal)
        raise HTTPException(404, f"This auditor proposes no result for round {round}.")

    @router.get("/rounds/{round}/verdicts")
    def list_verdicts(round: KnownRound) -> list[Verdict]:
        """This auditor's own, if it has one."""
        return follower.verdicts.all(round, [follower.address])

    app.include_router(router)
    # So that a web page from anywhere can lodge a receipt. No cookie is ever used.
    app.add_middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "POST"])
    return app
