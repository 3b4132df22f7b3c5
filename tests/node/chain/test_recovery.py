"""Crashes, stuck transactions and reorganisations end where an undisturbed run does."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from phaseledger.node.chain import (
    EmbeddedChain,
    Market,
    Phase,
    RetryPolicy,
    RpcChain,
    Step,
    deploy_market,
)
from phaseledger.node.chain.sender import Call, submit
from phaseledger.settlement.errors import RefusedError
from tests.conftest import ROOT
from tests.node.chain.crashing import MEMBERS, settle, use_small_chunks
from tests.node.chain.markets import DEPOSIT, START, World, key_of
from tests.node.chain.provider import in_front_of

TRANSACTIONS = 18


class KilledError(Exception):
    pass


def gated(chain):
    world = World(chain, MEMBERS)
    world.open()
    world.close_gate()
    return world


def assert_undisturbed(world):
    first, second = (member.address for member in world.members[:2])
    expected = {member: DEPOSIT + due for member, due in world.payments().items()}
    expected[first] += 77
    expected[second] -= 55
    for market in (world.market, Market.attach(world.chain, world.market.address)):
        history = market.history(1)
        assert {member: market.account(member).balance for member in expected} == expected
        assert market.wallet_balance(second) == 55
        assert (history.state.phase, history.book) == (Phase.SETTLED, tuple(world.book()))
        assert [len(history.commitments), len(history.meter_hashes)] == [1, MEMBERS]


def through(url, world, confirmations=1, **retry):
    """The same world by way of another connection, where a block comes whenever it waits."""
    chain = RpcChain(url, confirmations, retry=RetryPolicy(**retry))
    chain.pause = lambda: world.chain.request("evm_mine")
    return World(chain, len(world.members), market=Market.attach(chain, world.market.address))


def die_after_sending(chain):
    request = chain.request

    def fatal_request(method, *params):
        result = request(method, *params)
        if method == "eth_sendRawTransaction":
            chain.request = request
            raise KilledError
        return result

    chain.request = fatal_request


def crash_through(where, address):
    command = [sys.executable, "-m", "tests.node.chain.crashing", str(where), address]
    return int(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


def test_an_undisturbed_settlement_run_again_sends_nothing(embedded, monkeypatch):
    use_small_chunks(monkeypatch.setattr)
    world = gated(embedded)
    assert len(settle(world)) == TRANSACTIONS
    assert settle(world) == []
    assert_undisturbed(world)


def test_sigkill_after_each_transaction_loses_nothing_on_the_embedded_chain(tmp_path):
    with EmbeddedChain(tmp_path / "chain", lambda: START) as chain:
        address = gated(chain).market.address
    assert crash_through(tmp_path / "chain", address) == TRANSACTIONS
    with EmbeddedChain(tmp_path / "chain", read_only=True) as chain:
        assert_undisturbed(World(chain, MEMBERS, market=Market.attach(chain, address)))


def test_sigkill_with_each_transaction_still_pending_repeats_nothing(anvil_url, on_anvil):
    world = gated(on_anvil)
    assert crash_through(anvil_url, world.market.address) == TRANSACTIONS
    assert_undisturbed(world)


def test_a_deployment_killed_at_each_step_makes_one_token_and_one_market(world):
    embedded, owner = world.chain, key_of("another owner")
    for _ in range(2):
        die_after_sending(embedded)
        with pytest.raises(KilledError):
            deploy_market(embedded, owner, world.panel)
    assert deploy_market(embedded, owner, world.panel).owner() == owner.address
    assert embedded.nonce(owner.address) == 2


@pytest.mark.parametrize("depth", [1, 2])
def test_a_settlement_meets_reorganisations_all_along(anvil_url, on_anvil, monkeypatch, depth):
    use_small_chunks(monkeypatch.setattr)
    world = gated(on_anvil)
    on_anvil.request("anvil_mine", 3)
    seen, reorganised = set(), []

    def reorganise_after_each_new_transaction(request, forward):
        reply = forward(request)
        if request["method"] == "eth_sendRawTransaction":
            reorganised.append(False)
        # On the second look at the logs, so that the client has believed the lost blocks.
        elif request["method"] == "eth_getLogs" and reply["result"] and reorganised[-1:] == [False]:
            if (
                data := str([(log["topics"], log["data"][:200]) for log in reply["result"]])
            ) not in seen:
                seen.add(data)
                reorganised[-1] = None
        elif request["method"] == "eth_getTransactionCount" and reorganised[-1:] == [None]:
            reorganised[-1] = True
            on_anvil.request("anvil_reorg", depth, [])
        return reply

    with in_front_of(anvil_url, reorganise_after_each_new_transaction) as url:
        disturbed = through(url, world, confirmations=3)
        settle(disturbed)
        assert_undisturbed(disturbed)
    assert reorganised.count(True) >= 10


def test_a_reorganisation_deeper_than_the_confirmations_is_mended_by_running_again(
    on_anvil, monkeypatch
):
    use_small_chunks(monkeypatch.setattr)
    world = gated(on_anvil)
    # Counted from a receipt, since waiting for one may have mined an empty block.
    first_lost = settle(world)[-3].block
    on_anvil.request("anvil_reorg", on_anvil.head(fresh=True).number - first_lost + 1, [])
    assert world.market.round(1).phase is Phase.PAYING
    assert [sent.step for sent in settle(world)] == [Step.PAY, Step.PAY, Step.WITHDRAW]
    assert_undisturbed(world)


def test_a_transaction_stuck_under_the_base_fee_is_replaced(anvil_url, on_anvil):
    world = World(on_anvil)
    hasty = through(anvil_url, world, replace_after_seconds=0)
    on_anvil.request("evm_setAutomine", False)

    def dear_block():
        on_anvil.request("anvil_setNextBlockBaseFeePerGas", hex(60 * 10**9))
        on_anvil.request("evm_mine")

    hasty.chain.pause = dear_block
    [sent] = hasty.market.withdraw(world.members[0], 5, reference="stuck")
    assert int(on_anvil.request("eth_getTransactionByHash", sent.hash)["maxFeePerGas"], 16) > 60e9
    assert world.market.wallet_balance(world.members[0].address) == 5


def test_a_transaction_left_in_the_pool_is_outbid_and_not_doubled(anvil_url, on_anvil):
    world = World(on_anvil)
    member, hasty = world.members[0], through(anvil_url, world, replace_after_seconds=0)
    on_anvil.request("evm_setAutomine", False)
    die_after_sending(hasty.chain)
    with pytest.raises(KilledError):
        hasty.market.withdraw(member, 5, reference="first")
    assert hasty.market.withdraw(member, 7, reference="second")
    die_after_sending(hasty.chain)
    with pytest.raises(KilledError):
        hasty.market.withdraw(member, 5, reference="first")
    hasty.market.withdraw(member, 5, reference="first")
    assert (world.market.wallet_balance(member.address), on_anvil.nonce(member.address)) == (12, 2)


def test_the_client_stops_at_its_fee_limit_and_its_time_limit(anvil_url, on_anvil):
    world = World(on_anvil)
    member = world.members[0]
    with pytest.raises(RefusedError, match=r"above the limit of 0\.5 gwei"):
        through(anvil_url, world, max_fee_wei=5 * 10**8).market.withdraw(member, 5, reference="")
    on_anvil.request("evm_setAutomine", False)
    with pytest.raises(RefusedError, match=r"not mined yet.*Run the command again"):
        through(anvil_url, world, give_up_after_seconds=0).market.withdraw(member, 5, reference="")


def test_threads_that_share_a_key_share_one_nonce_stream(chain):
    world = World(chain)
    member = world.members[0]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: world.market.withdraw(member, 10, reference=str(n % 4)), range(8)))
    assert (world.market.wallet_balance(member.address), chain.nonce(member.address)) == (40, 4)


def test_a_call_that_keeps_having_no_effect_stops_costing_gas(embedded):
    key = key_of("sender")
    embedded.give_gas([key.address])
    with pytest.raises(RefusedError, match="sent 4 times with no effect"):
        submit(embedded, key, lambda: [Call(Step.MINT, key_of("nobody").address, b"")])
    assert embedded.nonce(key.address) == 4
