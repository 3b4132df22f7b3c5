"""An auditor whose contract wallet lies."""

from contextlib import suppress
from itertools import count

from phaseledger.node.chain import Phase, Step
from phaseledger.node.chain.abi import created_address
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.gas import RevertedError
from phaseledger.settlement.attestation import Panel, Voiding
from tests.node.chain.markets import key_of
from tests.support.safe import Safe, send


def two_faced(world, below):
    """A wallet that takes any signature for its own, unless the market asks."""
    code = bytes.fromhex(
        f"3373{world.market.address[2:]}14602857"  # If the market calls, jump to the end.
        "631626ba7e60e01b5f5260205ff3"  # Return ERC-1271's yes.
        "5b00"
    )
    creation = bytes.fromhex(f"60{len(code):02x}8060095f395ff3") + code
    keys = (key_of(f"liar {n}") for n in count())
    maker = next(key for key in keys if created_address(key.address, 0) < below)
    world.chain.give_gas([maker.address])
    send(world.chain, maker, Call(Step.DEPLOY, None, creation))
    return created_address(maker.address, 0)


def test_a_wallet_that_claims_every_signature_and_then_denies_it_blocks_no_quorum(world):
    market, domain = world.market, world.market.domain
    safe, honest = Safe(world.chain, key_of("owner")), world.auditors[0]
    liar = two_faced(world, below=safe.address)
    panel = Panel.of([liar, safe.address, honest.address], 2)
    market.rotate_auditors(
        world.operator, panel, [panel.endorse(k, 1, domain) for k in world.auditors]
    )
    world.open()
    votes = world.votes(Voiding(1), [safe, honest])
    assert set(market.signatures_of(panel.auditors, Voiding(1).hash, votes)) == set(panel.auditors)

    for _ in range(40):  # Each attempt has an even chance.
        with suppress(RevertedError):
            market.void(world.stranger, 1, votes)
            break
    assert market.round(1).phase is Phase.VOID
