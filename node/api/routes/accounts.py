"""What is an account's own: its balances and its open bids."""

from collections.abc import Iterator

from fastapi import APIRouter

from phaseledger.node.api.context import (
    SignedIn,
    TheNode,
    TheViews,
)
from phaseledger.node.api.views import Views, bid_terms, moment
from phaseledger.node.client import models
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.rounds.notices import round_notice
from phaseledger.settlement.bids import Side
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.rulebook2.terms import opens_late
from phaseledger.settlement.units import Address, scaled

ROUNDS_NOTICED = 7

router = APIRouter(prefix="/v1", tags=["Accounts"])


@router.get("/me")
def get_my_account(account: SignedIn, node: TheNode, views: TheViews) -> models.AccountView:
    """The caller's meter key, balances, and standing in each round that is open or closing."""
    market, decimals = node.market, node.market.decimals
    held = market.account(account)
    meter, proposed = market.members().get(account), market.proposed_meter_key(account)
    unposted = [n for n in node.ledger.running() if market.history(n).book is None]
    return models.AccountView(
        account=account,
        member=account in market.members(),
        meter_key=str(meter) if meter else None,
        proposed_meter_key=str(proposed) if proposed else None,
        wallet=scaled(market.wallet_balance(account), decimals),
        deposit=scaled(held.balance, decimals),
        backing=scaled(node.intake.backing(account), decimals),
        leaving=scaled(held.leaving, decimals),
        claimable=scaled(market.claimable(account), decimals),
        standing=[
            _standing(node, round, account, number)
            for round in unposted
            for number in sorted({0, *node.intake.orders(round, account)})
        ],
        mandate=_mandate(node, account),
        notices=list(_notices(node, views, account)),
    )


def _mandate(node: Node, account: Address) -> models.MandateView | None:
    market, bays = node.market, node.intake.bays
    if (mandate := bays.mandate(account)) is None:
        return None
    return models.MandateView(
        cap_per_day=scaled(mandate.cap_per_day, market.decimals),
        left_today=scaled(bays.allowance(account, market.chain.now()), market.decimals),
        valid_until=moment(mandate.valid_until),
        nonce=mandate.nonce,
    )


def _notices(node: Node, views: Views, account: Address) -> Iterator[str]:
    """A round that catches up concerns every real meter, and any other those who bid in it."""
    has_meter = node.market.members().get(account) is not None and not node.participants
    for round in reversed(node.ledger.rounds()[-ROUNDS_NOTICED:]):
        outcome = views.outcome(round, account)
        has_bid = outcome or isinstance(node.intake.standing(round, account), SignedBid)
        concerned = has_bid or (has_meter and opens_late(node.ledger.terms(round)))
        if concerned and (notice := round_notice(node.ledger, round)):
            yield notice
        elif outcome and outcome.side is Side.BUY and outcome.outcome != "filled":
            yield from filter(None, [views.shortage(round)])


def _standing(node: Node, round: int, account: Address, number: int) -> models.Standing:
    word = node.intake.standing(round, account, number)
    receipt = node.intake.last_receipt(round, account, number)
    return models.Standing(
        round=round,
        order=number,
        next_nonce=word.nonce + 1 if word else 0,
        bid=bid_terms(word.bid) if isinstance(word, SignedBid) else None,
        receipt=receipt if receipt and receipt.subject == word else None,
    )
