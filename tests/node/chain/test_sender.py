"""Gas limits, batch sizes, fees and receipts, against nodes' limits and in nodes' own words."""

from collections import Counter
from itertools import count

import pytest
import rlp

from phaseledger.node.chain import (
    Kind,
    RpcChain,
    Step,
    deploy_market,
    dry_run_deployment,
)
from phaseledger.node.chain.base import MAX_TRANSACTION_GAS, RpcError
from phaseledger.node.chain.deposits import unpaid_chunks
from phaseledger.node.chain.gas import with_margin
from phaseledger.node.chain.replies import Meaning, meaning
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import RefusedError
from tests.node.chain.balancer import Balancer
from tests.node.chain.markets import DEPOSIT, World, digest, joined, key_of
from tests.node.chain.provider import in_front_of, meddled, refusal, result
from tests.support.anvil import anvil
from tests.support.hardhat import hardhat

GWEI = 10**9
OWNER = key_of("owner")
PANEL = Panel.of([key_of("auditor").address], 1)


def offered(request):
    """The tip, the fee cap and the gas limit of a transaction that is being sent."""
    if request["method"] != "eth_sendRawTransaction":
        return None
    return [int.from_bytes(n) for n in rlp.decode(bytes.fromhex(request["params"][0][4:]))[2:5]]


def whole_round(world):
    """With a bid, an offer and a meter hash from everyone. Count each step's transactions."""
    market, members = world.market, world.members
    world.open()
    world.close_gate()
    book, offers = world.book(), [world.offer(member) for member in members]
    hashes = [(member.address, digest(member)) for member in members]
    sent = [
        *world.post(book),
        *market.post_offers(world.operator, 1, offers),
        *market.post_meter_hashes(world.operator, 1, hashes),
        *world.pay(world.outcome()),
    ]
    history = market.history(1)
    assert (history.book, history.offers) == (tuple(book), tuple(offers))
    assert [(entry.member, entry.hash) for entry in history.meter_hashes] == hashes
    assert world.balances() == {key: DEPOSIT + due for key, due in world.payments().items()}
    return Counter(each.step for each in sent)


def test_500_members_trade_under_amsterdams_rules():
    with hardhat(block_gas_limit=60_000_000) as url, RpcChain(url) as chain:
        chain.give_gas([OWNER.address])
        world = World(chain, 500)
        _, dry = dry_run_deployment(chain, OWNER, world.panel)
        used = [
            int(chain.request("eth_getTransactionReceipt", sent)["gasUsed"], 16)
            for number in range(1, chain.head().number + 1)
            for sent in chain.find_block(number).transactions
        ]
        _, market, *others = used
        assert 0.95 * market < dry.gas < market
        assert market > 2 * MAX_TRANSACTION_GAS > 2 * max(others)
        assert sum(others) > 500 * 100_000
        whole_round(world)


def test_a_deployment_over_the_pools_cap_says_so_and_wastes_no_second_token():
    with hardhat(capped=True) as url, RpcChain(url) as chain:
        chain.give_gas([OWNER.address])
        for _ in range(2):
            with pytest.raises(
                RefusedError, match=r"deploy .* more gas than this chain allows.*cap"
            ):
                deploy_market(chain, OWNER, PANEL)
        assert chain.nonce(OWNER.address) == 1


def test_a_call_that_no_block_holds_is_not_sent():
    with anvil("--gas-limit", 3_000_000) as url, RpcChain(url) as chain:
        chain.give_gas([OWNER.address])
        with pytest.raises(RefusedError, match=r"deploy transaction needs .*gas.*not sent"):
            deploy_market(chain, OWNER, PANEL)
        assert chain.nonce(OWNER.address) == 1


def test_batches_keep_to_half_of_a_small_block(on_anvil):
    world = World(on_anvil, 60)
    on_anvil.request("evm_setBlockGasLimit", hex(700_000))
    on_anvil.request("evm_mine")
    newcomers = {key_of(f"new {n}").address: None for n in range(60)}
    dry = world.market.enrol(world.operator, newcomers, dry_run=True)
    sent = world.market.enrol(world.operator, newcomers)
    assert [each.size_bytes for each in dry] == [each.size_bytes for each in sent]
    assert 4 < len(sent) < 10
    sent += world.market.fund(world.operator, dict.fromkeys(newcomers, 3), reference="")
    assert max(each.gas for each in sent) < 350_000
    assert {world.market.account(member).free for member in newcomers} == {3}
    steps = whole_round(world)
    assert steps[Step.BOOK] > 1 < steps[Step.OFFERS]


def test_batches_keep_to_a_size_that_only_the_pools_refusal_tells(anvil_url, on_anvil):
    def small_pool(request, forward):
        is_over = offered(request) and len(request["params"][0]) // 2 > 1900
        return refusal("oversized data") if is_over else forward(request)

    world = World(on_anvil, 36)
    with meddled(anvil_url, small_pool) as chain:
        steps = whole_round(joined(chain, world))
    assert min(steps[Step.BOOK], steps[Step.OFFERS], steps[Step.METERS]) > 1


def test_on_arbitrum_no_transaction_is_over_95000_bytes():
    with anvil("--chain-id", 421_614) as url, RpcChain(url) as chain:
        world = World(chain)
        world.cleared_round()
        hashes = [(world.members[0].address, digest(n)) for n in range(2000)]
        sent = world.market.post_meter_hashes(world.operator, 1, hashes)
        assert [each.size_bytes < 94_800 for each in sent] == [True, True]


@pytest.mark.parametrize("sizes", [(1000, 7), (7, 1000), (300, 40, 90, 1)])
def test_no_deposit_is_paid_twice_when_a_rerun_takes_another_size(sizes):
    credits, paid = [(f"member {n}", 1) for n in range(1100)], []
    for most in sizes:
        paid += unpaid_chunks(credits, most, paid.__contains__)[: 1 if most > 500 else 3]
    paid += unpaid_chunks(credits, sizes[0], paid.__contains__)
    assert [credit for chunk in paid for credit in chunk] == credits


@pytest.mark.parametrize(
    ("needed", "block", "limit"),
    [
        (100_000, 30_000_000, 120_000),
        (16_000_000, 60_000_000, MAX_TRANSACTION_GAS),
        (35_000_000, 60_000_000, 42_000_000),
        (35_000_000, 36_000_000, 36_000_000),
        (7_900_000, 8_000_000, 8_000_000),
    ],
)
def test_a_gas_limit_is_never_below_the_estimate(needed, block, limit):
    assert with_margin(needed, block) == limit


def test_a_transaction_that_runs_out_of_gas_is_reported_and_not_repeated(anvil_url, on_anvil):
    is_mean = True

    def mean(request, forward):
        reply = forward(request)
        if is_mean and request["method"] == "eth_estimateGas" and int(reply["result"], 16) > 10**6:
            return result(hex(10**6))
        return reply

    on_anvil.give_gas([OWNER.address])
    with meddled(anvil_url, mean) as chain:
        with pytest.raises(
            RefusedError, match=r"deploy .* failed in block .* out of gas at a limit"
        ):
            deploy_market(chain, OWNER, PANEL)
        assert chain.nonce(OWNER.address) == 2
        is_mean = False
        deploy_market(chain, OWNER, PANEL)
        assert chain.nonce(OWNER.address) == 3


def test_a_transaction_that_another_overtakes_says_why_it_failed(anvil_url, on_anvil, caplog):
    world = World(on_anvil)
    world.cleared_round()
    world.market.rotate_operator(world.operator, world.stranger.address)
    overtakers = [
        lambda: world.market.rotate_operator(world.operator, world.operator.address),
        lambda: world.market.void(world.operator, 1),
    ]

    def overtaken(request, forward):
        if offered(request):
            overtakers.pop(0)()
        return forward(request)

    with meddled(anvil_url, overtaken) as chain:
        market = joined(chain, world).market
        with pytest.raises(RefusedError, match=r"failed in block .* is not the market's operator"):
            market.commit(world.stranger, 1, Kind.SCHEDULE, digest("late"))
        on_anvil.wait_until(world.market.round(1).settle_by + 1)
        assert market.void(world.stranger, 1) == ()
    assert "round 1 is void. Its work has been done by another." in caplog.text


def test_behind_a_balancer_a_deployment_makes_one_token_and_one_market(anvil_url, on_anvil):
    for seed in range(5):
        owner = key_of(f"owner {seed}")
        on_anvil.give_gas([owner.address])
        on_anvil.request("evm_mine")
        balancer = Balancer(lag_blocks=1, seed=seed)
        made = set()
        for _ in range(2):
            with meddled(anvil_url, balancer) as chain:
                made.add(deploy_market(chain, owner, PANEL).address)
        assert (len(made), on_anvil.nonce(owner.address)) == (1, 2)


def test_every_passing_error_is_tried_again(anvil_url, on_anvil):
    errors = [
        refusal("100/second request limit reached - reduce calls per second", -32007),
        refusal("Your app has exceeded its compute units per second capacity.", 429),
        refusal("Your app has exceeded its compute units per second capacity."),
        refusal("Block not found"),
        refusal("transaction indexing is in progress"),
        429,
        503,
    ]
    world, asked = World(on_anvil), count()

    def flaky(request, forward):
        turn = next(asked)
        return forward(request) if turn % 2 else errors[turn // 2 % len(errors)]

    with meddled(anvil_url, flaky) as chain:
        [sent] = joined(chain, world).market.withdraw(world.members[0], 5, reference="")
    assert (sent.step, world.market.wallet_balance(world.members[0].address)) == (Step.WITHDRAW, 5)


def test_every_refusal_of_a_low_fee_raises_it(anvil_url, on_anvil):
    world, tips = World(on_anvil), []

    def dear(request, forward):
        if request["method"] == "eth_maxPriorityFeePerGas":
            return result("0x0" if "replace" not in words else hex(20 * GWEI))
        if offer := offered(request):
            tips.append(offer[0])
            if min(offer[:2]) < 30 * GWEI:
                return refusal(words)
        return forward(request)

    with meddled(anvil_url, dear) as chain:
        words = ""
        market = joined(chain, world).market
        for words in (
            "transaction gas price below minimum: gas tip cap 0, minimum needed 30000000000",
            "Gas price below configured minimum gas price",
            "Gas price below current base fee",
            "INTERNAL_ERROR: could not replace existing tx",
        ):
            tips.clear()
            assert market.withdraw(world.members[0], 5, reference=words)
            assert (1 < len(tips) < 20, 30 * GWEI <= tips[-1] < 60 * GWEI) == (True, True)


def test_besu_without_coin_asks_for_coin(anvil_url, on_anvil):
    def besu(request, forward):
        words = "Upfront gas cost exceeds account balance"
        return refusal(words, -32004) if offered(request) else forward(request)

    world = World(on_anvil)
    with meddled(anvil_url, besu) as chain, pytest.raises(RefusedError, match="cannot pay for"):
        joined(chain, world).open()


@pytest.mark.parametrize(
    ("error", "meant"),
    [
        (RpcError("execution reverted: rate limit"), Meaning.REVERTED),
        (RpcError("VM error: insufficient funds", 3, "0x08c379a0"), Meaning.REVERTED),
        (RpcError("Transaction ran out of gas", data="0x"), Meaning.TOO_MUCH_GAS),
        (RpcError("gas required exceeds allowance (16777216)"), Meaning.TOO_MUCH_GAS),
        (RpcError("replacement transaction underpriced"), Meaning.OUTBID),
        (RpcError("max fee per gas less than block base fee"), Meaning.UNDERPRICED),
        (RpcError("query returned more than 10000 results", -32005), None),
    ],
)
def test_words_that_look_alike_are_told_apart(error, meant):
    assert meaning(error) is meant


def test_a_command_without_a_directory_waits_three_blocks(anvil_url, on_anvil, cli, monkeypatch):
    world = World(on_anvil)
    monkeypatch.setenv("PHASELEDGER_KEY", world.members[0].secret.hex())
    monkeypatch.setattr(RpcChain, "pause", lambda _: on_anvil.request("evm_mine"))
    with in_front_of(anvil_url, Balancer()) as url:
        done = cli("withdraw", "--rpc", url, "--market", world.market.address, "--all", "--json")
    assert on_anvil.head().number == done.json["transactions"][-1]["block"] + 2
