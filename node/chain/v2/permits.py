"""ERC-2612: an allowance that a holder without gas gives by signature."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from phaseledger.node.chain import packing
from phaseledger.node.chain.abi import PERMIT_TOKEN
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.erc20 import Token, view
from phaseledger.node.chain.state import Step
from phaseledger.settlement.consents import Deposit
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, keccak
from phaseledger.settlement.signing import DOMAIN, Message, Struct
from phaseledger.settlement.units import Address

PERMIT = Struct(
    "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
)
# The standard has no way to ask. OpenZeppelin's tokens have the first, Circle's the second.
_VERSIONS = ("1", "2")


@dataclass(frozen=True)
class Permit:
    """What a member signs to let the vault take one deposit."""

    domain: Message
    message: Message

    @property
    def digest(self) -> bytes:
        hashes = DOMAIN.hash(self.domain), PERMIT.hash(self.message)
        return keccak(b"\x19\x01" + b"".join(map(from_hex, hashes)))

    def typed_data(self) -> dict[str, Any]:
        return {
            "types": {DOMAIN.name: DOMAIN.schema(), PERMIT.name: PERMIT.schema()},
            "primaryType": PERMIT.name,
            "domain": dict(self.domain),
            "message": dict(self.message),
        }


def permit_for(token: Token, vault: Address, deposit: Deposit) -> Permit | None:
    """None if the allowance is there already. Refused if the token takes no permits."""
    if token.allowance(deposit.member, vault) >= deposit.amount:
        return None

    def stored(function: str, *arguments: object) -> Any:
        return view(token.chain, token.address, PERMIT_TOKEN, function, *arguments)

    with suppress(RefusedError):
        separator, name = stored("DOMAIN_SEPARATOR"), stored("name")
        for version in _VERSIONS:
            domain = {
                "name": name,
                "version": version,
                "chainId": token.chain.chain_id,
                "verifyingContract": token.address,
            }
            if from_hex(DOMAIN.hash(domain)) == separator:
                amounts = {"value": deposit.amount, "nonce": stored("nonces", deposit.member)}
                parties = {"owner": deposit.member, "spender": vault}
                return Permit(domain, parties | amounts | {"deadline": deposit.deadline})
    raise RefusedError(
        f"The token {token.address} takes no allowance by signature. Approve {vault} from the "
        "wallet first, or have someone else pay in for you."
    )


def permitting(token: Token, vault: Address, deposit: Deposit) -> Call:
    raw = packing.exact(deposit.permit, 65, "the permit's signature")
    granted = deposit.member, vault, deposit.amount, deposit.deadline
    data = PERMIT_TOKEN.encode("permit", *granted, raw[64] % 27 + 27, raw[:32], raw[32:64])
    return Call(Step.APPROVE, token.address, data)
