"""Contract 2's six contracts: their interfaces, their addresses, and which takes which call."""

from functools import cache

from phaseledger.contracts import PARTS, artefact
from phaseledger.node.chain.abi import Abi, created_address
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.state import Step
from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.units import Address

COUNCIL = Abi(artefact("Market2"))
# In the order in which the market creates them.
PART_ABIS = MEMBERS, VAULT, ROUNDS, INBOX, BOOKS = [Abi(artefact(name)) for name in PARTS]


@cache
def code_hashes() -> tuple[bytes, ...]:
    return tuple(keccak(abi.compiled.bytecode) for abi in PART_ABIS)


def parts_hash() -> bytes:
    return keccak(b"".join(code_hashes()))


@cache
def addresses(market: Address) -> dict[Abi, Address]:
    parts = {abi: created_address(market, nonce) for nonce, abi in enumerate(PART_ABIS, start=1)}
    return {COUNCIL: market, **parts}


def call(market: Address, step: Step, function: str, *arguments: object) -> Call:
    """A call to the one contract that has this function."""
    abi = _owner(function)
    return Call(step, addresses(market)[abi], abi.encode(function, *arguments))


@cache
def _owner(function: str) -> Abi:
    [abi] = (abi for abi in (COUNCIL, *PART_ABIS) if abi.has(function))
    return abi
