"""web3 over any of our chains."""

from collections.abc import Callable
from typing import Any

from web3 import Web3
from web3.middleware import ExtraDataToPOAMiddleware
from web3.providers import BaseProvider
from web3.types import RPCEndpoint, RPCResponse


class _Provider(BaseProvider):
    def __init__(self, request: Callable[..., Any]) -> None:
        super().__init__()
        self._request = request

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        return {"jsonrpc": "2.0", "id": 0, "result": self._request(method, *params)}


def connect(request: Callable[..., Any]) -> Web3:
    """The default middleware would add name lookups and a request for the chain id to calls."""
    return Web3(_Provider(request), middleware=[ExtraDataToPOAMiddleware])
