"""An auditor's API: all that can be read of a market, and a route for members' receipts."""

from fastapi import APIRouter, FastAPI
from starlette.middleware.cors import CORSMiddleware

from phaseledger.node.api.common import Exposure, common_app
from phaseledger.node.api.context import KnownRound
from phaseledger.node.api.views import Views
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.client import models
from phaseledger.node.daemons.access import Access
from phaseledger.node.daemons.auditor.follower import Follower
from phaseledger.settlement.receipts import Receipt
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

    @router.get("/rounds/{round}/verdicts")
    def list_verdicts(round: KnownRound) -> list[Verdict]:
        """This auditor's own, if it has one."""
        return follower.verdicts.all(round, [follower.address])

    app.include_router(router)
    # So that a web page from anywhere can lodge a receipt. No cookie is ever used.
    app.add_middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "POST"])
    return app
