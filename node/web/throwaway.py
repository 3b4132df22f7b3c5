"""A wallet for a visitor who has none, on a playground's embedded chain alone.

The caller keeps a random ticket. The node derives a key from it for each request and stores
nothing. So the node can sign as the visitor, which is tolerable only with play money. The first
release's pages used these routes. Today's keep a key in the browser.
"""

from typing import Annotated, Any

from fastapi import APIRouter, Request
from pydantic import Field
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import AnyCaseAddress, charge
from phaseledger.node.chain import EmbeddedChain, Market
from phaseledger.node.client.models import Model
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.signing import Key, checksummed

SIGNING_COST, SENDING_COST = 10, 40  # In requests, against the caller's rate.

HexBytes = Annotated[str, Field(pattern="^0x([0-9a-f]{2})*$")]


class Visitor(Model):
    """A request of a visitor without a wallet."""

    ticket: str = Field(pattern="^0x[0-9a-f]{64}$")


class Text(Visitor):
    """A text to sign."""

    text: str


class Unsigned(Visitor):
    """A bid or a cancellation to sign."""

    message: SignedBid | Cancellation


class Call(Visitor):
    """A transaction to sign and send."""

    to: AnyCaseAddress
    data: HexBytes


def throwaway_router(market: Market, chain: EmbeddedChain) -> APIRouter:
    router = APIRouter(prefix="/web/throwaway")

    def key_of(visitor: Visitor) -> Key:
        # A seed of its own, so that no ticket gives the key of the operator or an auditor.
        return throwaway_actor(f"visitor of {market.address}", visitor.ticket).key

    @router.post("/account")
    def get_throwaway_account(visitor: Visitor) -> str:
        return key_of(visitor).address

    @router.post("/text")
    def sign_throwaway_text(asked: Text, request: Request) -> str:
        # eth-account is slow to import, which a node without such visitors is spared.
        from eth_account import Account
        from eth_account.messages import encode_defunct

        charge(request, SIGNING_COST)
        signed = Account.sign_message(encode_defunct(text=asked.text), key_of(asked).secret)
        return to_hex(bytes(signed.signature))

    @router.post("/message")
    def sign_throwaway_message(asked: Unsigned) -> str:
        return asked.message.signed_by(key_of(asked), market.domain).signature

    @router.post("/transaction")
    def send_throwaway_transaction(call: Call, request: Request) -> str:
        if call.to not in (market.address, market.token):
            raise HTTPException(403, "A throwaway key calls only the market and its token.")
        charge(request, SENDING_COST)
        return _send(chain, key_of(call), call)

    return router


def _send(chain: EmbeddedChain, key: Key, call: Call) -> str:
    from eth_account import Account

    trial = {"from": key.address, "to": call.to, "data": call.data}
    with chain.nonce_lock(key.address):
        transaction = {
            "chainId": chain.chain_id,
            "to": checksummed(call.to),
            "data": from_hex(call.data),
            "nonce": chain.nonce(key.address),
            "gas": int(_ask(chain, "eth_estimateGas", trial), 16),
            "gasPrice": int(_ask(chain, "eth_gasPrice"), 16),
        }
        signed = Account.sign_transaction(transaction, key.secret)
        return str(_ask(chain, "eth_sendRawTransaction", to_hex(bytes(signed.raw_transaction))))


def _ask(chain: EmbeddedChain, method: str, *params: object) -> Any:
    """Through the public JSON-RPC, so that a visitor can do no more than any wallet."""
    answer = chain.answer({"id": 1, "method": method, "params": list(params)})
    if "error" in answer:
        raise HTTPException(409, f"The chain refused the transaction: {answer['error']['message']}")
    return answer["result"]
