"""ERC-1271: asking a contract wallet whether a signature is its own."""

import eth_abi.abi

from phaseledger.node.chain.base import Chain, RpcError
from phaseledger.node.chain.replies import Meaning, meaning
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Address

# The selector of `isValidSignature(bytes32,bytes)`, which is also its answer for yes.
_VALID = bytes.fromhex("1626ba7e")
# A wallet's code runs at the asker's cost. This is room for a Safe that passkeys own.
MAX_WALLET_GAS = 1_500_000


def is_valid_signature(chain: Chain, wallet: Address, digest: bytes, signature: Signature) -> bool:
    try:
        arguments = eth_abi.abi.encode(["bytes32", "bytes"], [digest, from_hex(signature)])
    except ValueError:
        return False
    if not chain.code(wallet):
        return False
    call = {"to": wallet, "data": to_hex(_VALID + arguments), "gas": hex(MAX_WALLET_GAS)}
    try:
        answer = from_hex(chain.request("eth_call", call, chain.head_tag()))
    except RpcError as error:
        if error.data is None and meaning(error) not in (Meaning.REVERTED, Meaning.TOO_MUCH_GAS):
            raise
        return False
    return answer[:32] == _VALID.ljust(32, b"\0")
