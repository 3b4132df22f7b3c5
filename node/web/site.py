"""What the pages must know of the node that serves them."""

from typing import Literal

from fastapi import APIRouter, Request

from phaseledger.node.api.context import TheViews
from phaseledger.node.client.models import Model
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.web.explorers import EXPLORERS
from phaseledger.settlement.rulebook2.terms import Terms2

router = APIRouter()


class SiteFacts(Model):
    """By the plan, or else the newest round. ``garage``: cars charge in bays, and need no bid.

    A playground's garage may be there only to be looked at. It ``bills_stays`` if it is not.
    """

    serves: Literal["operator", "auditor"]
    timezone: str = "UTC"
    currency: str | None = None
    garage: bool = False
    bills_stays: bool = False
    simulated_chargers: bool = False
    explorer: str | None = None


@router.get("/web/site")
def get_site_facts(views: TheViews, request: Request) -> SiteFacts:
    rounds = views.ledger.rounds()
    terms = views.ledger.terms(rounds[-1]) if rounds else None
    newest = terms if isinstance(terms, Terms2) else None
    node: Node | None = getattr(request.app.state, "node", None)
    plan, garage = (node.plan, node.garage) if node else (None, None)
    priced = plan or (garage.plan if garage else None)
    has_bays = bool(garage if node else newest and newest.garage)
    explorer = request.app.state.exposure.explorer or EXPLORERS.get(views.market.chain.chain_id)
    return SiteFacts(
        serves="operator" if node else "auditor",
        timezone=plan.zone.key if plan else terms.timezone if terms else "UTC",
        currency=priced.currency if priced else newest.currency if newest else None,
        garage=has_bays,
        bills_stays=node.bills_stays if node else has_bays,
        simulated_chargers=bool(garage and garage.simulated),
        explorer=explorer and explorer.rstrip("/"),
    )
