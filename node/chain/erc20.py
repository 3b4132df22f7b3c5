"""Reads from contracts, and what a market needs of its ERC-20 token."""

from dataclasses import dataclass
from typing import Any

from eth_abi.exceptions import DecodingError

from phaseledger.node.chain.abi import PERMIT_TOKEN, TOKEN, Abi
from phaseledger.node.chain.base import Chain, RpcError
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.state import Step
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.units import Address


def view(
    chain: Chain,
    address: Address,
    abi: Abi,
    function: str,
    *arguments: object,
    block: int | None = None,
) -> Any:
    tag = chain.head_tag() if block is None else hex(block)
    call = {"to": address, "data": to_hex(abi.encode(function, *arguments))}
    try:
        return abi.result(function, from_hex(chain.insist("eth_call", call, tag) or ""))
    except (DecodingError, RpcError) as error:
        if isinstance(error, RpcError) and "revert" not in error.message.lower():
            raise
        raise RefusedError(
            f"There is no contract at {address} on chain {chain.chain_id} that answers "
            f"{function}(). Check the address."
        ) from None


@dataclass(frozen=True)
class Token:
    """An ERC-20 token on a chain."""

    chain: Chain
    address: Address

    def decimals(self) -> int:
        return int(view(self.chain, self.address, TOKEN, "decimals"))

    def balance(self, holder: Address) -> int:
        return int(view(self.chain, self.address, TOKEN, "balanceOf", holder))

    def allowance(self, holder: Address, spender: Address) -> int:
        return int(view(self.chain, self.address, TOKEN, "allowance", holder, spender))

    def is_test_token(self) -> bool:
        code = self.chain.code(self.address)
        return any(abi.compiled.is_deployed_as(code) for abi in (TOKEN, PERMIT_TOKEN))

    def minting(self, to: Address, up_to: int) -> list[Call]:
        if not self.is_test_token():
            raise RefusedError(
                f"The token {self.address} is not a test token: it cannot be minted."
            )
        short = up_to - self.balance(to)
        return [Call(Step.MINT, self.address, TOKEN.encode("mint", to, short))] if short > 0 else []

    def approving(self, holder: Address, spender: Address, amount: int) -> list[Call]:
        """Just this amount. Some tokens, such as USDT, change an allowance only by way of zero."""
        allowed = self.allowance(holder, spender)
        if allowed >= amount:
            return []
        return [
            Call(Step.APPROVE, self.address, TOKEN.encode("approve", spender, step))
            for step in ((0, amount) if allowed else (amount,))
        ]
