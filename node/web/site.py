"""What the pages must know of the node that serves them."""

from typing import Literal

from fastapi import APIRouter, Request

from phaseledger.node.api.context import TheViews
from phaseledger.node.client.models import Model
from phaseledger.settlement.rulebook2.terms import Terms2

router = APIRouter()


class SiteFacts(Model):
    """As of the newest round. ``garage``: cars charge in bays, and need no bid."""

    serves: Literal["operator", "auditor"]
    timezone: str = "UTC"
    currency: str | None = None
    garage: bool = False


@router.get("/web/site")
def get_site_facts(views: TheViews, request: Request) -> SiteFacts:
    rounds = views.ledger.rounds()
    terms = views.ledger.terms(rounds[-1]) if rounds else None
    return SiteFacts(
        serves="operator" if hasattr(request.app.state, "node") else "auditor",
        timezone=terms.timezone if terms else "UTC",
        garage=isinstance(terms, Terms2) and terms.garage is not None,
    )
