"""The compiled contracts: each version of the market, and the test tokens of local chains."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

__all__ = ["Artefact", "artefact"]

# The registry of the market's versions. A released artefact is never compiled anew.
MARKETS = {1: "Market", 2: "Market2"}
NEWEST_CONTRACT = max(MARKETS)
# What `Market2` creates, in its order.
PARTS = ("MembersPart", "VaultPart", "RoundsPart", "InboxPart", "BooksPart")


@dataclass(frozen=True)
class Artefact:
    """``immutable_offsets`` are the words of the deployed code that the constructor fills in."""

    abi: list[dict[str, Any]]
    bytecode: bytes
    deployed_bytecode: bytes
    immutable_offsets: tuple[int, ...]

    def is_deployed_as(self, code: bytes) -> bool:
        blanked = bytearray(code)
        for offset in self.immutable_offsets:
            blanked[offset : offset + 32] = bytes(32)
        return len(code) == len(self.deployed_bytecode) and blanked == self.deployed_bytecode


@cache
def artefact(name: str) -> Artefact:
    fields = json.loads(files(__name__).joinpath(f"{name}.json").read_bytes())
    return Artefact(
        fields["abi"],
        bytes.fromhex(fields["bytecode"][2:]),
        bytes.fromhex(fields["deployedBytecode"][2:]),
        tuple(fields["immutableOffsets"]),
    )


def market_version(code: bytes) -> int | None:
    """Which of the market's versions this deployed code is, if any."""
    return next((n for n, name in MARKETS.items() if artefact(name).is_deployed_as(code)), None)
