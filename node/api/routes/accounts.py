"""What is an account's own: its balances and its open bids."""

from fastapi import APIRouter

from phaseledger.node.api.context import (
    SignedIn,
    TheNode,
)
from phaseledger.node.api.views import bid_terms
from phaseledger.node.client import models
from phaseledger.node.daemons.operator.node import Node
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.units import Address, scaled

router = APIRouter(prefix="/v1", tags=["Accounts"])


@router.get("/me")
def get_my_account(account: SignedIn, node: TheNode) -> models.AccountView:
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
        standing=[_standing(node, round, account) for round in unposted],
    )


def _standing(node: Node, round: int, account: Address) -> models.Standing:
    word, receipt = node.intake.standing(round, account), node.intake.last_receipt(round, account)
    return models.Standing(
        round=round,
        next_nonce=word.nonce + 1 if word else 0,
        bid=bid_terms(word.bid) if isinstance(word, SignedBid) else None,
        receipt=receipt if receipt and receipt.subject == word else None,
    )
