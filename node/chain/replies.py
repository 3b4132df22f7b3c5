"""What nodes mean by their errors. JSON-RPC has no codes for these, so it goes by their words.

They are those of geth, Besu, Erigon, Nethermind, reth, anvil, Hardhat and the large providers.
"""

import re
from enum import Enum

from phaseledger.node.chain.base import RpcError


class Meaning(Enum):
    """Each with its words. Where several fit, the first counts."""

    REVERTED = "revert(?!.*run out of gas)"
    BUSY = (
        "rate.?limit|too many requests|request limit|compute units|capacity exceeded"
        "|requests? (per|a) second|temporarily unavailable|try again later"
    )
    # One of a provider's servers lags behind another.
    BEHIND = (
        "(header|block)( \\S+)? not found|header for hash not found|unknown block|blockoutofrange"
        "|beyond current head|invalid block tag|greater than latest|after last accepted block"
        "|nonce.*too (high|far|distant)"
    )
    INDEXING = "indexing is in progress"
    KNOWN = "already ?(known|imported)|known transaction|nonce.*too low|oldnonce"
    NO_COIN = "insufficient ?funds|upfront (gas )?cost|have enough funds"
    OUTBID = "replacement.*(underpriced|too low)|could not replace existing|replacementnotallowed"
    UNDERPRICED = (
        "underpriced|fee ?(cap )?too ?low|than (block )?base ?fee|below current base fee"
        "|below (configured )?minimum|too low for the next block"
    )
    TOO_MUCH_GAS = (
        "out ?of ?gas|gas required exceeds|gas limit (is )?too high|intrinsic gas too high"
        "|exceeds (the )?(block gas limit|transaction gas cap|maximum)|gas ?limit ?exceeded"
    )
    TOO_MANY_BYTES = (
        "oversized|(transaction|tx|data|request|entity|body) (size )?too large|http 413"
    )


def meaning(error: RpcError) -> Meaning | None:
    words = error.message.lower()
    # A revert's text is the contract's, and may say anything.
    if error.code == 3 and error.data not in (None, "0x"):
        return Meaning.REVERTED
    if error.code in (429, -32007):
        return Meaning.BUSY
    return next((each for each in Meaning if re.search(each.value, words)), None)
