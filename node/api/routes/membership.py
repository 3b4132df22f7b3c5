"""On contract 2: standing orders, and what the node sends on chain for members without gas."""

from fastapi import APIRouter, Request, Response

from phaseledger.node.api.context import SignedIn, TheNode, charge
from phaseledger.node.api.views import moment
from phaseledger.node.chain import Sent
from phaseledger.node.client.member_models import (
    DeviceView,
    KeysView,
    PermitView,
    Relayed,
    StandingOrderView,
    WithdrawalView,
)
from phaseledger.node.daemons.operator.node import Node
from phaseledger.settlement import consents
from phaseledger.settlement.orders import StandingCancellation, StandingOrder, StandingReceipt
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.units import scaled

RELAY_COST = 20
_JSON = "application/json"

router = APIRouter(prefix="/v1", tags=["Accounts"])


@router.post("/standing-orders", response_model=StandingReceipt)
def send_standing_order(order: StandingOrder, node: TheNode) -> Response:
    """It bids in each round whose gate is still to close, until a higher nonce replaces it."""
    return Response(encode_record(node.intake.standing_orders.accept(order)), media_type=_JSON)


@router.post("/standing-cancellations", response_model=StandingReceipt)
def send_standing_cancellation(cancellation: StandingCancellation, node: TheNode) -> Response:
    """End a standing order. To skip one round, cancel that round's order instead."""
    receipt = node.intake.standing_orders.accept(cancellation)
    return Response(encode_record(receipt), media_type=_JSON)


@router.get("/me/standing-orders")
def list_my_standing_orders(account: SignedIn, node: TheNode) -> list[StandingOrderView]:
    """Each number that has been used. Any other takes nonce 0."""
    desk = node.intake.standing_orders
    receipts = desk.orders(account)
    return [
        StandingOrderView(
            number=number,
            next_nonce=nonce,
            order=receipts[number].order if number in receipts else None,
            receipt=receipts.get(number),
        )
        for number, nonce in desk.next_nonces(account).items()
    ]


@router.get("/me/keys")
def get_my_keys(account: SignedIn, node: TheNode) -> KeysView:
    market, membership = node.market, node.market.membership(account)
    return KeysView(
        nonce=membership.nonce,
        recovery=membership.recovery,
        devices=[
            DeviceView(
                key=key,
                added_at=moment(device.added_at),
                revoked_at=moment(device.revoked_at) if device.revoked_at else None,
            )
            for key, device in membership.devices.items()
        ],
        suspended=membership.suspended,
        withdrawals=[
            WithdrawalView(
                amount=scaled(each.amount, market.decimals),
                to=each.to,
                after_round=each.after_round,
            )
            for each in market.account(account).requests
        ],
    )


@router.post("/relay/device")
def relay_device(consent: consents.DeviceChange, node: TheNode, request: Request) -> Relayed:
    """Add or revoke a device key. Revoking ends what it signed, and all the account's sessions."""
    sent = _relay(node, request, consent)
    if sent.transactions and not consent.allowed:
        request.app.state.sessions.end(consent.member)
    return sent


@router.post("/relay/recovery")
def relay_recovery(consent: consents.RecoveryChange, node: TheNode, request: Request) -> Relayed:
    return _relay(node, request, consent)


@router.post("/relay/role")
def relay_role(consent: consents.RoleChange, node: TheNode, request: Request) -> Relayed:
    return _relay(node, request, consent)


@router.post("/relay/meter-key")
def relay_meter_key(consent: consents.MeterKeyChange, node: TheNode, request: Request) -> Relayed:
    return _relay(node, request, consent)


@router.post("/relay/permit")
def get_permit(deposit: consents.Deposit, node: TheNode, request: Request) -> PermitView:
    """What else to sign for this deposit, which needs no signature here. Nothing is sent."""
    charge(request, RELAY_COST)
    if permit := node.intake.relayer.permit_for(deposit):
        return PermitView(needed=permit.facts, typed_data=permit.typed_data())
    return PermitView(needed=None, typed_data=None)


@router.post("/relay/deposit")
def relay_deposit(consent: consents.Deposit, node: TheNode, request: Request) -> Relayed:
    """From the member's own wallet, with a permit if the vault has no allowance."""
    return _relay(node, request, consent)


@router.post("/relay/withdrawal")
def relay_withdrawal(consent: consents.Withdrawal, node: TheNode, request: Request) -> Relayed:
    """The node has it paid out as soon as the rounds that are open now have ended."""
    return _relay(node, request, consent)


def relayed(sent: Sent) -> Relayed:
    return Relayed(transactions=[each.hash for each in sent if each.hash])


def _relay(node: Node, request: Request, consent: consents.Consent) -> Relayed:
    charge(request, RELAY_COST)
    return relayed(node.intake.relayer.relay(consent))
