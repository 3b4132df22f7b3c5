"""ERC-2612: an allowance that a holder without gas gives by signature."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from phaseledger.node.chain import packing
from phaseledger.node.chain.abi import PERMIT_TOKEN
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.erc20 import Token, view
from phaseledger.node.chain.gas import RevertedError
from phaseledger.node.chain.state import Step
from phaseledger.node.chain.v2.parts import VAULT, addresses
from phaseledger.settlement.consents import Deposit
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, keccak
from phaseledger.settlement.signing import DOMAIN, Domain, Message, Struct, exact_in_json
from phaseledger.settlement.units import Address

PERMIT = Struct(
    "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
)
# The standard has no way to ask. OpenZeppelin's tokens have the first, Circle's the second.
_VERSIONS = ("1", "2")


@dataclass(frozen=True)
class PermitFacts:
    """What only the token can say of a holder's next permit."""

    name: str
    version: str
    nonce: Annotated[int, Field(ge=0, lt=2**256)]


@dataclass(frozen=True)
class Permit:
    """What a member signs to let the vault take one deposit."""

    domain: Message
    message: Message

    @classmethod
    def of(cls, token: Address, market: Domain, deposit: Deposit, facts: PermitFacts) -> "Permit":
        """The spender and the amount are worked out here, so ``facts`` may be a stranger's."""
        domain: Message = {
            "name": facts.name,
            "version": facts.version,
            "chainId": market.chain_id,
            "verifyingContract": token,
        }
        message: Message = {
            "owner": deposit.member,
            "spender": addresses(market.market)[VAULT],
            "value": deposit.amount,
            "nonce": facts.nonce,
            "deadline": deposit.deadline,
        }
        return cls(domain, message)

    @property
    def facts(self) -> PermitFacts:
        named = str(self.domain["name"]), str(self.domain["version"])
        return PermitFacts(*named, int(self.message["nonce"]))

    @property
    def digest(self) -> bytes:
        hashes = DOMAIN.hash(self.domain), PERMIT.hash(self.message)
        return keccak(b"\x19\x01" + b"".join(map(from_hex, hashes)))

    def typed_data(self) -> dict[str, Any]:
        return {
            "types": {DOMAIN.name: DOMAIN.schema(), PERMIT.name: PERMIT.schema()},
            "primaryType": PERMIT.name,
            "domain": dict(self.domain),
            "message": exact_in_json(self.message),
        }


def permit_for(token: Token, market: Domain, deposit: Deposit) -> Permit | None:
    """None if the allowance is there already. Refused if the token takes no permits."""
    vault = addresses(market.market)[VAULT]
    if token.allowance(deposit.member, vault) >= deposit.amount:
        return None

    def stored(function: str, *arguments: object) -> Any:
        return view(token.chain, token.address, PERMIT_TOKEN, function, *arguments)

    with suppress(RefusedError):
        separator, name = stored("DOMAIN_SEPARATOR"), stored("name")
        for version in _VERSIONS:
            facts = PermitFacts(name, version, stored("nonces", deposit.member))
            permit = Permit.of(token.address, market, deposit, facts)
            if from_hex(DOMAIN.hash(permit.domain)) == separator:
                return permit
    raise RevertedError(
        f"The token {token.address} takes no allowance by signature. Approve {vault} from the "
        "wallet first, or have someone else pay in for you."
    )


def permitting(token: Token, vault: Address, deposit: Deposit) -> Call:
    raw = packing.exact(deposit.permit, 65, "the permit's signature")
    granted = deposit.member, vault, deposit.amount, deposit.deadline
    data = PERMIT_TOKEN.encode("permit", *granted, raw[64] % 27 + 27, raw[:32], raw[32:64])
    return Call(Step.APPROVE, token.address, data)
