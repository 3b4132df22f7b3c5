"""A member's account at a glance, every movement of its money, and what an order may gain."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import Cursor, SignedIn, TheNode, TheViews, charge
from phaseledger.node.api.garage_views import stay_view
from phaseledger.node.api.money_views import MoneyViews
from phaseledger.node.api.price_views import posted_micro, price_outlook, usual_cap
from phaseledger.node.api.quantities import EnergyKwh, milli
from phaseledger.node.api.views import bid_terms
from phaseledger.node.chain import Phase
from phaseledger.node.client import driver_models as models
from phaseledger.node.client.garage_models import StayView
from phaseledger.node.client.models import Page
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.rounds.notices import round_notice
from phaseledger.settlement.bids import Side
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.units import MICRO, Address, scaled

STAYS_SHOWN = 5
NOTICE_SECONDS = 7 * 86_400
LAPSED_ROUNDS = 31

router = APIRouter(prefix="/v1/me", tags=["Accounts"])


async def _money(request: Request) -> MoneyViews:
    money: MoneyViews = request.app.state.money
    return money


@router.get("/overview")
async def get_my_overview(account: SignedIn, node: TheNode) -> models.Overview:
    stays, usual_wh = list[StayView](), 0
    if garage := node.garage:
        stays = [stay_view(garage, row) for row in garage.journal.stays(STAYS_SHOWN, None, account)]
        drivers = garage.roster.drivers_of(account)
        planned_wh = sum(max((p.energy_wh for p in each.weekly), default=0) for each in drivers)
        usual_wh = planned_wh or round(1000 * max((each.energy_kwh for each in stays), default=0))
    return await run_in_threadpool(_overview, node, account, stays, usual_wh)


@router.get("/movements")
def list_my_movements(
    account: SignedIn,
    money: Annotated[MoneyViews, Depends(_money)],
    request: Request,
    cursor: Cursor = None,
) -> Page[models.MovementView]:
    """Newest first, about a month a page. All pages together sum to the deposit."""
    charge(request, 10)
    return money.page(account, cursor)


@router.get("/lapsed-bids")
def list_my_lapsed_bids(account: SignedIn, node: TheNode) -> list[models.LapsedBid]:
    """In the last 31 rounds, newest first."""
    market, lapsed = node.market, []
    for round in reversed(node.ledger.rounds()[-LAPSED_ROUNDS:]):
        if market.round(round).phase is Phase.VOID and market.history(round).book is None:
            for number in sorted({0, *node.intake.orders(round, account)}):
                if isinstance(word := node.intake.standing(round, account, number), SignedBid):
                    lapsed.append(models.LapsedBid(**dict(bid_terms(word.bid)), round=round))
    return lapsed


@router.get("/outlook")
def get_my_outlook(
    side: Side,
    energy_kwh: Annotated[EnergyKwh, Query()],
    account: SignedIn,
    views: TheViews,
    request: Request,
) -> models.PriceOutlook:
    """The advised price for a standing order of this much a stay, and what it may gain."""
    if not views.ledger.rounds():
        raise HTTPException(404, "No round has posted prices yet.")
    charge(request, 20)
    return price_outlook(views, account, side, milli(energy_kwh))


def _overview(
    node: Node, account: Address, stays: list[StayView], usual_wh: int
) -> models.Overview:
    market, ledger, decimals = node.market, node.ledger, node.market.decimals
    owed = scaled(ledger.carry_before(market.round_count() + 1).arrears.get(account, 0), decimals)
    unbilled = _unbilled(node, account)
    next_micro = usual_wh * max(0, *posted_micro(ledger, Side.BUY)) // 1000
    return models.Overview(
        name=node.directory.state.names().get(account),
        held_by_operator=node.invitations.house_key(account) is not None,
        available=scaled(market.account(account).free, decimals) - unbilled - owed,
        unbilled=unbilled,
        owed=owed,
        next_charge=Decimal(next_micro) / MICRO if usual_wh else None,
        usual_cap=scaled(usual_cap(ledger), decimals),
        notices=_void_rounds(node, account),
        stays=stays,
    )


def _unbilled(node: Node, account: Address) -> Decimal:
    """A garage that is only there to be looked at bills nobody."""
    if node.garage is None or not node.bills_stays:
        return Decimal(0)
    journal = node.garage.journal
    micro = journal.uncut_micro().get(account, 0) + journal.unpaid_micro().get(account, 0)
    return Decimal(micro) / MICRO


def _void_rounds(node: Node, account: Address) -> list[str]:
    if node.garage is None or not node.bills_stays:
        return []
    ledger, now = node.ledger, node.market.chain.now()
    stays = node.garage.journal.stays(50, None, account, since=now - NOTICE_SECONDS)
    rounds = {n for s in stays for n in ledger.rounds_within(s.arrival, (s.departure or now) + 1)}
    void = [n for n in sorted(rounds, reverse=True) if node.market.round(n).phase is Phase.VOID]
    return list(filter(None, (round_notice(ledger, number) for number in void)))
