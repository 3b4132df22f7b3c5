"""A real Safe with one owner, from the artefacts of npm's @safe-global/safe-smart-account."""

import json

import pytest

from phaseledger.contracts import Artefact
from phaseledger.node.chain.abi import Abi, created_address
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.sender import submit
from phaseledger.node.chain.state import Step
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.hashing import from_hex, keccak, to_hex
from phaseledger.settlement.signing import Struct
from tests.support.anvil import ROOT

BUILD = ROOT / "node_modules/@safe-global/safe-smart-account/build/artifacts/contracts"
DOMAIN = Struct("EIP712Domain(uint256 chainId,address verifyingContract)")
MESSAGE = Struct("SafeMessage(bytes message)")


def send(chain, key, call):
    """Send a call that the client itself would not make."""
    nonce = chain.nonce(key.address)
    return submit(chain, key, lambda: [call] if chain.nonce(key.address) == nonce else [])


def abi(path):
    if not BUILD.is_dir():
        pytest.skip("Safe's artefacts are not installed: run scripts/contracts install")
    built = json.loads((BUILD / f"{path}.sol/{path.rpartition('/')[2]}.json").read_text())
    return Abi(Artefact(built["abi"], from_hex(built["bytecode"]), b"", ()))


class Safe:
    def __init__(self, chain, owner):
        self.chain, self.owner, self.abi = chain, owner, abi("Safe")
        chain.give_gas([owner.address])
        singleton = self._create(self.abi.creation())
        handler = self._create(abi("handler/CompatibilityFallbackHandler").creation())
        self.address = self._create(abi("proxies/SafeProxy").creation(singleton))
        setup = self.abi.encode(
            "setup", [owner.address], 1, NOBODY, b"", handler, NOBODY, 0, NOBODY
        )
        send(chain, owner, Call(Step.DEPLOY, self.address, setup))

    def sign(self, digest):
        """As `Key.sign`, so that a message can be `signed_by` it."""
        domain = DOMAIN.hash({"chainId": self.chain.chain_id, "verifyingContract": self.address})
        message = MESSAGE.hash({"message": to_hex(digest)})
        return self.owner.sign(keccak(b"\x19\x01" + from_hex(domain) + from_hex(message)))

    def execute(self, call):
        # An owner who sends the transaction approves it by naming itself.
        approval = from_hex(self.owner.address).rjust(32, b"\0") + bytes(32) + b"\1"
        arguments = call.to, 0, call.data, 0, 0, 0, 0, NOBODY, NOBODY, approval
        wrapped = self.abi.encode("execTransaction", *arguments)
        return send(self.chain, self.owner, Call(call.step, self.address, wrapped))

    def hand_to(self, successor):
        """Which voids all that the Safe has signed."""
        swap = self.abi.encode(
            "swapOwner", "0x" + "00" * 19 + "01", self.owner.address, successor.address
        )
        self.execute(Call(Step.ROLES, self.address, swap))
        self.owner = successor

    def _create(self, code):
        address = created_address(self.owner.address, self.chain.nonce(self.owner.address))
        send(self.chain, self.owner, Call(Step.DEPLOY, None, code))
        return address
