import pytest

from phaseledger.node.chain import Phase, Step
from tests.node.chain.markets import DEPOSIT, World


def settled(chain, size):
    world = World(chain, size)
    world.open()
    bids = world.book()
    world.close_gate()
    world.post(bids)
    world.pay(world.outcome())
    return world, bids, world.market.history(1)


def test_the_demos_round_is_cheap_and_both_chains_agree_on_its_gas(embedded, on_anvil):
    ours, theirs = (settled(chain, 270)[2] for chain in (embedded, on_anvil))
    assert theirs.gas_per_bid <= 9500
    assert theirs.gas_per_account <= 7500
    # Signatures differ with the chain id, and so does the number of zero bytes in them.
    for step in (Step.BOOK, Step.PAY):
        assert ours.gas(step) == pytest.approx(theirs.gas(step), rel=1e-3)


def test_ten_thousand_bids_settle_in_transactions_that_a_public_network_takes(on_anvil):
    world, bids, history = settled(on_anvil, 10_000)
    assert (history.state.phase, history.book) == (Phase.SETTLED, tuple(bids))
    assert world.market.funds(1) == {key: DEPOSIT + due for key, due in world.payments().items()}
    assert history.gas_per_bid <= 9500
    assert history.gas_per_account <= 12_000
    for number in range(1, on_anvil.block() + 1):
        for sent in on_anvil.request("eth_getBlockByNumber", hex(number), True)["transactions"]:
            raw = on_anvil.request("eth_getRawTransactionByHash", sent["hash"])
            assert len(raw) // 2 < 128_000
            assert int(sent["gas"], 16) <= 16_777_216
