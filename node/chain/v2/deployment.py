"""Putting contract 2 on a chain: the market, and then each of its five parts."""

from phaseledger.node.chain.abi import PERMIT_TOKEN, created_address
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.erc20 import Token, view
from phaseledger.node.chain.origin import recent_creations
from phaseledger.node.chain.state import Step
from phaseledger.node.chain.v2 import parts
from phaseledger.node.chain.v2.parts import COUNCIL, PART_ABIS
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.hashing import to_hash
from phaseledger.settlement.units import Address


def plan(
    chain: Chain,
    owner: Address,
    panel: Panel,
    token: Address | None,
    decimals: int,
    predecessor: Address | None,
) -> tuple[Address, list[Call]]:
    """The market's address, and the calls that its deployment still needs."""

    def suits(address: Address) -> bool:
        if token:
            return address == token
        is_ours = PERMIT_TOKEN.compiled.is_deployed_as(chain.code(address))
        return is_ours and Token(chain, address).decimals() == decimals

    def creation(currency: Address) -> bytes:
        named = panel.auditors, panel.quorum, predecessor or NOBODY, parts.parts_hash()
        return COUNCIL.creation(currency, *named)

    nonce = chain.nonce(owner)
    used, last, code = next(recent_creations(chain, owner), (0, None, b""))
    if last and COUNCIL.compiled.is_deployed_as(code):
        currency, building = view(chain, last, COUNCIL, "token"), _building(chain, last)
        # One that is whole is taken only if the key has done nothing else since.
        is_last = bool(building) or nonce <= used + 1 + len(PART_ABIS)
        if is_last and suits(currency) and _was_made_for(chain, last, panel, predecessor):
            return last, building
    calls = []
    currency = token or (last if last and suits(last) else None)
    if currency is None:
        currency, nonce = created_address(owner, nonce), nonce + 1
        calls.append(Call(Step.DEPLOY, None, PERMIT_TOKEN.creation(decimals)))
    market = created_address(owner, nonce)
    return market, [*calls, Call(Step.DEPLOY, None, creation(currency)), *_building(chain, market)]


def _building(chain: Chain, market: Address) -> list[Call]:
    return [
        parts.call(market, Step.DEPLOY, "build", parts.code_hashes(), abi.compiled.bytecode)
        for abi in PART_ABIS
        if not chain.code(parts.addresses(market)[abi])
    ]


def _was_made_for(chain: Chain, market: Address, panel: Panel, predecessor: Address | None) -> bool:
    auditors_hash, quorum, _ = view(chain, market, COUNCIL, "panelOf", 0)
    found = to_hash(auditors_hash), quorum, view(chain, market, COUNCIL, "predecessor")
    return found == (panel.auditors_hash, panel.quorum, predecessor or NOBODY)
